"""Lay the blind lines over the contrails that the search found, and cut each line where its flight changes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from contrail_core.attribution.scene import best_rows
from contrail_core.attribution.traces.bins import Bins, near_in_row, sort_into_bins
from contrail_core.attribution.traces.courses import run_numbers
from contrail_core.attribution.traces.screening import SAMPLE_KM, LinePoints
from contrail_core.base.compiling import as_records, compiled

NOBODY = -1
CELL_REACH_KM = 9.0  # from any point of a course to the middle of a cell
_FARTHEST_ACROSS_KM = 3.0
_SMALLEST_COSINE = np.cos(np.radians(15))
_SHORTEST_PIECE_KM = 20.0
_SHORTEST_GAP_KM = 40.0  # within one contrail's line: the search lost it there, and the detector did not


class Pairs(NamedTuple):
    """Row numbers of points that lie beside each other in one frame, and run the same way."""

    first: np.ndarray
    second: np.ndarray
    across_km: np.ndarray


def pair_points(first: LinePoints | pd.DataFrame, second: pd.DataFrame, reach_km: float) -> Pairs:
    """Of points within `reach_km` of each other. Both have the `time_s`, place and direction that LinePoints have."""
    times_s = np.sort(pd.unique(second["time_s"].to_numpy()))
    one, other = (
        as_records(
            np.float32,
            frame=pd.Index(times_s).get_indexer(each.time_s),
            **{name: np.asarray(getattr(each, name), np.float32) for name in ("x_km", "y_km", "along_x", "along_y")},
        )
        for each in (first, second)
    )
    bins = sort_into_bins(other.frame, other.x_km, other.y_km, reach_km)
    other = other.take(bins.order).view(np.recarray)
    room = 8 * len(one)  # what is not written to takes no memory
    while True:
        pairs = Pairs(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.float32))
        if (count := _find_pairs(one, other, bins, pairs)) <= room:
            return Pairs(*(column[:count] for column in pairs))
        room = count


@compiled
def _find_pairs(first: np.ndarray, second: np.ndarray, bins: Bins, pairs: Pairs) -> int:
    """Fills `pairs`, and returns how many there are, which may be more than they have room for."""
    count = 0
    for n, a in enumerate(first):
        for rows_on in range(-1, 2):
            start, stop = near_in_row(bins, a.frame, a.x_km, a.y_km, rows_on)
            for m in range(start, stop):
                b = second[m]
                x_km, y_km = a.x_km - b.x_km, a.y_km - b.y_km
                across_km, cosine = (
                    abs(y_km * b.along_x - x_km * b.along_y),
                    a.along_x * b.along_x + a.along_y * b.along_y,
                )
                beside = abs(cosine) > _SMALLEST_COSINE and across_km < _FARTHEST_ACROSS_KM
                if beside and x_km**2 + y_km**2 <= bins.side_km**2:
                    if count < len(pairs.first):
                        pairs.first[count], pairs.second[count], pairs.across_km[count] = n, bins.order[m], across_km
                    count += 1
    return count


def contrail_of_points(lines: LinePoints, courses: pd.DataFrame, pairs: Pairs) -> np.ndarray:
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


def _nearest(owner: np.ndarray, known: np.ndarray, line: np.ndarray, direction: str) -> np.ndarray:
    """The last known owner before each point of a line, or the next after it."""
    return pd.Series(owner, dtype=float).where(known).groupby(line).transform(direction).fillna(NOBODY).to_numpy(int)
