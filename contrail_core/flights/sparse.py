"""Tell tracks whose positions are many minutes apart by their nature, as reports and flight plans are, from gaps.

All functions take positions sorted by aircraft and time. They set `bridged_s`, the longest step that is interpolated.
"""

import numpy as np
import pandas as pd

from contrail_core.base.settings.traffic import LONGEST_BRIDGE_S, TrafficSettings
from contrail_core.flights.cleaning import long_steps_in_flight, steps_at_cruise
from contrail_core.read.traffic.positions import FAR_APART_S, SPARSE_SHARE

_ON_TIME = 0.12  # a report may be a minute late in ten
_SURELY_TIMED = 5  # steps on time; a flight plan may have fewer by chance, and then a long leg
_BRIDGED_INTERVALS = 2.2  # one report may be lacking; any more is silence


def mark_sparse_table(positions: np.ndarray, settings: TrafficSettings) -> np.ndarray:
    """For one table, which may later be outnumbered by others. Only what is beyond doubt is marked."""
    if (np.diff(positions["time_ms"]) > 1000 * FAR_APART_S).sum() < 3:
        return positions
    positions = _mark_reports(positions, settings)
    is_step, long_steps = _unmarked_steps(positions, settings)
    is_sparse = len(long_steps) > max(2, is_step.sum() / 2)
    return _marked(positions, is_sparse * settings.max_sparse_gap_s, settings)


def mark_sparse(positions: np.ndarray, settings: TrafficSettings) -> np.ndarray:
    """Aircraft that report at intervals; the others if long steps are common, or else those that have little else."""
    positions = _mark_reports(positions, settings)
    is_step, long_steps = _unmarked_steps(positions, settings)
    aircraft = positions["aircraft"]
    size = aircraft.max(initial=0) + 1
    count, long_count = (np.bincount(aircraft[:-1][chosen], minlength=size) for chosen in (is_step, long_steps))
    is_sparse = (len(long_steps) > SPARSE_SHARE * is_step.sum()) | ((long_count > 2) & (long_count > count / 2))
    return _marked(positions, (is_sparse & (count > 0))[aircraft] * settings.max_sparse_gap_s, settings)


def _mark_reports(positions: np.ndarray, settings: TrafficSettings) -> np.ndarray:
    """Aircraft of whose long steps most follow another of the same length."""
    _, long_steps = _unmarked_steps(positions, settings)
    aircraft = positions["aircraft"][long_steps]
    seconds = (positions["time_ms"][long_steps + 1] - positions["time_ms"][long_steps]) / 1000
    on_time = 1 + np.flatnonzero((np.diff(long_steps) == 1) & (np.abs(seconds[1:] / seconds[:-1] - 1) < _ON_TIME))
    if len(on_time) < 2:
        return positions
    intervals = pd.Series(seconds[on_time]).groupby(aircraft[on_time]).agg(["median", "size"])
    is_regular = intervals["size"] >= np.maximum(np.bincount(aircraft)[intervals.index] / 2, 2)
    longest_s = (_BRIDGED_INTERVALS * intervals["median"]).where(intervals["size"] >= _SURELY_TIMED, np.inf)
    bridged_s = longest_s[is_regular].reindex(positions["aircraft"], fill_value=0).to_numpy()
    return _marked(positions, np.minimum(bridged_s, settings.max_sparse_gap_s), settings)


def _unmarked_steps(positions: np.ndarray, settings: TrafficSettings) -> tuple[np.ndarray, np.ndarray]:
    """Of the aircraft that have no mark yet: whether each step is at cruise, and the numbers of the long ones."""
    aircraft = positions["aircraft"]
    is_step = steps_at_cruise(positions, settings) & ~np.isin(aircraft[1:], aircraft[positions["bridged_s"] > 0])
    return is_step, long_steps_in_flight(positions, is_step, max(FAR_APART_S, settings.max_gap_s))


def _marked(positions: np.ndarray, bridged_s: float | np.ndarray, settings: TrafficSettings) -> np.ndarray:
    if not np.any(is_longer := bridged_s > settings.max_gap_s):
        return positions
    marked = positions.copy()
    is_new = is_longer & (positions["bridged_s"] == 0)
    marked["bridged_s"] = np.where(is_new, np.minimum(bridged_s, LONGEST_BRIDGE_S), positions["bridged_s"])
    return marked
