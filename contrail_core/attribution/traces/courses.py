"""From judged cells to contrails, and to the course of each in every frame as a string of close points."""

import numpy as np
import pandas as pd

from contrail_core.attribution.traces.stations import STATION_S
from contrail_core.base.settings import Settings

POINTS_IN_CELL = 4
_LEAST_VISIBILITY = 0.2
_FEWEST_CELLS = 2  # in a row, in one frame
_LONGEST_BREAK_S = 3 * STATION_S  # of flight, within one contrail


def named_cells(cells: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """The cells that are sure enough, by flight, frame and time of flight, with a number for each `contrail` and for
    each `course`: an unbroken run of one contrail's cells in one frame."""
    sure = (cells["right"] >= settings.attribution.min_confidence) & (cells["shows"] >= _LEAST_VISIBILITY)
    cells = cells[sure].sort_values(["flight", "image", "born_s"], ignore_index=True)
    course = run_numbers(cells["flight"], cells["image"], cells["born_s"] / STATION_S - cells.index)
    cells = cells.assign(course=course)[np.bincount(course)[course] >= _FEWEST_CELLS].reset_index(drop=True)
    flown = cells[["flight", "born_s"]].sort_values(["flight", "born_s"])
    starts = (flown["flight"].diff() != 0) | (flown["born_s"].diff() > _LONGEST_BREAK_S)
    return cells.assign(contrail=starts.cumsum() - 1)


def course_points(cells: pd.DataFrame) -> pd.DataFrame:
    """POINTS_IN_CELL rows for each named cell, with most of its columns, on the line that joins the cells' middles."""
    share = np.tile((np.arange(POINTS_IN_CELL) + 0.5) / POINTS_IN_CELL - 0.5, len(cells))
    cell, course = np.arange(len(cells)).repeat(POINTS_IN_CELL), cells["course"].to_numpy()
    towards = np.sign(share).astype(int)
    # At a course's end, the line from the cell on the other side is carried on.
    at_end = np.append(course, -1)[cell + towards] != course[cell]
    other = cell + np.where(at_end, -towards, towards)
    points = cells.drop(columns=["flight", "log_ratio"]).iloc[cell].reset_index(drop=True)
    for name in ("x_km", "y_km", "offset_km", "born_s", "age_s"):
        values = cells[name].to_numpy()
        points[name] = values[cell] + (share * (other - cell)).astype(values.dtype) * (values[other] - values[cell])
    points["length_km"] /= POINTS_IN_CELL
    return points[points["age_s"] > 0].reset_index(drop=True)


def run_numbers(*keys: pd.Series | np.ndarray) -> np.ndarray:
    """Counts from zero, and goes up wherever any of the keys differs from the row before."""
    changes = np.zeros(len(keys[0]), bool)
    for key in map(np.asarray, keys):
        changes[1:] |= key[1:] != key[:-1]
    return changes.cumsum()
