"""For every line, the flights whose advected trace passes beside it. All three methods start from these."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.attribution.sightings import CRUISE_HEIGHT_M, SAMPLE_SHARES, Lines
from contrail_core.base.compiling import compiled, inlined
from contrail_core.base.geometry.geodesy import KM_PER_DEGREE
from contrail_core.base.settings import Settings
from contrail_core.flights import advect
from contrail_core.flights.interpolation import seconds

_SCAN_SHIFT_KM_S = 0.1  # no wind is faster, so no trace moves further between two rows of one scan
_GROUND_SPEED_KM_S = 0.35  # an airliner in a jet stream
_LINE, _POINT, _AGE_S, _HEIGHT_M, _PACE, _OVERHANG, _ACROSS = range(7)  # columns of what the search finds
_COLUMNS = _ACROSS + len(SAMPLE_SHARES)


class Reach(NamedTuple):
    """How far from a line, and how far turned against it, a trace may lie. Both grow with age up to a limit."""

    distance_km: float
    distance_km_s: float
    max_distance_km: float
    angle_rad: float
    angle_rad_s: float
    max_angle_rad: float


class Candidates(NamedTuple):
    """One row for each time that a trace crosses the perpendicular through a line's middle, ordered by line."""

    line: np.ndarray
    waypoint: np.ndarray  # the one before the crossing
    age_s: np.ndarray
    height_m: np.ndarray
    pace_s_km: np.ndarray  # how formation time changes along the line: positive if the aircraft flew that way
    overhang_km: np.ndarray  # how far the line reaches beyond the trace's ends
    across_km: np.ndarray  # (row, sample): the trace as seen, in the line's frame, continued straight past its ends

    def take(self, rows: np.ndarray) -> "Candidates":
        return Candidates(*(column[rows] for column in self))


class _TracePoints(NamedTuple):
    """The traces in one frame."""

    lon: np.ndarray
    lat: np.ndarray
    altitude_m: np.ndarray
    u_m_s: np.ndarray
    v_m_s: np.ndarray
    age_s: np.ndarray


def join(batches: list[Candidates]) -> Candidates:
    return Candidates(*map(np.concatenate, zip(_unpack(np.zeros((0, _COLUMNS))), *batches, strict=True)))


def find_candidates(
    lines: Lines, waypoints: pd.DataFrame, weather: xr.Dataset, reach: Reach, settings: Settings
) -> Iterator[Candidates]:
    """Frame by frame, so that only one frame's traces are held at a time."""
    starts = np.flatnonzero(np.diff(lines.frame, prepend=-1))
    last_row_s = np.maximum.reduceat(lines.time_s, starts) if len(starts) else np.zeros(0)
    times = pd.to_datetime(np.maximum.accumulate(last_row_s), unit="s")
    stops, rows = np.append(starts[1:], len(lines.frame)), np.empty((1024, _COLUMNS))
    for start, stop, (time, traces) in zip(starts, stops, advect(waypoints, weather, times, settings), strict=False):
        waypoint, points = (
            traces["waypoint"].to_numpy(),
            _TracePoints(*(traces[name].to_numpy() for name in _TracePoints._fields)),
        )
        continues, by_cell, cell_starts = _index_legs(points, waypoint, traces["segment"].to_numpy())
        search = partial(
            _search, lines, start, stop, float(seconds(time)), points, continues, by_cell, cell_starts, reach
        )
        while (count := search(rows)) > len(rows):
            rows = np.empty((2 * count, _COLUMNS))
        found = _unpack(rows[:count])
        found = found._replace(waypoint=waypoint[found.waypoint].astype(np.int32))
        yield found.take(np.lexsort((found.waypoint, found.line)))


def _index_legs(points: _TracePoints, waypoint: np.ndarray, segment: np.ndarray) -> tuple[np.ndarray, ...]:
    """Whether the trace continues from each point to the next; the points by one-degree cell; each cell's start."""
    continues = (np.diff(waypoint, append=-1) == 1) & (np.diff(segment, append=-1) == 0)
    cell = (points.lat + 90).clip(0, 179.5).astype(np.uint16) * 360 + (points.lon + 180).astype(np.uint16) % 360
    return continues, cell.argsort(kind="stable"), np.append(0, np.bincount(cell, minlength=180 * 360).cumsum())


def _unpack(rows: np.ndarray) -> Candidates:
    line, waypoint = rows[:, :_AGE_S].T.astype(np.int32)
    age_s, height_m, pace_s_km, overhang_km = rows[:, _AGE_S:_ACROSS].T.astype(np.float32)
    return Candidates(line, waypoint, age_s, height_m, pace_s_km, overhang_km, rows[:, _ACROSS:].astype(np.float32))


class _View(NamedTuple):
    """One line's frame, with the parallax at its middle and the change in it along the line."""

    lon: float
    lat: float
    km_per_lon: float
    east: float
    north: float
    half_km: float
    delay_s: float
    shift_east: float
    shift_north: float
    shift_across_per_km: float


@inlined
def _view_of(lines: Lines, line: int, now_s: float) -> _View:
    east, north, half_km, shift = lines.east[line], lines.north[line], lines.half_km[line], lines.parallax
    change = (shift[line, 1, 1] - shift[line, 0, 1]) * east - (shift[line, 1, 0] - shift[line, 0, 0]) * north
    return _View(
        lines.lon[line],
        lines.lat[line],
        lines.km_per_lon[line],
        east,
        north,
        half_km,
        lines.time_s[line] - now_s,
        (shift[line, 0, 0] + shift[line, 1, 0]) / 2,
        (shift[line, 0, 1] + shift[line, 1, 1]) / 2,
        change / (2 * half_km),
    )


@inlined
def _seen(view: _View, points: _TracePoints, n: int) -> tuple[float, float]:
    """Where a point of a trace is seen when the line's rows are scanned: kilometres along and across."""
    lon_step, height_m = points.lon[n] - view.lon, points.altitude_m[n]
    lon_step -= 360 * np.rint(lon_step * (1 / 360))
    east_km = lon_step * view.km_per_lon + points.u_m_s[n] * view.delay_s * 1e-3 + height_m * view.shift_east
    north_km = (
        (points.lat[n] - view.lat) * KM_PER_DEGREE + points.v_m_s[n] * view.delay_s * 1e-3 + height_m * view.shift_north
    )
    along_km = east_km * view.east + north_km * view.north
    return along_km, north_km * view.east - east_km * view.north + along_km * height_m * view.shift_across_per_km


@compiled
def _search(
    lines: Lines,
    start: int,
    stop: int,
    now_s: float,
    points: _TracePoints,
    continues: np.ndarray,
    by_cell: np.ndarray,
    cell_starts: np.ndarray,
    reach: Reach,
    rows: np.ndarray,
) -> int:
    """Look through the one-degree cells around each line, and fill the rows that `_unpack` reads.

    Returns how many rows that takes, which may be more than there are.
    """
    count, longest_leg_s = 0, 0.0
    for n in range(len(continues)):
        if continues[n]:
            longest_leg_s = max(longest_leg_s, points.age_s[n] - points.age_s[n + 1])
    for line in range(start, stop):
        view = _view_of(lines, line, now_s)
        radius_km = (
            np.hypot(reach.max_distance_km, _GROUND_SPEED_KM_S * longest_leg_s) + 10 - view.delay_s * _SCAN_SHIFT_KM_S
        )
        lon = view.lon - view.shift_east * CRUISE_HEIGHT_M / view.km_per_lon + 180
        lat = view.lat - view.shift_north * CRUISE_HEIGHT_M / KM_PER_DEGREE + 90
        lon_radius, lat_radius = min(radius_km / view.km_per_lon, 179.0), radius_km / KM_PER_DEGREE
        for cell_row in range(max(int(lat - lat_radius), 0), min(int(lat + lat_radius), 179) + 1):
            for cell_column in range(int(np.floor(lon - lon_radius)), int(np.floor(lon + lon_radius)) + 1):
                cell = cell_row * 360 + cell_column % 360
                for k in range(cell_starts[cell], cell_starts[cell + 1]):
                    n = by_cell[k]
                    crosses = continues[n] and (_seen(view, points, n)[0] < 0) != (_seen(view, points, n + 1)[0] < 0)
                    at = min(count, len(rows) - 1)
                    if crosses and _measure(view, points, continues, n, reach, rows[at]):
                        rows[at, _LINE], rows[at, _POINT], count = line, n, count + 1
    return count


@inlined
def _measure(view: _View, points: _TracePoints, continues: np.ndarray, n: int, reach: Reach, row: np.ndarray) -> bool:
    """Fill in a row for the trace that crosses between points n and n + 1, and say whether it is within reach."""
    (along0, across0), (along1, across1) = _seen(view, points, n), _seen(view, points, n + 1)
    share = along0 / (along0 - along1)
    age_s = points.age_s[n] + share * (points.age_s[n + 1] - points.age_s[n]) + view.delay_s
    middle_km = across0 + share * (across1 - across0)
    distance_km = min(reach.distance_km + reach.distance_km_s * age_s, reach.max_distance_km)
    if age_s <= 0 or abs(middle_km) > distance_km or abs(across1 - across0) > abs(along1 - along0):
        return False
    middle, forwards = len(SAMPLE_SHARES) // 2, 1 if along1 > along0 else -1
    row[_AGE_S], row[_HEIGHT_M] = (
        age_s,
        points.altitude_m[n] + share * (points.altitude_m[n + 1] - points.altitude_m[n]),
    )
    row[_PACE], row[_OVERHANG], row[_ACROSS + middle] = (
        (points.age_s[n] - points.age_s[n + 1]) / (along1 - along0),
        0.0,
        middle_km,
    )
    for step in (1, -1):
        side = step * forwards
        at = n + 1 if step == 1 else n
        near, far = _seen(view, points, at - step), _seen(view, points, at)
        for sample in range(middle + side, middle + side * (middle + 1), side):
            along_km = SAMPLE_SHARES[sample] * view.half_km
            while side * far[0] < side * along_km and continues[min(at, at + step)]:
                beyond = _seen(view, points, at + step)
                if side * (beyond[0] - far[0]) <= 0:
                    break
                near, far, at = far, beyond, at + step
            row[_ACROSS + sample] = near[1] + (along_km - near[0]) / (far[0] - near[0]) * (far[1] - near[1])
        # The newest waypoint lies up to one leg behind the aircraft, whose true place follows from its age.
        end_km = side * far[0]
        if step == 1 and points.age_s[at] + view.delay_s < points.age_s[n] - points.age_s[n + 1]:
            end_km = age_s / abs(row[_PACE])
        row[_OVERHANG] += max(view.half_km - end_km, 0.0)
    angle_rad = min(reach.angle_rad + reach.angle_rad_s * age_s, reach.max_angle_rad)
    return abs(row[-1] - row[_ACROSS]) <= 2 * view.half_km * np.tan(angle_rad)
