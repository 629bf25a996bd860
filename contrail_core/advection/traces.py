"""Carry every waypoint with the wind, as the contrail that it may have left."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numba import njit

from contrail_core.advection.interpolation import (
    SCALE_HEIGHT_M,
    Axes,
    axes_of,
    field_of,
    following,
    guess_cell,
    height_from,
    locate,
    onto_axis,
    seconds,
)
from contrail_core.geometry.atmosphere import standard_pressure_hpa
from contrail_core.geometry.geodesy import KM_PER_DEGREE, wrap_longitude
from contrail_core.settings import Settings

_DEGREES_PER_METRE = 1 / (KM_PER_DEGREE * 1000)
# A parcel's state. Its rates of change and the weather around it are those found at the end of its last step.
_LON, _LAT, _PRESSURE, _TIME, _U, _V, _LON_RATE, _PRESSURE_RATE, _HEIGHT = range(9)


def advect(
    waypoints: pd.DataFrame, weather: xr.Dataset, times: Iterable[Any], settings: Settings
) -> Iterator[tuple[pd.Timestamp, pd.DataFrame]]:
    """For each time, in ascending order, the waypoints that are born, not too old and still inside the weather.

    Rows keep the waypoints' order, and `waypoint` is the row's position there. Positions are true, not as seen.
    """
    options, axes = settings.advection, axes_of(weather)
    air = np.stack([field_of(weather, name) for name in ("u_m_s", "v_m_s", "omega_pa_s", "height_m")], axis=-1)
    born_s, segment = seconds(waypoints["time"]), waypoints["segment"].to_numpy()
    by_birth = np.argsort(born_s, kind="stable")
    births_s = born_s[by_birth]
    state = _release(waypoints, options.wake_sink_m)
    for time in sorted(map(pd.Timestamp, times)):
        now_s = float(seconds(time.to_datetime64()))
        oldest, newest = births_s.searchsorted(now_s - options.max_age_s), births_s.searchsorted(now_s, "right")
        rows = np.sort(by_birth[oldest:newest])
        rows, (lon, lat, pressure_hpa, u, v, height) = _advance(
            state, rows, air, axes, now_s, options.step_s, options.sedimentation_m_s
        )
        traces = {
            "waypoint": rows,
            "segment": segment[rows],
            "lon": lon,
            "lat": lat,
            "pressure_hpa": pressure_hpa,
            "altitude_m": height_from(height, pressure_hpa),
            "age_s": now_s - born_s[rows],
            "u_m_s": u,
            "v_m_s": v,
        }
        yield time, pd.DataFrame(traces, copy=False)


def _release(waypoints: pd.DataFrame, wake_sink_m: float) -> np.ndarray:
    """The wake sinks within two minutes, long before a satellite sees anything, so it does so at once."""
    state = np.full((len(waypoints), 9), np.nan)
    state[:, _LON], state[:, _LAT] = wrap_longitude(waypoints["lon"].to_numpy(float)), waypoints["lat"]
    state[:, _PRESSURE] = standard_pressure_hpa(waypoints["pressure_altitude_m"].to_numpy(float) - wake_sink_m)
    state[:, _TIME] = seconds(waypoints["time"])
    return state


@njit(cache=True, error_model="numpy")
def _advance(
    state: np.ndarray, rows: np.ndarray, air: np.ndarray, axes: Axes, now_s: float, step_s: float, fall_m_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """Bring rows of `state` up to now, by Heun's method; one that leaves the weather is lost for good.

    The wind at a step's predicted end also starts the next step: second order, with one look-up a step.
    """
    time_axis, pressure_axis, lat_axis, lon_axis = axes
    alive, found = np.empty_like(rows), np.empty((6, len(rows)))
    count, t, p = 0, 0, 0
    for row in rows:
        lon, lat, pressure, time = state[row, _LON], state[row, _LAT], state[row, _PRESSURE], state[row, _TIME]
        u, v, height = state[row, _U], state[row, _V], state[row, _HEIGHT]
        lon_rate, pressure_rate = state[row, _LON_RATE], state[row, _PRESSURE_RATE]
        newborn = np.isnan(u)
        if newborn:
            v = lon_rate = pressure_rate = 0.0
        while (newborn or time < now_s) and not np.isnan(lon):
            dt = 0.0 if newborn else (now_s - time) / np.ceil((now_s - time) / step_s)
            time, newborn = min(time + dt, now_s), False
            east = onto_axis(lon + dt * lon_rate, lon_axis[0])
            north, down = lat + dt * v * _DEGREES_PER_METRE, pressure + dt * pressure_rate
            t, ft = locate(time_axis, time, t)
            p, fp = locate(pressure_axis, down, p)
            y, fy = locate(lat_axis, north, guess_cell(lat_axis, north))
            x, fx = locate(lon_axis, east, guess_cell(lon_axis, east))
            if not (0 <= ft <= 1 and 0 <= fp <= 1 and 0 <= fy <= 1 and 0 <= fx <= 1):
                lon = np.nan
                break
            u, new_v, omega_pa_s, height = _blend(air, t, p, y, x, ft, fp, fy, fx)
            new_lon_rate = u * _DEGREES_PER_METRE / np.cos(np.radians(north))
            new_pressure_rate = omega_pa_s / 100 + fall_m_s * down / SCALE_HEIGHT_M
            lon += dt * (lon_rate + new_lon_rate) / 2
            lat += dt * (v + new_v) / 2 * _DEGREES_PER_METRE
            pressure += dt * (pressure_rate + new_pressure_rate) / 2
            v, lon_rate, pressure_rate = new_v, new_lon_rate, new_pressure_rate
        state[row, _LON], state[row, _LAT], state[row, _PRESSURE], state[row, _TIME] = lon, lat, pressure, time
        state[row, _U], state[row, _V], state[row, _HEIGHT] = u, v, height
        state[row, _LON_RATE], state[row, _PRESSURE_RATE] = lon_rate, pressure_rate
        if not np.isnan(lon + lat + pressure):
            alive[count] = row
            found[0, count], found[1, count], found[2, count] = onto_axis(lon, -180.0), lat, pressure
            found[3, count], found[4, count], found[5, count] = u, v, height
            count += 1
    return alive[:count], found[:, :count]


@njit(cache=True, inline="always", fastmath={"contract", "reassoc"})
def _blend(
    air: np.ndarray, t: int, p: int, y: int, x: int, ft: float, fp: float, fy: float, fx: float
) -> tuple[float, float, float, float]:
    """All four variables from the sixteen nodes around a point."""
    y1, x1 = following(y, air.shape[2]), following(x, air.shape[3])
    u = v = omega = height = 0.0
    for i, time_weight in ((t, 1 - ft), (following(t, air.shape[0]), ft)):
        for k, level_weight in ((p, 1 - fp), (following(p, air.shape[1]), fp)):
            for j, row_weight in ((y, 1 - fy), (y1, fy)):
                weight = time_weight * level_weight * row_weight
                west, east = weight * (1 - fx), weight * fx
                u += west * air[i, k, j, x, 0] + east * air[i, k, j, x1, 0]
                v += west * air[i, k, j, x, 1] + east * air[i, k, j, x1, 1]
                omega += west * air[i, k, j, x, 2] + east * air[i, k, j, x1, 2]
                height += west * air[i, k, j, x, 3] + east * air[i, k, j, x1, 3]
    return u, v, omega, height
