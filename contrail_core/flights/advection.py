"""Carry every waypoint with the wind, as the contrail that it may have left."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.compiling import compiled, inlined
from contrail_core.base.geometry.atmosphere import standard_pressure_hpa
from contrail_core.base.geometry.geodesy import KM_PER_DEGREE
from contrail_core.base.settings import Settings
from contrail_core.flights.interpolation import (
    SCALE_HEIGHT_M,
    Axes,
    axes_of,
    field_of,
    height_correction_m,
    interpolate,
    locate,
    onto_axis,
    seconds,
)

ADVECTING_FIELDS = ("u_m_s", "v_m_s", "omega_pa_s", "height_m")
_DEGREES_PER_METRE = 1 / (KM_PER_DEGREE * 1000)
_STEP_SLACK = 0.2  # of one step, so that a frame which comes some seconds late takes no further step
# The air that an aircraft flew through, with the weather that it found at the end of its last step.
_PARCEL = np.dtype(
    [(name, "f8") for name in ("born_s", "lon", "lat", "pressure_hpa")] + [(name, "f4") for name in ADVECTING_FIELDS],
    align=True,
)


def advect(
    waypoints: pd.DataFrame, weather: xr.Dataset, times: Iterable[Any], settings: Settings
) -> Iterator[tuple[pd.Timestamp, pd.DataFrame]]:
    """For each time, in ascending order, the waypoints that are born, not too old and still inside the weather.

    Rows keep the waypoints' order, and `waypoint` is the row's position there. Positions are true, not as seen.
    """
    options, axes = settings.advection, axes_of(weather)
    fields = tuple(field_of(weather, name) for name in ADVECTING_FIELDS)
    born_s, segment = seconds(waypoints["time"]), waypoints["segment"].to_numpy(np.int64)
    by_birth = born_s.argsort()
    births_s, parcels = born_s[by_birth], _parcels_of(waypoints, options.wake_sink_m)
    alive, released, reached_s = np.zeros(0, np.int64), 0, -np.inf
    for time in sorted(map(pd.Timestamp, times)):
        now_s = float(seconds(time.to_datetime64()))
        since_s = max(now_s - options.max_age_s, axes.time_s[0]) if now_s <= axes.time_s[-1] else np.inf
        alive, oldest = alive[born_s[alive] >= since_s], int(births_s.searchsorted(since_s))
        if oldest < births_s.searchsorted(now_s, "right"):
            reached_s, released = max(reached_s, births_s[oldest]), max(released, oldest)
            steps = max(int(np.ceil((now_s - reached_s) / options.step_s - _STEP_SLACK)), 1)
            for until_s in np.linspace(reached_s, now_s, steps + 1)[1:]:
                newborn = np.sort(by_birth[released : births_s.searchsorted(until_s, "right")])
                # A step of no length lets the newborn look at the wind where they are.
                _move(parcels, newborn, fields, axes, until_s, until_s, 0.0)
                alive = np.sort(np.append(alive, newborn), kind="stable")
                alive = alive[_move(parcels, alive, fields, axes, reached_s, until_s, options.sedimentation_m_s)]
                reached_s, released = until_s, released + len(newborn)
        yield time, _as_table(parcels.take(alive), alive, segment[alive], axes, now_s)


def _parcels_of(waypoints: pd.DataFrame, wake_sink_m: float) -> np.ndarray:
    """The wake sinks within two minutes, long before a satellite sees anything, so it does so at once."""
    parcels = np.zeros(len(waypoints), _PARCEL)
    parcels["born_s"], parcels["lon"], parcels["lat"] = seconds(waypoints["time"]), waypoints["lon"], waypoints["lat"]
    parcels["pressure_hpa"] = standard_pressure_hpa(waypoints["pressure_altitude_m"].to_numpy(float) - wake_sink_m)
    return parcels


def _as_table(parcels: np.ndarray, waypoint: np.ndarray, segment: np.ndarray, axes: Axes, now_s: float) -> pd.DataFrame:
    place, wind = (
        {name: parcels[name].copy() for name in names} for names in (("lon", "lat", "pressure_hpa"), ("u_m_s", "v_m_s"))
    )
    altitude_m = parcels["height_m"] + height_correction_m(axes, place["pressure_hpa"])
    columns = {"waypoint": waypoint.copy(), "segment": segment, **place, "altitude_m": altitude_m}
    return pd.DataFrame(columns | {"age_s": now_s - parcels["born_s"]} | wind, copy=False)


@compiled
def _move(
    parcels: np.ndarray, which: np.ndarray, fields: tuple, axes: Axes, from_s: float, until_s: float, fall_m_s: float
) -> np.ndarray:
    """One step of Heun's method, in place. Returns whether each parcel is still inside the weather.

    Half the step is made with the wind at the start, and half with that at the predicted end. The latter also starts
    the next step, which gives second order with one look-up a step.
    """
    (u, v, omega, height), (steps, levels, rows, columns) = fields, fields[0].shape
    time, is_inside = locate(axes.time_s, steps, until_s), np.empty(len(which), np.bool_)
    for n in range(len(which)):
        it = parcels[which[n]]
        half_s = max(until_s - max(from_s, it.born_s), 0.0) / 2
        east, north, down = _shift(it, it.lat, half_s, fall_m_s)
        end_lat = it.lat + 2 * north
        level, row = locate(axes.pressure_hpa, levels, it.pressure_hpa + 2 * down), locate(axes.lat, rows, end_lat)
        column = locate(axes.lon, columns, onto_axis(it.lon + 2 * east, axes.lon[0]))
        it.lon, it.lat, it.pressure_hpa = it.lon + east, it.lat + north, it.pressure_hpa + down
        it.u_m_s = interpolate(u, time, level, row, column)
        it.v_m_s = interpolate(v, time, level, row, column)
        it.omega_pa_s = interpolate(omega, time, level, row, column)
        it.height_m = interpolate(height, time, level, row, column)
        east, north, down = _shift(it, end_lat, half_s, fall_m_s)
        it.lon, it.lat, it.pressure_hpa = onto_axis(it.lon + east, -180.0), it.lat + north, it.pressure_hpa + down
        is_inside[n] = not np.isnan(east + north + down)
    return is_inside


@inlined
def _shift(parcel: Any, lat: float, duration_s: float, fall_m_s: float) -> tuple[float, float, float]:
    """In degrees east, degrees north and hectopascals."""
    degrees = duration_s * _DEGREES_PER_METRE
    sinking_hpa_s = parcel.omega_pa_s / 100 + fall_m_s / SCALE_HEIGHT_M * parcel.pressure_hpa
    return parcel.u_m_s * degrees / np.cos(np.radians(lat)), parcel.v_m_s * degrees, duration_s * sinking_hpa_s
