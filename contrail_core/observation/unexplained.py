"""Find the air that runs beside a contrail for which no flight is sure, and so may have made it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from numpy.lib.stride_tricks import sliding_window_view

from contrail_core.base.frame import PROBABILITY_STEPS, UNSEEN, FrameResult
from contrail_core.base.geometry.geodesy import KM_PER_DEGREE, midpoint, offset_km, to_earth_centred_m
from contrail_core.detection.pixels import quick_tree
from contrail_core.store.lines import centre_lines

SURE = 0.9  # the confidence from which a sighting casts no doubt on other flights
_IN_MASK = 0.1  # the probability from which a pixel casts doubt; far too faint a streak to be named may be a contrail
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
    ours, theirs = (quick_tree(to_earth_centred_m(it.lon, it.lat) / 1000) for it in (strokes, others))
    pairs = ours.sparse_distance_matrix(theirs, within_km.max(), output_type="ndarray")
    is_parallel = np.abs(np.cos(strokes.heading_rad[pairs["i"]] - others.heading_rad[pairs["j"]])) >= _SMALLEST_COSINE
    is_near = pairs["v"] <= np.broadcast_to(within_km, ours.n)[pairs["i"]]
    return np.bincount(pairs["i"][is_near & is_parallel], minlength=ours.n) > 0


def _between(lon1: np.ndarray, lat1: np.ndarray, lon2: np.ndarray, lat2: np.ndarray) -> Strokes:
    """The middle and the direction of short steps."""
    east_km, north_km = offset_km(lon2, lat2, lon1, lat1)
    return Strokes(*midpoint(lon1, lat1, lon2, lat2), np.arctan2(east_km, north_km))


def _along_lines(sightings: pd.DataFrame) -> Strokes:
    lines = centre_lines(sightings)
    points, line = shapely.get_coordinates(shapely.segmentize(lines, _SAMPLE_KM / KM_PER_DEGREE), return_index=True)
    step = np.flatnonzero(np.diff(line) == 0)
    return _between(*points[step].T, *points[step + 1].T)


def _along_ridges(image: FrameResult) -> Strokes:
    """The mask's pixels, each with the direction in which the probability around it is stretched."""
    packed = image.packed_probability
    marked = (packed >= int(_IN_MASK * PROBABILITY_STEPS)) & (packed != UNSEEN)
    rows, columns = np.divmod(np.flatnonzero(marked), packed.shape[1])
    # Half of the pixels, as on a chessboard, lie about as close together as the points on a line.
    rows, columns = (index[(rows + columns) % 2 == 0] for index in (rows, columns))
    across_rad = _steepest_directions_rad(packed, rows, columns)
    down, right = np.cos(across_rad) / 2, -np.sin(across_rad) / 2
    return _between(*image.grid.lonlat(rows - down, columns - right), *image.grid.lonlat(rows + down, columns + right))


def _steepest_directions_rad(packed: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Around some pixels, from the right towards down."""
    around = sliding_window_view(np.pad(packed, _RIDGE_REACH_PX, "edge"), (2 * _RIDGE_REACH_PX + 1,) * 2)[rows, columns]
    down, right = np.gradient(np.where(around == UNSEEN, 0, around).astype(np.float32), axis=(1, 2))
    # A line has slopes of both signs across it; doubling their angles makes them agree.
    return np.arctan2((2 * right * down).sum((1, 2)), (right**2 - down**2).sum((1, 2))) / 2
