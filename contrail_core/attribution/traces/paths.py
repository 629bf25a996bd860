"""The likeliest path of each flight's contrail through its strip, if it left one.

First the drift across the trace is chosen for every stretch, from all frames at once. Then the line is followed from
frame to frame, where it may bend away from that steady drift.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from contrail_core.attribution.traces.stretches import with_neighbours
from contrail_core.attribution.traces.strips import (
    EVIDENCE_UNIT,
    OFFSETS,
    REACH_KM,
    SHARP_UP_TO_KM,
    SLOTS,
    Strips,
    across,
)
from contrail_core.base.compiling import compiled_loosely, inlined
from contrail_core.base.frame import PROBABILITY_STEPS

_DRIFT_STEP_M_S = 0.25
_DRIFTS_M_S = np.arange(-30, 31, dtype=np.float32) * _DRIFT_STEP_M_S

_FLANK_PIXELS = 5 / SHARP_UP_TO_KM  # a line is brighter than what lies this far to either side of it
_FARTHEST_FLANK_KM = 10
# The log-likelihood ratio of a line against none in a cell is linear in the two ridges, within limits.
_PER_EVIDENCE, _PER_PROBABILITY, _WITHOUT_RIDGE = 1.3, 2.0, -0.5
_LEAST_RATIO, _GREATEST_RATIO = -1.0, 2.5
# A cell counts by how likely a contrail of its age is to show. A line that is there before the aircraft counts against.
_AGES_S = np.array([-1200.0, -1.0, 0.0, 600.0, 2400.0, 4800.0, 7200.0])
_AGE_WEIGHTS = np.array([-0.3, -0.5, 0.3, 1.0, 1.0, 0.6, 0.25])
_DRIFT_CHANGE_M_S = 0.22  # from one stretch to the next
_STRETCHES_PER_DRIFT = 2.0  # so many stretches share one draw from the prior
_PRESENT_FROM = 3.0  # the log ratio of three stretches together
# How far a line may lie from where it is expected after the frame before, and from its course at the last stretch.
_SLACK_KM, _SLACK_SIGMA_KM, _KINK_SIGMA_KM = np.arange(-3, 4, dtype=np.float32), 1.5, 1.2
_KINK_COSTS = (np.arange(-2, 3) / _KINK_SIGMA_KM) ** 2 / 2
_MEMORY = 0.9  # of a bend, from one frame to the next
_WIDEST_KM = 16.0


class Prior(NamedTuple):
    """Where a contrail is expected, before its own strip is looked at."""

    drift_m_s: np.ndarray  # for each stretch, across its trace
    spread_m_s: np.ndarray
    shift_km: np.ndarray  # for each cell: the part of the image's misplacement that lies across the trace


class Paths(NamedTuple):
    drift_m_s: np.ndarray  # for each stretch
    log_ratio: np.ndarray  # for each stretch: of a contrail with that drift against none
    present: np.ndarray  # for each stretch: whether the likeliest path has a contrail there
    offset_km: np.ndarray  # for each cell


def line_ratios(strips: Strips) -> np.ndarray:
    """For each cell and offset, the log-likelihood ratio of a line along the trace against none."""
    signal = strips.evidence * np.float32(_PER_EVIDENCE * EVIDENCE_UNIT)
    signal += strips.probability * np.float32(_PER_PROBABILITY / PROBABILITY_STEPS)
    flanks_km = np.rint(_FLANK_PIXELS * strips.pixel_km.clip(SHARP_UP_TO_KM)).clip(max=_FARTHEST_FLANK_KM)
    for flank_km in np.unique(flanks_km):
        taps = np.pad(np.pad([1, 2, 1], int(flank_km) - 2), 1, constant_values=-1) / 4
        ridge = ndimage.correlate1d(np.eye(OFFSETS, dtype=np.float32), taps, mode="nearest")
        alike = flanks_km == flank_km
        signal[alike] = (signal[alike].reshape(-1, OFFSETS) @ ridge).reshape(-1, SLOTS, OFFSETS)
    signal += np.float32(_WITHOUT_RIDGE)
    signal[~strips.seen] = 0
    return signal.clip(_LEAST_RATIO, _GREATEST_RATIO, out=signal)


def find_paths(strips: Strips, ratios: np.ndarray, prior: Prior) -> Paths:
    """`ratios` are those of `line_ratios`, less what other flights explain."""
    weights = (np.interp(strips.age_s, _AGES_S, _AGE_WEIGHTS) * strips.seen).astype(np.float32)
    scores = _log_prior(prior) + _log_ratios(ratios, weights, prior.shift_km, strips.age_s)
    # A gap in a contrail counts little against a drift, so that a path keeps its course across it.
    changes = np.arange(-3, 4) * _DRIFT_STEP_M_S / _DRIFT_CHANGE_M_S
    best = _viterbi(np.maximum(scores, scores / 10), strips.segment, changes**2 / 2)
    log_ratio, drift_m_s = scores[np.arange(len(best)), best], _smoothed(_DRIFTS_M_S[best], strips.segment)
    present = with_neighbours(log_ratio.clip(0), strips.segment).sum(axis=0) >= _PRESENT_FROM
    steady_km = prior.shift_km + drift_m_s[:, None] * strips.age_s / 1000
    return Paths(drift_m_s, log_ratio, present & (log_ratio > 0), _with_bends(strips, ratios, steady_km))


def line_widths_km(profile: np.ndarray, path_km: np.ndarray) -> np.ndarray:
    """For some cells, the full width at half maximum of their `profile` of evidence across the path."""
    step_km = 0.5
    half, reaches_km = across(profile, path_km) / 2, np.arange(step_km / 2, _WIDEST_KM / 2, step_km)
    sides = ([across(profile, path_km + way * km) > half for km in reaches_km] for way in (-1, 1))
    return np.where(half > 0, step_km * sum(np.logical_and.accumulate(it).sum(axis=0) for it in sides), np.nan)


def _log_prior(prior: Prior) -> np.ndarray:
    """(stretch, drift). Student's t, since now and then the wind is far more wrong than expected."""
    drift_m_s, spread_m_s = (values.astype(np.float32)[:, None] for values in (prior.drift_m_s, prior.spread_m_s))
    return np.log1p(((_DRIFTS_M_S - drift_m_s) / spread_m_s) ** 2 / 5) * (-3 / _STRETCHES_PER_DRIFT)


@compiled_loosely
def _log_ratios(ratios: np.ndarray, weights: np.ndarray, shift_km: np.ndarray, age_s: np.ndarray) -> np.ndarray:
    """(stretch, drift): the weighted sum of the ratios at the offsets to which the drift leads in each slot."""
    scores = np.zeros((len(ratios), len(_DRIFTS_M_S)), np.float32)
    for stretch in range(len(ratios)):
        for slot in range(SLOTS):
            profile, weight = ratios[stretch, slot], weights[stretch, slot]
            for drift in range(len(_DRIFTS_M_S) if weight else 0):
                ratio = _ratio_at(profile, shift_km[stretch, slot] + _DRIFTS_M_S[drift] * age_s[stretch, slot] * 0.001)
                if weight > 0 or ratio > 0:
                    scores[stretch, drift] += weight * ratio
    return scores


def _with_bends(strips: Strips, ratios: np.ndarray, steady_km: np.ndarray) -> np.ndarray:
    """Frame by frame, the line near where the steady drift and the bends so far would put it."""
    offset_km, bend_km = steady_km.astype(np.float32), np.zeros(len(steady_km), np.float32)
    for period in range(strips.first_period.min(), strips.first_period.max() + SLOTS):
        (stretch,) = np.nonzero((strips.first_period <= period) & (period < strips.first_period + SLOTS))
        slot, segment = period - strips.first_period[stretch], strips.segment[stretch]
        bend_km[stretch] *= _MEMORY * (strips.age_s[stretch, slot] >= 600)
        scores = _slack_scores(ratios, stretch, slot, offset_km[stretch, slot] + bend_km[stretch])
        bend_km[stretch] += _smoothed(_SLACK_KM[_viterbi(scores, segment, _KINK_COSTS)], segment)
        offset_km[stretch, slot] += bend_km[stretch]
    return offset_km


@compiled_loosely
def _slack_scores(ratios: np.ndarray, stretch: np.ndarray, slot: np.ndarray, expected_km: np.ndarray) -> np.ndarray:
    """(cell, _SLACK_KM): the ratio there, less the cost of lying so far from the expected offset."""
    scores = np.empty((len(stretch), len(_SLACK_KM)), np.float32)
    for cell in range(len(stretch)):
        for step in range(len(_SLACK_KM)):
            found = _ratio_at(ratios[stretch[cell], slot[cell]], expected_km[cell] + _SLACK_KM[step])
            scores[cell, step] = found - (_SLACK_KM[step] / _SLACK_SIGMA_KM) ** 2 / 2
    return scores


@inlined
def _ratio_at(profile: np.ndarray, offset_km: float) -> float:
    """Interpolated; zero beyond the strip."""
    place = REACH_KM + offset_km
    if not 0 <= place < OFFSETS - 1:
        return 0.0
    below = int(place)
    return profile[below] + (place - below) * (profile[below + 1] - profile[below])


@compiled_loosely
def _viterbi(scores: np.ndarray, segment: np.ndarray, change_costs: np.ndarray) -> np.ndarray:
    """The best state of each stretch. The middle one of the `change_costs` is that of keeping a state."""
    (stretches, states), reach = scores.shape, len(change_costs) // 2
    totals, came_from = np.empty((stretches, states), np.float32), np.empty((stretches, states), np.int8)
    for stretch in range(stretches):
        goes_on = stretch > 0 and segment[stretch] == segment[stretch - 1]
        for state in range(states):
            best = -np.inf if goes_on else 0.0
            for before in range(max(state - reach, 0), min(state + reach + 1, states) if goes_on else 0):
                total = totals[stretch - 1, before] - change_costs[before - state + reach]
                if total > best:
                    best, came_from[stretch, state] = total, before
            totals[stretch, state] = best + scores[stretch, state]
    path = np.empty(stretches, np.int64)
    for stretch in range(stretches - 1, -1, -1):
        if stretch + 1 < stretches and segment[stretch + 1] == segment[stretch]:
            path[stretch] = came_from[stretch + 1, path[stretch + 1]]
        else:
            path[stretch] = totals[stretch].argmax()
    return path


def _smoothed(values: np.ndarray, segment: np.ndarray) -> np.ndarray:
    """Each stretch trades a quarter with each of its neighbours."""
    traded, smooth = (values[1:] - values[:-1]) * (segment[1:] == segment[:-1]) / 4, values.copy()
    smooth[:-1] += traded
    smooth[1:] -= traded
    return smooth
