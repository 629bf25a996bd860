"""The places at which flights are examined: one for each whole minute flown, with the wind that carries it."""

from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.attribution.sharing import weather_between
from contrail_core.base.geometry.atmosphere import standard_pressure_hpa
from contrail_core.base.geometry.geodesy import wrap_longitude
from contrail_core.flights.interpolation import DIMENSIONS, sample_weather, seconds

STATION_S = 60.0
_INTERPOLATED = ("lat", "pressure_altitude_m", "altitude_m", "temperature_k", "rhi")


def stations_of(waypoints: pd.DataFrame, from_s: float, until_s: float) -> pd.DataFrame:
    """Those of the legs flown in a span of time, in the order of a scene's waypoints.

    `waypoint` is the last one before the station, and `born_s` the station's time.
    """
    time_s, segment = seconds(waypoints["time"]), waypoints["segment"].to_numpy()
    leg = np.flatnonzero((np.diff(segment) == 0) & (time_s[1:] >= from_s) & (time_s[:-1] < until_s))
    first, stop = (np.ceil(time_s[leg + step] / STATION_S).astype(np.int64) for step in (0, 1))
    counts = stop - first
    waypoint = leg.repeat(counts)
    born_s = (np.arange(len(waypoint)) + (stop - counts.cumsum()).repeat(counts)) * STATION_S
    share = (born_s - time_s[waypoint]) / (time_s[waypoint + 1] - time_s[waypoint])
    lon = waypoints["lon"].to_numpy()
    columns = {"lon": wrap_longitude(lon[waypoint] + share * wrap_longitude(lon[waypoint + 1] - lon[waypoint]))}
    for name in _INTERPOLATED:
        values = waypoints[name].to_numpy()
        columns[name] = values[waypoint] + share * (values[waypoint + 1] - values[waypoint])
    return pd.DataFrame(
        {
            "waypoint": waypoint.astype(np.int32),
            "flight": waypoints["flight"].to_numpy(np.int32)[waypoint],
            "segment": segment[waypoint],
            "born_s": born_s,
            "time": (born_s * 1e9).astype("datetime64[ns]"),
            **columns,
        }
    )


def whole_segments(segment: np.ndarray, stations: int) -> list[slice]:
    """Parts of about so many stations, none of which cuts a segment."""
    starts = np.flatnonzero(np.diff(segment, prepend=-1))
    edges = np.append(starts[np.diff(starts // stations, prepend=-1) > 0], len(segment))
    return [slice(*ends) for ends in pairwise(edges)]


def widened(flags: np.ndarray, segment: np.ndarray, stations: int) -> np.ndarray:
    """Also flag so many stations on either side of each, within its segment."""
    flags, joined = flags.copy(), np.diff(segment) == 0
    for _ in range(stations):
        from_before, from_after = flags[:-1] & joined, flags[1:] & joined
        flags[1:] |= from_before
        flags[:-1] |= from_after
    return flags


def corrected_weather(weather: xr.Dataset, wind_error: xr.Dataset | None, from_s: float, until_s: float) -> xr.Dataset:
    """The weather of a span of time, with the error that the blind lines measured added to its wind."""
    weather = weather_between(weather, "time", *pd.to_datetime([from_s, until_s], unit="s"))
    if wind_error is None:
        return weather
    field, wanted = _in_field(wind_error, *(weather[name].values for name in DIMENSIONS))
    # Between two grids, linear interpolation is a matrix for each axis.
    by_time, by_level, by_lat, by_lon = (
        _interpolation_matrix(*map(seconds, (values, field[name].values)))
        if name == "time"
        else _interpolation_matrix(values, field[name].values)
        for name, values in zip(DIMENSIONS, wanted, strict=True)
    )
    corrected = {}
    for name, error_name in (("u_m_s", "u_error_m_s"), ("v_m_s", "v_error_m_s")):
        error = field[error_name].transpose(*DIMENSIONS).values
        error = np.einsum("ta,pb,abyx->tpyx", by_time, by_level, error, optimize=True).astype(np.float32, order="C")
        corrected[name] = weather[name] + xr.Variable(DIMENSIONS, by_lat @ error @ by_lon.T)
    return weather.assign(corrected)


def _interpolation_matrix(wanted: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """(wanted, node)."""
    return np.column_stack([np.interp(wanted, nodes, unit) for unit in np.eye(len(nodes))]).astype(np.float32)


def wind_uncertainty_m_s(stations: pd.DataFrame, wind_error: xr.Dataset | None, unmeasured_m_s: float) -> np.ndarray:
    """The standard deviation of the corrected wind in any one direction, at each station."""
    if wind_error is None:
        return np.full(len(stations), unmeasured_m_s)
    time, altitude_m, lat, lon = (stations[name].to_numpy() for name in ("time", "pressure_altitude_m", "lat", "lon"))
    field, (time, pressure_hpa, lat, lon) = _in_field(wind_error, time, standard_pressure_hpa(altitude_m), lat, lon)
    names = ("u_uncertainty_m_s", "v_uncertainty_m_s")
    east, north = sample_weather(field, names, time, pressure_hpa, lon, lat).values()
    return np.sqrt((east**2 + north**2) / 2)


def _in_field(
    wind_error: xr.Dataset, time: np.ndarray, pressure_hpa: np.ndarray, lat: np.ndarray, lon: np.ndarray
) -> tuple[xr.Dataset, list[np.ndarray]]:
    """The field on the axes of weather, and the coordinates moved into it: beyond it, its nearest value holds."""
    levels_hpa = standard_pressure_hpa(wind_error["pressure_altitude_m"].values)
    field = wind_error.assign_coords(pressure_hpa=("pressure_altitude_m", levels_hpa))
    field = field.swap_dims(pressure_altitude_m="pressure_hpa").sortby("pressure_hpa")
    middle_lon = float(field["lon"].mean())
    wanted = (time, pressure_hpa, lat, middle_lon + wrap_longitude(lon - middle_lon))
    return field, [
        np.clip(values, *field[name].values[[0, -1]]) for name, values in zip(DIMENSIONS, wanted, strict=True)
    ]
