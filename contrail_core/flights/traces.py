"""Carry every waypoint with the wind, as the contrail that it may have left."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.compiling import compiled_loosely, helper, inlined
from contrail_core.base.cores import ahead, count_cores, side_by_side
from contrail_core.base.geometry.geodesy import KM_PER_DEGREE
from contrail_core.base.settings import Settings
from contrail_core.base.settings.advection import AdvectionSettings
from contrail_core.flights.air import Air, air_by_time, look_up
from contrail_core.flights.interpolation import (
    BLOCK,
    SCALE_HEIGHT_M,
    Axes,
    Cells,
    axes_of,
    find_cells,
    onto_axis,
    seconds,
)
from contrail_core.flights.parcels import NOBODY, Parcels, copy_rows, copy_run, part_of, releaser, split, waypoint_at

_DEGREES_PER_METRE = 1 / (KM_PER_DEGREE * 1000)
_CRUISE_HPA = 250.0
_COLUMNS = pd.Index(["waypoint", "segment", "lon", "lat", "pressure_hpa", "altitude_m", "age_s", "u_m_s", "v_m_s"])
_STEP_SLACK = 0.2  # of one step, so that a frame which comes some seconds late takes no further step


class _Step(NamedTuple):
    newborn: Parcels
    air: Air  # at the step's end
    since_s: float  # parcels born before are too old
    from_s: float
    until_s: float


def advect(
    waypoints: pd.DataFrame, weather: xr.Dataset, times: Iterable[Any], settings: Settings
) -> Iterator[tuple[pd.Timestamp, pd.DataFrame]]:
    """For each time, in ascending order, the waypoints that are born, not too old and still inside the weather.

    Rows keep the waypoints' order, and `waypoint` is the row's position there. Positions are true, not as seen.
    """
    return ahead(_traces(waypoints, weather, sorted(map(pd.Timestamp, times)), settings.advection))


def _traces(
    waypoints: pd.DataFrame, weather: xr.Dataset, times: list[pd.Timestamp], options: AdvectionSettings
) -> Iterator[tuple[pd.Timestamp, pd.DataFrame]]:
    axes, parcels = axes_of(weather), NOBODY
    for step, time in ahead(_plan(waypoints, weather, axes, times, options)):
        if step is None:
            parcels, altitude_m, age_s = NOBODY, np.zeros(0), np.zeros(0)
        else:
            how = step.air, axes, step.since_s, step.from_s, step.until_s, options.sedimentation_m_s
            parcels, altitude_m, age_s = _step(parcels, step.newborn, *how)
        if time is None:
            continue
        place = parcels.lon, parcels.lat, parcels.pressure_hpa, altitude_m
        columns = parcels.waypoint, parcels.segment, *place, age_s, parcels.u_m_s, parcels.v_m_s
        # The next step reads these arrays. While this table lives, pandas copies what is written to in the other.
        table = pd.DataFrame(dict(enumerate(columns)), copy=False)
        table.columns = _COLUMNS  # pandas would take longer to make these anew than to make the table
        yield time, table.copy(deep=False)


def _plan(
    waypoints: pd.DataFrame, weather: xr.Dataset, axes: Axes, times: list[pd.Timestamp], options: AdvectionSettings
) -> Iterator[tuple[_Step | None, pd.Timestamp | None]]:
    """Each step, with the time that it reaches if that is one of `times`. A time without any parcel has no step."""
    born_s, air_at = seconds(waypoints["time"]), air_by_time(weather, axes)
    by_birth, release = born_s.argsort(), releaser(waypoints, born_s, options.wake_sink_m)
    births_s, released, reached_s = born_s.take(by_birth), 0, -np.inf
    for time in times:
        now_s = float(seconds(time.to_datetime64()))
        since_s = max(now_s - options.max_age_s, axes.time_s[0]) if now_s <= axes.time_s[-1] else np.inf
        oldest = int(births_s.searchsorted(since_s))
        if oldest >= births_s.searchsorted(now_s, "right"):
            yield None, time
            continue
        reached_s, released = max(reached_s, births_s[oldest]), max(released, oldest)
        steps = max(int(np.ceil((now_s - reached_s) / options.step_s - _STEP_SLACK)), 1)
        for number, until_s in enumerate(np.linspace(reached_s, now_s, steps + 1)[1:], 1):
            air, rows = air_at(until_s), np.sort(by_birth[released : births_s.searchsorted(until_s, "right")])
            # A step of no length lets the newborn look at the wind where they are.
            newborn, _, _ = _step(release(rows), NOBODY, air, axes, -np.inf, 0.0, 0.0, 0.0)
            yield _Step(newborn, air, since_s, reached_s, until_s), time if number == steps else None
            reached_s, released = until_s, released + len(rows)


def _step(
    older: Parcels, newborn: Parcels, air: Air, axes: Axes, since_s: float, *how: float
) -> tuple[Parcels, np.ndarray, np.ndarray]:
    """Both sets of parcels after one step, with their geometric heights and ages. See `_merge_and_move`."""
    size = len(older.lon) + len(newborn.lon)
    # All in one piece of memory, which is large enough for the system's huge pages.
    altitude_m, age_s, *room = np.empty((2 + len(older), size))
    columns = altitude_m, age_s, *(row.view(column.dtype)[:size] for row, column in zip(room, older, strict=True))

    def move(part: tuple[Parcels, Parcels], start: int) -> int:
        altitude_m, age_s, *moved = (column[start:] for column in columns)
        return _merge_and_move(*part, Parcels(*moved), altitude_m, age_s, air, axes, since_s, *how)

    parts, count = split(older, newborn), 0
    if len(parts) == 1 or count_cores() == 1:
        for part in parts:
            count += move(part, count)
    else:
        starts = np.cumsum([0, *(sum(np.count_nonzero(it.born_s >= since_s) for it in part) for part in parts[:-1])])
        for start, filled in zip(
            starts, side_by_side(lambda n: move(parts[n], starts[n]), range(len(parts))), strict=True
        ):
            for column in columns if start > count else ():  # some have left the weather
                column[count : count + filled] = column[start : start + filled]
            count += filled
    return Parcels(*(column[:count] for column in columns[2:])), altitude_m[:count], age_s[:count]


@compiled_loosely
def _merge_and_move(
    older: Parcels,
    newborn: Parcels,
    moved: Parcels,
    altitude_m: np.ndarray,
    age_s: np.ndarray,
    air: Air,
    axes: Axes,
    since_s: float,
    from_s: float,
    until_s: float,
    fall_m_s: float,
) -> int:
    """A block at a time. Those born before `since_s` are left out, and one that leaves the weather is lost for good.

    Returns how many rows are filled.
    """
    count = next_older = next_newborn = np.int64(0)
    while next_older < len(older.lon) or next_newborn < len(newborn.lon):
        start = count
        while count < start + BLOCK and (next_older < len(older.lon) or next_newborn < len(newborn.lon)):
            next_older, count = copy_run(older, next_older, waypoint_at(newborn, next_newborn), since_s, moved, count)
            next_newborn, count = copy_run(newborn, next_newborn, waypoint_at(older, next_older), since_s, moved, count)
        block = part_of(moved, start, count)
        height_m = _heun(block, air, axes, from_s, until_s, fall_m_s)
        count = start + _drop_lost(block, height_m)
        heights_m, ages_s = altitude_m[start:count], age_s[start:count]
        for n in range(len(ages_s)):
            heights_m[n] = height_m[n] - SCALE_HEIGHT_M * _log_pressure(block.pressure_hpa[n])  # as in `height_from`
        for n in range(len(ages_s)):
            ages_s[n] = until_s - block.born_s[n]
    return int(count)


@helper
def _heun(p: Parcels, air: Air, axes: Axes, from_s: float, until_s: float, fall_m_s: float) -> np.ndarray:
    """Heun's method, in place: half a step with the wind at the start, and half with that at the predicted end.

    The latter also starts the next step, which gives second order with one look-up a step. Returns the heights as
    `field_of` gives them.
    """
    room, height_m = np.empty((4, len(p.lon))), np.empty(len(p.lon), np.float32)
    half_s, end_lon, end_lat, end_hpa = room[0], room[1], room[2], room[3]
    for n in range(len(half_s)):
        half_s[n] = max(until_s - max(from_s, p.born_s[n]), 0.0) / 2
    for n in range(len(half_s)):
        step = half_s[n] * _lon_rate(p.u_m_s[n], p.lat[n])
        p.lon[n], end_lon[n] = p.lon[n] + step, p.lon[n] + 2 * step
    for n in range(len(half_s)):
        step = half_s[n] * p.v_m_s[n] * _DEGREES_PER_METRE
        p.lat[n], end_lat[n] = p.lat[n] + step, p.lat[n] + 2 * step
    for n in range(len(half_s)):
        step = half_s[n] * _pressure_rate(p.omega_pa_s[n], p.pressure_hpa[n], fall_m_s)
        p.pressure_hpa[n], end_hpa[n] = p.pressure_hpa[n] + step, p.pressure_hpa[n] + 2 * step

    _look_at_air(p, height_m, air, find_cells(axes, air.shape, end_hpa, end_lat, end_lon))

    for n in range(len(half_s)):
        p.lon[n] = onto_axis(p.lon[n] + half_s[n] * _lon_rate(p.u_m_s[n], end_lat[n]), -180.0)
    for n in range(len(half_s)):
        p.lat[n] += half_s[n] * p.v_m_s[n] * _DEGREES_PER_METRE
    for n in range(len(half_s)):
        p.pressure_hpa[n] += half_s[n] * _pressure_rate(p.omega_pa_s[n], p.pressure_hpa[n], fall_m_s)
    return height_m


@inlined
def _look_at_air(p: Parcels, height_m: np.ndarray, air: Air, cells: Cells) -> None:
    """Apart from its caller, which would count references to the arrays at each look-up."""
    for n in range(len(height_m)):
        p.u_m_s[n], p.v_m_s[n], p.omega_pa_s[n], height_m[n] = look_up(air, cells, n)


@inlined
def _drop_lost(p: Parcels, height_m: np.ndarray) -> int:
    """Close up the rows of those that have left the weather. Returns how many are left."""
    any_lost = False
    for n in range(len(height_m)):
        any_lost |= np.isnan(p.lon[n] + p.lat[n] + p.pressure_hpa[n])
    if not any_lost:
        return len(height_m)
    kept = 0
    for n in range(len(height_m)):
        if kept < n:
            copy_rows(p, n, np.int64(1), p, kept)
            height_m[kept] = height_m[n]
        kept += not np.isnan(p.lon[n] + p.lat[n] + p.pressure_hpa[n])
    return kept


@inlined
def _lon_rate(u_m_s: float, lat: float) -> float:
    """Degrees a second. The cosine is Taylor's series, good to 1e-8 between the poles; the library's takes one
    number at a time."""
    x2 = (lat * (np.pi / 180)) ** 2
    cosine = 1 - x2 / 2 * (1 - x2 / 12 * (1 - x2 / 30 * (1 - x2 / 56 * (1 - x2 / 90 * (1 - x2 / 132)))))
    return u_m_s * _DEGREES_PER_METRE / cosine


@inlined
def _pressure_rate(omega_pa_s: float, pressure_hpa: float, fall_m_s: float) -> float:
    """Hectopascals a second."""
    return omega_pa_s / 100 + fall_m_s / SCALE_HEIGHT_M * pressure_hpa


@inlined
def _log_pressure(pressure_hpa: float) -> float:
    """By the series of artanh, for the same reason. As a height it is good to a centimetre from 30 to 1100 hPa."""
    root = np.sqrt(np.sqrt(np.float32(pressure_hpa / _CRUISE_HPA)))
    z = (root - np.float32(1)) / (root + np.float32(1))
    z2 = z * z
    series = np.float32(1 / 3) + z2 * (np.float32(1 / 5) + z2 * (np.float32(1 / 7) + z2 * np.float32(1 / 9)))
    return np.log(_CRUISE_HPA) + 8 * (z + z * z2 * series)
