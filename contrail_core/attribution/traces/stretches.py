"""The stretches of flight that are examined, and the wind that carries them."""

from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.attribution.sharing import weather_between
from contrail_core.attribution.wind_field import UNCERTAINTIES, wind_error_at
from contrail_core.base.geometry.atmosphere import standard_pressure_hpa
from contrail_core.flights.interpolation import DIMENSIONS, seconds
from contrail_core.flights.resampling import resample

STRETCH_S = 60.0


def stretches_of(waypoints: pd.DataFrame, from_s: float, until_s: float) -> pd.DataFrame:
    """Those flown in a span of time, in the order of a scene's waypoints.

    `waypoint` is the last one before the stretch's middle, and `born_s` the time there.
    """
    time_s, goes_on = seconds(waypoints["time"]), np.diff(waypoints["segment"]) == 0
    is_leg = goes_on & (time_s[1:] >= from_s) & (time_s[:-1] < until_s)
    rows = np.flatnonzero(np.append(is_leg, False) | np.append(False, is_leg))
    stretches = resample(waypoints.iloc[rows], STRETCH_S, interpolated=("altitude_m", "temperature_k"))
    waypoint, born_s = rows[stretches["waypoint"]], seconds(stretches["time"])
    own = {name: waypoints[name].to_numpy()[waypoint] for name in ("flight", "segment")}
    stretches = stretches.assign(waypoint=waypoint.astype(np.int32), born_s=born_s, **own)
    return stretches[(born_s >= from_s) & (born_s < until_s)].reset_index(drop=True)


def whole_segments(segment: np.ndarray, stretches: int) -> list[slice]:
    """Parts of about so many stretches, none of which cuts a segment."""
    starts = np.flatnonzero(np.diff(segment, prepend=-1))
    edges = np.append(starts[np.diff(starts // stretches, prepend=-1) > 0], len(segment))
    return [slice(*ends) for ends in pairwise(edges)]


def with_neighbours(values: np.ndarray, segment: np.ndarray) -> np.ndarray:
    """(3, stretch): the values of the stretch before, its own and those of the next. Its own stand in at an end."""
    own, joined = np.arange(len(segment)), np.diff(segment) == 0
    return values[[own - np.append(False, joined), own, own + np.append(joined, False)]] if len(own) else values[None]


def widened(flags: np.ndarray, segment: np.ndarray, stretches: int) -> np.ndarray:
    """Also flag so many stretches on either side of each, within its segment."""
    for _ in range(stretches):
        flags = with_neighbours(flags, segment).max(axis=0)
    return flags


def corrected_weather(weather: xr.Dataset, wind_error: xr.Dataset | None, from_s: float, until_s: float) -> xr.Dataset:
    """The weather of a span of time, with the error that the blind lines measured added to its wind."""
    weather = weather_between(weather, "time", *pd.to_datetime([from_s, until_s], unit="s"))
    time, pressure_hpa, lat, lon = np.ix_(*(weather[name].values for name in DIMENSIONS))
    errors = zip(("u_m_s", "v_m_s"), wind_error_at(wind_error, time, pressure_hpa, lon, lat), strict=True)
    return weather.assign({name: weather[name] + xr.Variable(DIMENSIONS, it.astype(np.float32)) for name, it in errors})


def wind_uncertainty_m_s(stretches: pd.DataFrame, wind_error: xr.Dataset | None, unmeasured_m_s: float) -> np.ndarray:
    """The standard deviation of the corrected wind in any one direction, at each stretch."""
    if wind_error is None:
        return np.full(len(stretches), unmeasured_m_s)
    time, altitude_m, lon, lat = (stretches[name].to_numpy() for name in ("time", "pressure_altitude_m", "lon", "lat"))
    parts_m_s = wind_error_at(wind_error, time, standard_pressure_hpa(altitude_m), lon, lat, UNCERTAINTIES)
    return np.sqrt((parts_m_s**2).mean(axis=0))
