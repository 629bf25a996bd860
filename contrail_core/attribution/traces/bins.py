"""Find the points of one frame that lie near a place, by sorting them into squares on the map."""

from typing import NamedTuple

import numpy as np

from contrail_core.base.compiling import inlined


class Bins(NamedTuple):
    """Points sorted by frame, and by the row and column of their square. Frames are numbered from zero."""

    order: np.ndarray  # where each stood before
    column: np.ndarray
    row_start: np.ndarray  # (frame, row or one more): the first point of each
    top_km: float
    side_km: float


def sort_into_bins(frame: np.ndarray, x_km: np.ndarray, y_km: np.ndarray, side_km: float) -> Bins:
    top_km = float(y_km.min(initial=0))
    row, column = (np.floor(km / side_km).astype(np.int64) for km in (y_km.astype(float) - top_km, x_km.astype(float)))
    frames, rows = frame.max(initial=0) + 1, row.max(initial=0) + 2
    row += frame * rows
    order = ((row << 32) + column).argsort(kind="stable")
    row_start = row[order].searchsorted(np.arange(frames * rows)).reshape(frames, rows)
    return Bins(order, column[order], row_start, top_km, float(side_km))


@inlined
def near_in_row(bins: Bins, frame: int, x_km: float, y_km: float, rows_on: int) -> tuple[int, int]:
    """The start and stop of the sorted points in three squares of a row. With `rows_on` at -1, 0 and 1, that gives the
    nine squares around a place, and so every point within `side_km` of it."""
    row, column = int(np.floor((y_km - bins.top_km) / bins.side_km)) + rows_on, int(np.floor(x_km / bins.side_km))
    if not (0 <= frame < len(bins.row_start) and 0 <= row < bins.row_start.shape[1] - 1):
        return 0, 0
    start, end = bins.row_start[frame, row], bins.row_start[frame, row + 1]
    start = stop = start + np.searchsorted(bins.column[start:end], column - 1)
    while stop < end and bins.column[stop] <= column + 1:
        stop += 1
    return start, stop
