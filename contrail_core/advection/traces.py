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
_BLOCK = 256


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
        oldest, newest = int(births_s.searchsorted(since_s)), births_s.searchsorted(now_s, "right")
        if oldest < newest:
            start_s, released = max(reached_s, births_s[oldest]), max(released, oldest)
            steps = max(int(np.ceil((now_s - start_s) / options.step_s)), 1)
            for until_s in np.linspace(start_s, now_s, steps + 1)[1:]:
                newborn = np.sort(by_birth[released : births_s.searchsorted(until_s, "right")])
                # A stable sort merges two ordered runs in one pass.
                rows, released = np.sort(np.append(rows, newborn), kind="stable"), released + len(newborn)
                field = air.at(until_s)
                for some, time_s in ((newborn, -np.inf), (rows, until_s)):
                    _step(state, some.view(np.uint64), field, air.axes, air.lookup, time_s, options.sedimentation_m_s)
        reached_s = now_s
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
    state = np.zeros((len(waypoints), _BORN + 1))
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

    The wind at a step's predicted end also starts the next step: second order, with one look-up a step. Rows born
    after `until_s` only look at the wind where they are. Short loops over blocks let the processor overlap parcels.
    """
    ends, shares = np.empty((3, _BLOCK)), np.empty((3, _BLOCK), np.float32)
    nodes, found, secants = np.empty(_BLOCK, np.uint64), np.empty((4, _BLOCK), np.float32), np.empty(_BLOCK)
    for start in range(0, len(rows), _BLOCK):
        size = min(_BLOCK, len(rows) - start)
        block = rows[start : start + size]
        for n in range(size):
            row = block[n]
            dt = max(until_s - state[row, _TIME], 0.0)
            ends[0, n] = state[row, _PRESSURE] + dt * state[row, _PRESSURE_RATE]
            ends[1, n] = state[row, _LAT] + dt * state[row, _V] * _DEGREES_PER_METRE
            ends[2, n] = onto_axis(state[row, _LON] + dt * state[row, _LON_RATE], axes[2][0])
            nodes[n] = 0
        for axis in range(3):
            _locate(axes[axis], lookup[axis], ends[axis, :size], nodes, shares[axis])
        _blend(
            air, np.uint64(4 * len(axes[2])), np.uint64(4 * len(axes[2]) * len(axes[1])), nodes[:size], shares, found
        )
        for n in range(size):
            secants[n] = 1 / _cosine(ends[1, n] * (np.pi / 180))
        for n in range(size):
            row = block[n]
            half_s, lon_rate = max(until_s - state[row, _TIME], 0.0) / 2, found[0, n] * _DEGREES_PER_METRE * secants[n]
            pressure_rate = found[2, n] / 100 + fall_m_s / SCALE_HEIGHT_M * ends[0, n]
            state[row, _LON] += half_s * (state[row, _LON_RATE] + lon_rate)
            state[row, _LAT] += half_s * (state[row, _V] + found[1, n]) * _DEGREES_PER_METRE
            state[row, _PRESSURE] += half_s * (state[row, _PRESSURE_RATE] + pressure_rate)
            state[row, _U], state[row, _V], state[row, _HEIGHT] = found[0, n], found[1, n], found[3, n]
            state[row, _LON_RATE], state[row, _PRESSURE_RATE] = lon_rate, pressure_rate
            state[row, _TIME] = max(until_s, state[row, _TIME])


@inlined
def _cosine(x: float) -> float:
    """Taylor's series, good to 1e-8 between the poles and several times faster than the library's."""
    x2 = x * x
    return 1 - x2 / 2 * (1 - x2 / 12 * (1 - x2 / 30 * (1 - x2 / 56 * (1 - x2 / 90 * (1 - x2 / 132)))))


@inlined
def _locate(axis: np.ndarray, lookup: np.ndarray, values: np.ndarray, nodes: np.ndarray, shares: np.ndarray) -> None:
    """Add one dimension to each value's node, and give the share of its cell that lies before it: NaN outside."""
    low, high, one = axis[0], axis[-1], np.uint64(1)  # unsigned indices are not checked for sign
    bins_per_unit = _LOOKUP_BINS / (high - low)
    for n in range(len(values)):
        inside = low <= values[n] <= high
        value = values[n] if inside else low
        cell = np.uint64(lookup[np.uint32((value - low) * bins_per_unit)])
        while value > axis[cell + one]:
            cell += one
        nodes[n] = nodes[n] * np.uint64(len(axis)) + cell
        shares[n] = (value - axis[cell]) / (axis[cell + one] - axis[cell]) if inside else np.nan


@inlined
def _blend(
    air: np.ndarray,
    row_step: np.uint64,
    level_step: np.uint64,
    nodes: np.ndarray,
    shares: np.ndarray,
    found: np.ndarray,
) -> None:
    """All four variables from the eight nodes around each point."""
    one, column_step = np.float32(1), np.uint64(4)
    for n in range(len(nodes)):
        down, north, east = shares[0, n], shares[1, n], shares[2, n]
        u = v = omega = height = np.float32(0)
        for level, level_weight in ((np.uint64(0), one - down), (level_step, down)):
            for row, row_weight in ((np.uint64(0), one - north), (row_step, north)):
                for column, column_weight in ((np.uint64(0), one - east), (column_step, east)):
                    weight, at = (
                        level_weight * row_weight * column_weight,
                        nodes[n] * column_step + level + row + column,
                    )
                    u += weight * air[at]
                    v += weight * air[at + np.uint64(1)]
                    omega += weight * air[at + np.uint64(2)]
                    height += weight * air[at + np.uint64(3)]
        found[0, n], found[1, n], found[2, n], found[3, n] = u, v, omega, height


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
