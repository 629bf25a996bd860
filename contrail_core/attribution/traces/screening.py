"""Which stretches are worth a look: those whose trace passes a blind line of about its direction at some time."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from contrail_core.attribution.traces.stretches import whole_segments, widened
from contrail_core.attribution.traces.strips import SLOT_S, Series, on_map_km, release
from contrail_core.base.geometry.grid import Grid
from contrail_core.flights.interpolation import seconds
from contrail_core.flights.resampling import expand_ranges

SAMPLE_KM = 4.0
_BLOCK_KM = 16.0
_DIRECTIONS = 16  # over half a turn; a line also counts for the two directions beside its own
_SLOTS_LOOKED_AT = 8  # after the aircraft
_STRETCHES_AT_ONCE = 50_000
_STRETCHES_BEYOND = 4  # a contrail may go on where no line was found


class LinePoints(NamedTuple):
    """Even points along the centre lines of the blind detections, line by line."""

    line: np.ndarray
    time_s: np.ndarray  # of the frame
    delay_s: np.ndarray  # from then until the line was scanned
    x_km: np.ndarray
    y_km: np.ndarray
    along_x: np.ndarray
    along_y: np.ndarray


def points_along(detections: pd.DataFrame, grid: Grid) -> LinePoints:
    """A line that leaves the map has none."""
    lonlat, owner = shapely.get_coordinates(detections["centre_line"].to_numpy(), return_index=True)
    vertices_km = on_map_km(grid, *lonlat.T)
    on_map = ~np.isin(owner, owner[np.isnan(vertices_km).any(axis=0)])
    if not on_map.any():
        return LinePoints(np.zeros(0, int), *np.zeros((6, 0)))
    vertices_km, (lines, first) = vertices_km[:, on_map], np.unique(owner[on_map], return_index=True)
    # All lines are laid end to end on one axis, a kilometre apart.
    steps_km = np.hypot(*np.diff(vertices_km, prepend=0))
    steps_km[first] = 1
    axis_km = steps_km.cumsum()
    start_km, stop_km = axis_km[first], axis_km[np.append(first[1:], len(axis_km)) - 1]
    counts = np.ceil((stop_km - start_km) / SAMPLE_KM).astype(int).clip(1)
    which, step = expand_ranges(np.zeros_like(counts), counts)
    share = (step + 0.5) / counts[which]
    line, start_km, stop_km = lines[which], start_km[which], stop_km[which]

    def place_km(step_km: float) -> np.ndarray:
        at_km = (start_km + share * (stop_km - start_km) + step_km).clip(start_km, stop_km)
        return np.stack([np.interp(at_km, axis_km, values) for values in vertices_km])

    here, behind, ahead = place_km(0), place_km(-2 * SAMPLE_KM), place_km(2 * SAMPLE_KM)
    along = (ahead - behind) / np.hypot(*(ahead - behind)).clip(1e-9)
    frame_s, scanned_s = seconds(detections["frame_time"]), seconds(detections["time"])
    measures = (values.astype(np.float32) for values in ((scanned_s - frame_s)[line], *here, *along))
    return LinePoints(line.astype(np.int32), frame_s[line], *measures)


def near_lines(stretches: pd.DataFrame, weather: xr.Dataset, series: Series, points: LinePoints) -> np.ndarray:
    """A flag for each stretch. For this rough test it keeps the wind that it was born in."""
    born_s, segment = stretches["born_s"].to_numpy(), stretches["segment"].to_numpy()
    first_period = int(series.period(born_s.min()))
    marks = _direction_marks(series, points, first_period, int(series.period(born_s.max())) + _SLOTS_LOOKED_AT + 1)
    parts = (stretches.iloc[part] for part in whole_segments(segment, _STRETCHES_AT_ONCE))
    near = np.concatenate([_near_marks(part, weather, series, marks, first_period) for part in parts])
    return widened(near, segment, _STRETCHES_BEYOND)


def _near_marks(
    stretches: pd.DataFrame, weather: xr.Dataset, series: Series, marks: np.ndarray, first_period: int
) -> np.ndarray:
    born_s, segment = stretches["born_s"].to_numpy(), stretches["segment"].to_numpy()
    place_km, velocity_km_s = release(stretches, weather, series)
    step_km = np.diff(place_km, axis=1, append=np.nan)
    step_km[:, :-1] -= velocity_km_s[:, :-1] * np.diff(born_s)
    usable = np.isfinite(step_km + velocity_km_s).all(axis=0) & (np.diff(segment, append=-1) == 0)
    bit = np.where(usable, 1 << _direction(*np.nan_to_num(step_km)), 0)
    period = series.period(born_s)
    age_s = series.start_s + period * SLOT_S - born_s
    near = np.zeros(len(bit), bool)
    for slot in range(1, _SLOTS_LOOKED_AT + 1):
        blocks = _blocks(marks, *np.nan_to_num(place_km + velocity_km_s * (age_s + slot * SLOT_S)))
        near |= marks[period - first_period + slot, *blocks] & bit != 0
    return near


def _direction_marks(series: Series, points: LinePoints, first_period: int, stop_period: int) -> np.ndarray:
    """(period, row, column): a bit for each direction in which a line runs through a block or one beside it."""
    grid = series.grid
    shape = np.array([grid.height * grid.aspect, grid.width]) * grid.step_km // _BLOCK_KM + 5
    marks = np.zeros((stop_period - first_period, *shape.astype(int)), np.uint16)
    period = series.period(points.time_s)
    used = np.isin(points.time_s, series.time_s) & (period >= first_period) & (period < stop_period)
    direction = _direction(points.along_x[used], points.along_y[used])
    bits = sum(1 << (direction + turn) % _DIRECTIONS for turn in (-1, 0, 1))
    blocks = _blocks(marks, points.x_km[used], points.y_km[used])
    np.bitwise_or.at(marks, (period[used] - first_period, *blocks), np.asarray(bits, np.uint16))
    for axis in (1, 2):
        marks = marks | np.roll(marks, 1, axis) | np.roll(marks, -1, axis)
    return marks


def _blocks(marks: np.ndarray, x_km: np.ndarray, y_km: np.ndarray) -> list[np.ndarray]:
    """Rows and columns. Two blocks of margin lie around the grid, of which the outer stands for everything beyond."""
    return [
        (km / _BLOCK_KM + 2).clip(0, size - 1).astype(int)
        for km, size in zip((y_km, x_km), marks.shape[1:], strict=True)
    ]


def _direction(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.rint(np.arctan2(y, x) / np.pi * _DIRECTIONS).astype(int) % _DIRECTIONS
