"""From judged cells to contrails, and to the course of each in every frame as a string of close points."""

import numpy as np
import pandas as pd

from contrail_core.attribution.selection import select
from contrail_core.attribution.traces.cutting import CELL_REACH_KM, pair_points, run_numbers
from contrail_core.attribution.traces.stretches import STRETCH_S
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings

POINTS_IN_CELL = 4
_LEAST_VISIBILITY = 0.2
_FEWEST_CELLS = 2  # in a row, in one frame
_LONGEST_BREAK_S = 3 * STRETCH_S  # of flight, within one contrail
# Where two flights' contrails are one and the same line in nearly every frame, only one of them is named.
_SAME_LINE_KM = 2.0
_SAME_SHARE = 0.7  # of a contrail's cells


def named_cells(cells: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """The cells that are sure enough, by flight, frame and time of flight, with a number for each `contrail` and for
    each `course`: an unbroken run of one contrail's cells in one frame."""
    sure = (cells["right"] >= settings.attribution.min_confidence) & (cells["shows"] >= _LEAST_VISIBILITY)
    cells = cells[sure].sort_values(["flight", "image", "born_s"], ignore_index=True)
    course = run_numbers(cells["flight"], cells["image"], cells["born_s"] / STRETCH_S - cells.index)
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


def choose_among_rivals(named: pd.DataFrame, settings: Settings, ledger: Ledger) -> pd.DataFrame:
    """The cells of `named_cells` whose contrails the integer programme keeps: those expected to show in most cells."""
    if named.empty or not settings.attribution.use_exclusion:
        return named
    contrail, pairs = named["contrail"].to_numpy(), pair_points(named, named, CELL_REACH_KM)
    on_another = (pairs.across_km < _SAME_LINE_KM) & (contrail[pairs.first] != contrail[pairs.second])
    shared = pd.DataFrame({"cell": pairs.first, "contrail": contrail[pairs.first], "rival": contrail[pairs.second]})
    shared = shared[on_another].drop_duplicates().groupby(["contrail", "rival"], as_index=False).size()
    same = shared[shared["size"] >= _SAME_SHARE * np.bincount(contrail)[shared["contrail"]]]
    rule, member = np.arange(len(same)).repeat(2), same[["contrail", "rival"]].to_numpy().ravel()
    scores = np.bincount(contrail, named["shows"])
    chosen, _ = select(scores, rule, member, settings.attribution.solver_time_limit_s, ledger)
    return named[chosen[contrail]].reset_index(drop=True)
