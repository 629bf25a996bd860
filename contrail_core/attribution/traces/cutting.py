"""Lay the blind lines over the contrails that the search found, and cut each line where its flight changes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from contrail_core.attribution.scene import best_rows
from contrail_core.attribution.traces.screening import SAMPLE_KM, LinePoints
from contrail_core.detection.pixels import quick_tree

NOBODY = -1
CELL_REACH_KM = 9.0  # from any point of a course to the middle of a cell
_FARTHEST_ACROSS_KM = 3.0
_SMALLEST_COSINE = np.cos(np.radians(15))
_SHORTEST_PIECE_KM = 20.0
_SHORTEST_PART_KM, _CLEAR_FROM = 12.0, 0.8  # of a piece; the probability that its contrail shows, if it is there
_SHORTEST_GAP_KM = 40.0  # within one contrail's line: the search lost it there, and the detector did not


class PointPairs(NamedTuple):
    """Row numbers of points that lie beside each other in one frame, and run the same way."""

    first: np.ndarray
    second: np.ndarray
    across_km: np.ndarray


def pair_points(first: LinePoints | pd.DataFrame, second: LinePoints | pd.DataFrame, reach_km: float) -> PointPairs:
    """Of points within `reach_km` of each other. Both have the `time_s`, place and direction that LinePoints have."""
    (one, one_along), (other, other_along) = (
        (np.column_stack([each.x_km, each.y_km, each.time_s * reach_km]), np.column_stack([each.along_x, each.along_y]))
        for each in (first, second)
    )
    close = quick_tree(one).sparse_distance_matrix(quick_tree(other), reach_km, output_type="ndarray")
    (x_km, y_km, _), along = (one[close["i"]] - other[close["j"]]).T, other_along[close["j"]]
    across_km, cosine = np.abs(y_km * along[:, 0] - x_km * along[:, 1]), (one_along[close["i"]] * along).sum(axis=1)
    (beside,) = np.nonzero((np.abs(cosine) > _SMALLEST_COSINE) & (across_km < _FARTHEST_ACROSS_KM))
    beside = beside[(close["i"] * len(other) + close["j"])[beside].argsort()]
    return PointPairs(close["i"][beside], close["j"][beside], across_km[beside])


def contrail_of_points(lines: LinePoints, courses: pd.DataFrame, pairs: PointPairs) -> np.ndarray:
    """For each point of the lines, the contrail that it belongs to, or NOBODY. No piece of a line is very short."""
    contrail = courses["contrail"].to_numpy()[pairs.second]
    fit = courses["shows"].to_numpy()[pairs.second] * np.exp(-((pairs.across_km / _FARTHEST_ACROSS_KM) ** 2))
    # Of two contrails beside a point, it goes to the one that follows more of its line.
    support = pd.Series(fit).groupby([lines.line[pairs.first], contrail]).transform("sum").to_numpy()
    order = support.argsort(kind="stable")
    owner = np.full(len(lines.line), NOBODY)
    owner[pairs.first[order]] = contrail[order]

    piece = run_numbers(lines.line, owner)
    length_km = np.bincount(piece)[piece] * SAMPLE_KM
    before, after = (_nearest(owner, owner != NOBODY, lines.line, direction) for direction in ("ffill", "bfill"))
    owner = np.where((before == after) & (length_km < _SHORTEST_GAP_KM), before, owner)

    piece = run_numbers(lines.line, owner)
    length_km = np.bincount(piece)[piece] * SAMPLE_KM
    stands = length_km >= _SHORTEST_PIECE_KM
    stands[best_rows(lines.line, length_km)] = True
    standing = pd.Series(owner, dtype=float).where(stands).groupby(lines.line)
    return standing.ffill().fillna(standing.bfill()).to_numpy(int)


def cut_off_faint_parts(piece: np.ndarray, courses: pd.DataFrame) -> np.ndarray:
    """The pieces anew, cut where their contrail turns faint: a blurred line runs on beyond its contrail's end.

    `courses` has the `right` and `shows` beside some of the points, with those as its index.
    """
    is_clear = np.zeros(len(piece), bool)
    is_clear[courses.index] = courses["shows"] > _CLEAR_FROM * courses["right"]
    part = run_numbers(piece, is_clear)
    stands = np.bincount(part)[part] * SAMPLE_KM >= _SHORTEST_PART_KM
    standing = pd.Series(is_clear, dtype=float).where(stands).groupby(piece)
    return run_numbers(piece, standing.ffill().fillna(standing.bfill()).fillna(0))


def _nearest(owner: np.ndarray, known: np.ndarray, line: np.ndarray, direction: str) -> np.ndarray:
    """The last known owner before each point of a line, or the next after it."""
    return pd.Series(owner, dtype=float).where(known).groupby(line).transform(direction).fillna(NOBODY).to_numpy(int)


def run_numbers(*keys: pd.Series | np.ndarray) -> np.ndarray:
    """Counts from zero, and goes up wherever any of the keys differs from the row before."""
    changes = np.zeros(len(keys[0]), bool)
    for key in map(np.asarray, keys):
        changes[1:] |= key[1:] != key[:-1]
    return changes.cumsum()
