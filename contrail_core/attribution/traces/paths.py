"""The likeliest path of each flight's contrail through its strip, if it left one.

First the drift across the trace is chosen for every station, from all frames at once. Then the line is followed from
frame to frame, where it may bend away from that steady drift.
"""

from typing import NamedTuple

import numpy as np

from contrail_core.attribution.traces.strips import EVIDENCE_UNIT, OFFSETS, REACH_KM, SLOTS, Strips
from contrail_core.base.compiling import compiled_loosely, helper, inlined
from contrail_core.base.frame import PROBABILITY_STEPS

DRIFT_STEP_M_S = 0.25
DRIFTS_M_S = np.arange(-24, 25) * DRIFT_STEP_M_S
RATIO_UNIT = 1 / 32  # of the log-likelihood ratios that `line_ratios` packs into a byte

# A line is brighter than what lies this far to either side of it.
_FLANK_KM = 5
# The log-likelihood ratio of a line against none in a cell is linear in the two ridges, within limits.
_PER_EVIDENCE, _PER_PROBABILITY, _WITHOUT_RIDGE = 1.3, 2.0, -0.5
_LEAST_RATIO, _GREATEST_RATIO = -1.0, 2.5
# A cell counts by how likely a contrail of its age is to show. A line that is there before the aircraft counts against.
_AGES_S = np.array([-1200.0, -1.0, 0.0, 600.0, 2400.0, 4800.0, 7200.0])
_AGE_WEIGHTS = np.array([-0.3, -0.5, 0.3, 1.0, 1.0, 0.5, 0.15])
_DRIFT_CHANGE_M_S = 0.22  # from one station to the next
_LARGEST_CHANGE = 3  # in steps of drift
_STATIONS_PER_DRIFT = 2.0  # so many stations share one draw from the prior
_START_COST = 3.0  # of a contrail's beginning along the flight
# How far a line may lie from where it is expected after the frame before, and from its course at the last station.
_SLACK_KM, _SLACK_SIGMA_KM, _KINK_SIGMA_KM = 3, 1.5, 0.6
_WIDEST_KM = 16.0
_MEMORY = 0.9  # of a bend, from one frame to the next


class Prior(NamedTuple):
    """Where a contrail is expected, before its own strip is looked at."""

    drift_m_s: np.ndarray  # for each station, across its trace
    spread_m_s: np.ndarray
    shift_km: np.ndarray  # for each cell: the part of the image's misplacement that lies across the trace


class Paths(NamedTuple):
    drift_m_s: np.ndarray  # for each station
    log_ratio: np.ndarray  # for each station: of a contrail with that drift against none
    present: np.ndarray  # for each station: whether the likeliest path has a contrail there
    offset_km: np.ndarray  # for each cell


@compiled_loosely
def line_ratios(evidence: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """For each cell and offset, the log-likelihood ratio of a line along the trace against none, in RATIO_UNIT."""
    ratios = np.empty(evidence.shape, np.int8)
    signal = np.empty(OFFSETS + 2 * _FLANK_KM, np.float32)
    for station in range(len(evidence)):
        for slot in range(SLOTS):
            for offset in range(OFFSETS):
                signal[offset + _FLANK_KM] = evidence[station, slot, offset] * (
                    _PER_EVIDENCE * EVIDENCE_UNIT
                ) + probability[station, slot, offset] * (_PER_PROBABILITY / PROBABILITY_STEPS)
            signal[:_FLANK_KM], signal[-_FLANK_KM:] = signal[_FLANK_KM], signal[-_FLANK_KM - 1]
            for offset in range(OFFSETS):
                middle = offset + _FLANK_KM
                line = (signal[middle - 1] + 2 * signal[middle] + signal[middle + 1]) / 4
                flanks = (signal[offset] + signal[offset + 2 * _FLANK_KM]) / 2
                ratio = min(max(_WITHOUT_RIDGE + line - flanks / 2, _LEAST_RATIO), _GREATEST_RATIO)
                ratios[station, slot, offset] = np.rint(ratio / RATIO_UNIT)
    return ratios


def find_paths(strips: Strips, ratios: np.ndarray, prior: Prior) -> Paths:
    """`ratios` are those of `line_ratios`, less what other flights explain."""
    count = len(strips.flight)
    paths = Paths(np.zeros(count), np.zeros(count), np.zeros(count, bool), np.zeros((count, SLOTS), np.float32))
    weights = (np.interp(strips.age_s, _AGES_S, _AGE_WEIGHTS) * strips.seen * RATIO_UNIT).astype(np.float32)
    edges = np.append(np.flatnonzero(np.diff(strips.segment, prepend=-1)), count)
    _find_paths(strips, ratios, weights, prior, _log_prior(prior), edges, paths)
    return paths


def _log_prior(prior: Prior) -> np.ndarray:
    """(station, drift). Student's t, since now and then the wind is far more wrong than expected."""
    drift_m_s, spread_m_s = (values.astype(np.float32)[:, None] for values in (prior.drift_m_s, prior.spread_m_s))
    departure = (DRIFTS_M_S.astype(np.float32) - drift_m_s) / spread_m_s
    return np.log(1 + departure**2 / 5) * (-3 / _STATIONS_PER_DRIFT)


@compiled_loosely
def _find_paths(
    strips: Strips,
    ratios: np.ndarray,
    weights: np.ndarray,
    prior: Prior,
    all_scores: np.ndarray,
    edges: np.ndarray,
    paths: Paths,
) -> None:
    """`all_scores` come as the log prior of each drift at each station, and gain the log-likelihood ratios."""
    for segment in range(len(edges) - 1):
        start, stop = edges[segment], edges[segment + 1]
        rows = slice(start, stop)
        scores = all_scores[rows]
        _add_log_ratios(ratios[rows], weights[rows], prior.shift_km[rows], strips.age_s[rows], scores)
        drift, paths.present[start:stop] = _best_drifts(scores)
        for station in range(start, stop):
            paths.log_ratio[station] = scores[station - start, drift[station - start]]
        paths.drift_m_s[start:stop] = _smoothed(DRIFTS_M_S[drift])
        _follow_bends(strips, ratios, prior, start, stop, paths)


@compiled_loosely
def line_widths_km(strips: Strips, offset_km: np.ndarray, stations: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """For some cells, the full width at half maximum of the evidence across the path, or else of the mask."""
    widths_km = np.empty(len(stations), np.float32)
    for n in range(len(stations)):
        station, slot = stations[n], slots[n]
        if strips.evidence[station, slot].any():
            widths_km[n] = _half_maximum_width_km(strips.evidence[station, slot], offset_km[station, slot])
        else:
            widths_km[n] = _half_maximum_width_km(strips.probability[station, slot], offset_km[station, slot])
    return widths_km


@inlined
def _half_maximum_width_km(profile: np.ndarray, offset_km: float) -> float:
    half, width_km = across(profile, offset_km) / 2, 0.0
    if half <= 0:
        return np.nan
    for step_km in (-0.5, 0.5):
        reach_km = step_km / 2
        while abs(reach_km) < _WIDEST_KM / 2 and across(profile, offset_km + reach_km) > half:
            reach_km, width_km = reach_km + step_km, width_km + abs(step_km)
    return width_km


@inlined
def across(profile: np.ndarray, offset_km: float) -> float:
    """A cell's profile at an offset, interpolated; zero beyond the strip."""
    place = offset_km + REACH_KM
    if not 0 <= place < OFFSETS - 1:
        return 0.0
    below = int(place)
    return profile[below] + (place - below) * (float(profile[below + 1]) - profile[below])


@helper
def _add_log_ratios(
    ratios: np.ndarray, weights: np.ndarray, shift_km: np.ndarray, age_s: np.ndarray, scores: np.ndarray
) -> None:
    """To the score of each drift, add what `across` gives at the offset that it leads to in each slot.

    That is done in short loops, which the processor takes several drifts at once.
    """
    drifts, beyond = len(DRIFTS_M_S), np.float32(OFFSETS - 1)
    value, slope = np.zeros(OFFSETS, np.float32), np.zeros(OFFSETS, np.float32)  # the last stands for beyond the strip
    below, ratio = np.empty(drifts, np.uint32), np.empty(drifts, np.float32)
    for station in range(len(scores)):
        for slot in range(SLOTS):
            weight = weights[station, slot]
            if weight == 0:
                continue
            for offset in range(OFFSETS - 1):
                value[offset] = ratios[station, slot, offset]
                slope[offset] = np.float32(ratios[station, slot, offset + 1]) - np.float32(
                    ratios[station, slot, offset]
                )
            middle, age_ks = np.float32(shift_km[station, slot] + REACH_KM), np.float32(age_s[station, slot] / 1000)
            for drift in range(drifts):
                place = middle + np.float32(DRIFTS_M_S[drift]) * age_ks
                place = min(place, beyond) if place >= 0 else beyond
                below[drift], ratio[drift] = np.int32(place), place - np.floor(place)
            for drift in range(drifts):
                ratio[drift] = value[below[drift]] + ratio[drift] * slope[below[drift]]
            least = np.float32(-np.inf if weight > 0 else 0)
            for drift in range(drifts):
                scores[station, drift] += weight * max(ratio[drift], least)


@helper
def _best_drifts(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Viterbi along the flight. A station's state is a drift, and whether there is a contrail.

    Only the totals are kept on the way out. The way back works out which step led to each that it passes.
    """
    (stations, drifts), switch = scores.shape, np.float32(_START_COST / 2)
    total = np.zeros((stations + 1, 2, drifts), np.float32)
    total[0, 1] = -switch
    entering = np.full(drifts + 2 * _LARGEST_CHANGE, -np.inf, np.float32)
    for station in range(stations):
        for present in range(2):
            same, switched, after = total[station, present], total[station, 1 - present], total[station + 1, present]
            for drift in range(drifts):
                entering[drift + _LARGEST_CHANGE] = max(same[drift], switched[drift] - switch)
            # Without a contrail the drift still wanders, so that a path keeps its course across a gap.
            weight = np.float32(1 if present else 0.1)
            for drift in range(drifts):
                best = np.float32(-np.inf)
                for step in range(2 * _LARGEST_CHANGE + 1):
                    value = entering[drift + step] - _change_cost(step - _LARGEST_CHANGE)
                    best = value if value > best else best
                after[drift] = best + scores[station, drift] * weight
    present, drift = divmod(total[stations].argmax(), drifts)
    path, on = np.zeros(stations, np.int64), np.zeros(stations, np.bool_)
    for station in range(stations - 1, -1, -1):
        path[station], on[station] = drift, present
        same, switched, best = total[station, present], total[station, 1 - present], np.float32(-np.inf)
        for other in range(max(drift - _LARGEST_CHANGE, 0), min(drift + _LARGEST_CHANGE + 1, drifts)):
            value = max(same[other], switched[other] - switch) - _change_cost(other - path[station])
            if value > best:
                best, drift = value, other
        present ^= switched[drift] - switch > same[drift]
    return path, on


@inlined
def _change_cost(steps: int) -> np.float32:
    return np.float32((steps * (DRIFT_STEP_M_S / _DRIFT_CHANGE_M_S)) ** 2 / 2)


@helper
def _follow_bends(strips: Strips, ratios: np.ndarray, prior: Prior, start: int, stop: int, paths: Paths) -> None:
    """Frame by frame, the line near where the steady drift and the bends so far would put it."""
    bend_km = np.zeros(stop - start)
    for period in range(strips.first_period[start], strips.first_period[stop - 1] + SLOTS):
        first = start + np.searchsorted(strips.first_period[start:stop], period - SLOTS, "right")
        last = start + np.searchsorted(strips.first_period[start:stop], period, "right")
        scores = np.empty((last - first, 2 * _SLACK_KM + 1), np.float32)
        for station in range(first, last):
            slot = period - strips.first_period[station]
            steady_km = prior.shift_km[station, slot] + paths.drift_m_s[station] * strips.age_s[station, slot] / 1000
            if strips.age_s[station, slot] < 600:
                bend_km[station - start] = 0
            bend_km[station - start] *= _MEMORY
            paths.offset_km[station, slot] = expected_km = steady_km + bend_km[station - start]
            for step_km in range(-_SLACK_KM, _SLACK_KM + 1):
                ratio = across(ratios[station, slot], expected_km + step_km) * RATIO_UNIT * strips.seen[station, slot]
                scores[station - first, step_km + _SLACK_KM] = ratio - (step_km / _SLACK_SIGMA_KM) ** 2 / 2
        steps_km = _smoothed(_best_steps(scores) - float(_SLACK_KM))
        for station in range(first, last):
            paths.offset_km[station, period - strips.first_period[station]] += steps_km[station - first]
            bend_km[station - start] += steps_km[station - first]


@helper
def _best_steps(scores: np.ndarray) -> np.ndarray:
    """Viterbi along the flight, over whole kilometres across it. Overwrites `scores` with the totals."""
    path = np.zeros(len(scores), np.int64)
    for station in range(1, len(scores)):
        for state in range(2 * _SLACK_KM + 1):
            scores[station, state] += _best_before(scores[station - 1], state)[0]
    for station in range(len(scores) - 1, -1, -1):
        is_last = station == len(scores) - 1
        path[station] = scores[station].argmax() if is_last else _best_before(scores[station], path[station + 1])[1]
    return path


@inlined
def _best_before(totals: np.ndarray, state: int) -> tuple[np.float32, int]:
    """The best total from which a state is reached, and the state that has it."""
    best, best_state = np.float32(-np.inf), state
    for kink_km in range(-2, 3):
        if 0 <= state + kink_km <= 2 * _SLACK_KM:
            value = totals[state + kink_km] - np.float32((kink_km / _KINK_SIGMA_KM) ** 2 / 8)
            best, best_state = (value, state + kink_km) if value > best else (best, best_state)
    return best, best_state


@helper
def _smoothed(values: np.ndarray) -> np.ndarray:
    smooth = np.empty(len(values))
    for n in range(len(values)):
        smooth[n] = (values[max(n - 1, 0)] + 2 * values[n] + values[min(n + 1, len(values) - 1)]) / 4
    return smooth
