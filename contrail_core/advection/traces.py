"""Carry every waypoint with the wind, as the contrail that it may have left."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.advection.compiling import compiled, compiled_loosely, inlined
from contrail_core.advection.interpolation import SCALE_HEIGHT_M, axes_of, field_of, height_from, onto_axis, seconds
from contrail_core.geometry.atmosphere import standard_pressure_hpa
from contrail_core.geometry.geodesy import KM_PER_DEGREE, wrap_longitude
from contrail_core.settings import Settings

_DEGREES_PER_METRE = 1 / (KM_PER_DEGREE * 1000)
_CARRIED = ("u_m_s", "v_m_s", "omega_pa_s", "height_m")
# A parcel's state. The weather around it is that found at the end of its last step.
_LON, _LAT, _PRESSURE, _TIME, _U, _V, _LON_RATE, _PRESSURE_RATE, _HEIGHT, _BORN = range(10)
_LOOKUP_BINS = 4096


def advect(
    waypoints: pd.DataFrame, weather: xr.Dataset, times: Iterable[Any], settings: Settings
) -> Iterator[tuple[pd.Timestamp, pd.DataFrame]]:
    """For each time, in ascending order, the waypoints that are born, not too old and still inside the weather.

    Rows keep the waypoints' order, and `waypoint` is the row's position there. Positions are true, not as seen.
    """
    options, air = settings.advection, _Air(weather)
    born_s, segment = seconds(waypoints["time"]), waypoints["segment"].to_numpy()
    by_birth = np.argsort(born_s, kind="stable")
    births_s = born_s[by_birth]
    state, reached_s = _release(waypoints, options.wake_sink_m), -np.inf
    rows, released = np.zeros(0, np.int64), 0
    for time in sorted(map(pd.Timestamp, times)):
        now_s = float(seconds(time.to_datetime64()))
        since_s = max(now_s - options.max_age_s, air.time_s[0]) if now_s <= air.time_s[-1] else np.inf
        oldest, newest = births_s.searchsorted(since_s), births_s.searchsorted(now_s, "right")
        # A stable sort merges two ordered runs in one pass.
        rows = np.sort(np.append(rows, np.sort(by_birth[max(oldest, released) : newest])), kind="stable")
        if oldest < newest:
            start_s = max(reached_s, births_s[oldest])
            steps = max(int(np.ceil((now_s - start_s) / options.step_s)), 1)
            for until_s in np.linspace(start_s, now_s, steps + 1)[1:]:
                _step(
                    state,
                    rows.view(np.uint64),
                    air.at(until_s),
                    air.axes,
                    air.lookup,
                    until_s,
                    options.sedimentation_m_s,
                )
        reached_s, released = now_s, newest
        rows, (lon, lat, pressure_hpa, u, v, height, born) = _survivors(state, rows.view(np.uint64), since_s)
        traces = {
            "waypoint": rows.copy(),
            "segment": segment[rows],
            "lon": lon,
            "lat": lat,
            "pressure_hpa": pressure_hpa,
            "altitude_m": height_from(height, pressure_hpa),
            "age_s": now_s - born,
            "u_m_s": u,
            "v_m_s": v,
        }
        yield time, pd.DataFrame(traces, copy=False)


class _Air:
    """The weather at one time after another, as (pressure, lat, lon, variable)."""

    def __init__(self, weather: xr.Dataset) -> None:
        self.weather = weather
        self.time_s, *axes = axes_of(weather)
        self.axes = tuple(axes)
        # For each axis, the cell at the start of each of many even bins: a first guess that needs no search.
        bins = (np.linspace(axis[0], axis[-1], _LOOKUP_BINS + 1) for axis in axes)
        self.lookup = np.array([axis[1:-1].searchsorted(at) for axis, at in zip(axes, bins, strict=True)], np.uint32)
        self.index, self.earlier, self.later = -2, np.zeros(0, np.float32), np.zeros(0, np.float32)

    def _node(self, index: int) -> np.ndarray:
        fields = [field_of(self.weather, name, index % self.weather.sizes["time"]) for name in _CARRIED]
        missing = [(0, len(axis) - size) for axis, size in zip(self.axes, fields[0].shape, strict=True)]
        return np.stack([np.pad(field, missing, "wrap") if np.any(missing) else field for field in fields], -1).ravel()

    def at(self, time_s: float) -> np.ndarray:
        index = int(self.time_s[1:-1].searchsorted(time_s))
        if index != self.index:
            self.earlier = self.later if index == self.index + 1 else self._node(index)
            self.index, self.later = index, self._node(index + 1)
        share = (time_s - self.time_s[index]) / (self.time_s[index + 1] - self.time_s[index])
        return _mix(self.earlier, self.later, np.float32(share))


@compiled
def _mix(earlier: np.ndarray, later: np.ndarray, share: np.float32) -> np.ndarray:
    mixed = np.empty_like(earlier)
    for n in range(len(mixed)):
        mixed[n] = earlier[n] + share * (later[n] - earlier[n])
    return mixed


def _release(waypoints: pd.DataFrame, wake_sink_m: float) -> np.ndarray:
    """The wake sinks within two minutes, long before a satellite sees anything, so it does so at once."""
    state = np.full((len(waypoints), _BORN + 1), np.nan)
    state[:, _LON], state[:, _LAT] = wrap_longitude(waypoints["lon"].to_numpy(float)), waypoints["lat"]
    state[:, _PRESSURE] = standard_pressure_hpa(waypoints["pressure_altitude_m"].to_numpy(float) - wake_sink_m)
    state[:, _TIME] = state[:, _BORN] = seconds(waypoints["time"])
    return state


@compiled_loosely
def _step(
    state: np.ndarray,
    rows: np.ndarray,
    air: np.ndarray,
    axes: tuple[np.ndarray, ...],
    lookup: np.ndarray,
    until_s: float,
    fall_m_s: float,
) -> None:
    """One step of Heun's method. A parcel that leaves the weather is lost for good.

    The wind at a step's predicted end also starts the next step: second order, with one look-up a step.
    """
    pressure_axis, lat_axis, lon_axis = axes
    for row in rows:
        if state[row, _TIME] > until_s or np.isnan(state[row, _LON]):
            continue
        for look in range(2 if np.isnan(state[row, _U]) else 1, 0, -1):
            # A parcel that has just been released first looks at the wind where it is.
            if look == 2:
                state[row, _V] = state[row, _LON_RATE] = state[row, _PRESSURE_RATE] = 0.0
            dt = 0.0 if look == 2 else until_s - state[row, _TIME]
            lon = onto_axis(state[row, _LON] + dt * state[row, _LON_RATE], lon_axis[0])
            lat = state[row, _LAT] + dt * state[row, _V] * _DEGREES_PER_METRE
            pressure = state[row, _PRESSURE] + dt * state[row, _PRESSURE_RATE]
            if not (
                pressure_axis[0] <= pressure <= pressure_axis[-1]
                and lat_axis[0] <= lat <= lat_axis[-1]
                and lon <= lon_axis[-1]
            ):
                state[row, _LON] = np.nan
                break
            level, row_of_grid, column = (
                _locate(pressure_axis, lookup, 0, pressure),
                _locate(lat_axis, lookup, 1, lat),
                _locate(lon_axis, lookup, 2, lon),
            )
            u, v, omega_pa_s, height = _blend(air, len(lat_axis), len(lon_axis), level, row_of_grid, column)
            lon_rate = u * _DEGREES_PER_METRE / _cosine(lat * (np.pi / 180))
            pressure_rate = omega_pa_s / 100 + fall_m_s * pressure / SCALE_HEIGHT_M
            state[row, _LON] += dt / 2 * (state[row, _LON_RATE] + lon_rate)
            state[row, _LAT] += dt / 2 * (state[row, _V] + v) * _DEGREES_PER_METRE
            state[row, _PRESSURE] += dt / 2 * (state[row, _PRESSURE_RATE] + pressure_rate)
            state[row, _U], state[row, _V], state[row, _HEIGHT] = u, v, height
            state[row, _LON_RATE], state[row, _PRESSURE_RATE] = lon_rate, pressure_rate
        state[row, _TIME] = until_s


@inlined
def _cosine(x: float) -> float:
    """Taylor's series, good to 1e-8 between the poles and several times faster than the library's."""
    x2 = x * x
    return 1 - x2 / 2 * (1 - x2 / 12 * (1 - x2 / 30 * (1 - x2 / 56 * (1 - x2 / 90 * (1 - x2 / 132)))))


@inlined
def _locate(axis: np.ndarray, lookup: np.ndarray, which: int, value: float) -> tuple[np.uint64, np.float32]:
    """The cell that holds a value, and the share of it that lies before. Unsigned indices need no check of their sign."""
    one = np.uint64(1)
    cell = np.uint64(lookup[which, np.uint32((value - axis[0]) * (_LOOKUP_BINS / (axis[-1] - axis[0])))])
    while value > axis[cell + one]:
        cell += one
    return cell, np.float32((value - axis[cell]) / (axis[cell + one] - axis[cell]))


@inlined
def _blend(air: np.ndarray, rows: int, columns: int, level: Any, row: Any, column: Any) -> tuple[Any, Any, Any, Any]:
    """All four variables from the eight nodes around a point. Each of its coordinates is a cell and a share."""
    one = np.float32(1)
    u = v = omega = height = np.float32(0)
    for corner in range(8):
        down, north, east = corner >> 2, corner >> 1 & 1, corner & 1
        weight = (
            (level[1] if down else one - level[1])
            * (row[1] if north else one - row[1])
            * (column[1] if east else one - column[1])
        )
        at = 4 * (
            ((np.int64(level[0]) + down) * rows + np.int64(row[0]) + north) * columns + np.int64(column[0]) + east
        )
        u += weight * air[np.uint64(at)]
        v += weight * air[np.uint64(at + 1)]
        omega += weight * air[np.uint64(at + 2)]
        height += weight * air[np.uint64(at + 3)]
    return u, v, omega, height


@compiled
def _survivors(state: np.ndarray, rows: np.ndarray, since_s: float) -> tuple[np.ndarray, np.ndarray]:
    alive, found, count = np.empty(len(rows), np.int64), np.empty((7, len(rows))), 0
    for row in rows:
        if state[row, _BORN] >= since_s and not np.isnan(state[row, _LON] + state[row, _LAT] + state[row, _PRESSURE]):
            alive[count], found[0, count] = row, onto_axis(state[row, _LON], -180.0)
            found[1, count], found[2, count] = state[row, _LAT], state[row, _PRESSURE]
            found[3, count], found[4, count], found[5, count] = state[row, _U], state[row, _V], state[row, _HEIGHT]
            found[6, count], count = state[row, _BORN], count + 1
    return alive[:count], found[:, :count]
