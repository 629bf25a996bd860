"""Find the air that runs beside a contrail for which no flight is sure, and so may have made it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from contrail_core.attribution.traces.bins import Bins, near_in_row, sort_into_bins
from contrail_core.base.compiling import compiled, compiled_loosely
from contrail_core.base.frame import PROBABILITY_STEPS, UNSEEN, FrameResult
from contrail_core.base.geometry.geodesy import KM_PER_DEGREE, offset_km, to_earth_centred_m, wrap_longitude
from contrail_core.store.lines import centre_lines

SURE = 0.9  # the confidence from which a sighting casts no doubt on other flights
_IN_MASK = 0.5  # the probability from which a pixel counts as contrail
_SMALLEST_COSINE = np.cos(np.radians(20))  # between parallel strokes
_EXPLAINED_WITHIN_KM = 4.0
_SAMPLE_KM = 3.0
_RIDGE_REACH_PX = 3


class Strokes(NamedTuple):
    """Points on lines, as seen, with the direction of the line at each."""

    lon: np.ndarray
    lat: np.ndarray
    heading_rad: np.ndarray

    def take(self, rows: np.ndarray) -> "Strokes":
        return Strokes(*(values[rows] for values in self))


def unexplained_strokes(sightings: pd.DataFrame, image: FrameResult | None) -> Strokes:
    """One frame's sightings without a sure flight, and what its mask shows away from those with one."""
    sure = (sightings["flight_id"] != "") & ~(sightings["confidence"] < SURE)
    unsure = _along_lines(sightings[~sure])
    if image is None:
        return unsure
    ridges = _along_ridges(image)
    ridges = ridges.take(~runs_beside(ridges, _along_lines(sightings[sure]), np.array(_EXPLAINED_WITHIN_KM)))
    return Strokes(*map(np.append, unsure, ridges))


def runs_beside(strokes: Strokes, others: Strokes, within_km: np.ndarray) -> np.ndarray:
    """Whether each stroke has one of the others within its own distance of it, and roughly parallel."""
    if not (len(strokes.lon) and len(others.lon)):
        return np.zeros(len(strokes.lon), bool)
    ours, theirs = (
        np.column_stack([to_earth_centred_m(it.lon, it.lat) / 1000, it.heading_rad]) for it in (strokes, others)
    )
    # What is near in space is near along any two axes, of which the longest spread it best.
    x, y = np.argsort([np.ptp(theirs[:, axis]) for axis in range(3)])[1:]
    bins = sort_into_bins(np.zeros(len(theirs), int), theirs[:, x], theirs[:, y], within_km.max())
    return _any_beside(ours, theirs[bins.order], bins, x, y, np.full(len(ours), within_km, float))


@compiled
def _any_beside(ours: np.ndarray, theirs: np.ndarray, bins: Bins, x: int, y: int, within_km: np.ndarray) -> np.ndarray:
    """A row holds three coordinates and the heading. `theirs` are sorted into bins along the axes x and y."""
    beside = np.zeros(len(ours), np.bool_)
    for n in range(len(ours)):
        for rows_on in (0, -1, 1):
            start, stop = (0, 0) if beside[n] else near_in_row(bins, 0, ours[n, x], ours[n, y], rows_on)
            for m in range(start, stop):
                km2 = (
                    (ours[n, 0] - theirs[m, 0]) ** 2
                    + (ours[n, 1] - theirs[m, 1]) ** 2
                    + (ours[n, 2] - theirs[m, 2]) ** 2
                )
                if km2 <= within_km[n] ** 2 and abs(np.cos(ours[n, 3] - theirs[m, 3])) >= _SMALLEST_COSINE:
                    beside[n] = True
                    break
    return beside


def between(lon1: np.ndarray, lat1: np.ndarray, lon2: np.ndarray, lat2: np.ndarray) -> Strokes:
    """The middle and the direction of short steps."""
    east_km, north_km = offset_km(lon2, lat2, lon1, lat1)
    return Strokes(lon1 + wrap_longitude(lon2 - lon1) / 2, (lat1 + lat2) / 2, np.arctan2(east_km, north_km))


def _along_lines(sightings: pd.DataFrame) -> Strokes:
    lines = centre_lines(sightings)
    points, line = shapely.get_coordinates(shapely.segmentize(lines, _SAMPLE_KM / KM_PER_DEGREE), return_index=True)
    step = np.flatnonzero(np.diff(line) == 0)
    return between(*points[step].T, *points[step + 1].T)


def _along_ridges(image: FrameResult) -> Strokes:
    """The mask's pixels, each with the direction in which the probability around it is stretched."""
    packed = image.packed_probability
    marked = (packed >= int(_IN_MASK * PROBABILITY_STEPS)) & (packed != UNSEEN)
    rows, columns = np.divmod(np.flatnonzero(marked), packed.shape[1])
    # Half of the pixels, as on a chessboard, lie about as close together as the points on a line.
    rows, columns = (index[(rows + columns) % 2 == 0] for index in (rows, columns))
    across_rad = _steepest_directions_rad(packed, rows, columns)
    down, right = np.cos(across_rad) / 2, -np.sin(across_rad) / 2
    return between(*image.grid.lonlat(rows - down, columns - right), *image.grid.lonlat(rows + down, columns + right))


@compiled_loosely
def _steepest_directions_rad(packed: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Around some pixels, from the right towards down."""
    (height, width), last = packed.shape, 2 * _RIDGE_REACH_PX
    directions_rad, around = np.empty(len(rows)), np.empty((last + 1, last + 1))
    for n in range(len(rows)):
        for i in range(last + 1):
            row = packed[min(max(rows[n] + i - _RIDGE_REACH_PX, 0), height - 1)]
            for j in range(last + 1):
                value = row[min(max(columns[n] + j - _RIDGE_REACH_PX, 0), width - 1)]
                around[i, j] = 0 if value == UNSEEN else value
        # A line has slopes of both signs across it; doubling their angles makes them agree.
        cosines = sines = 0.0
        for i in range(last + 1):
            above, below = max(i - 1, 0), min(i + 1, last)
            for j in range(last + 1):
                before, after = max(j - 1, 0), min(j + 1, last)
                down = (around[below, j] - around[above, j]) / (below - above)
                right = (around[i, after] - around[i, before]) / (after - before)
                cosines, sines = cosines + right * right - down * down, sines + 2 * right * down
        directions_rad[n] = np.arctan2(sines, cosines) / 2
    return directions_rad
