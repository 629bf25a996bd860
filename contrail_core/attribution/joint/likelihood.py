"""How likely a track is under each explanation: a listed flight, an unlisted one, a streak of cloud, or the ground.

Each explanation that fixes a height gets two Kalman filters, for the line's offset and its angle against the wind's
prediction. Both drift at a rate that changes slowly. A listed flight's filters start from zero at formation; the others
start at the first sighting. Innovations follow Student's t, so that one bad line does not decide.
"""

from typing import NamedTuple

import numpy as np

from contrail_core.advection.compiling import compiled, helper, inlined
from contrail_core.attribution.joint.motion import (
    HALF,
    LEVEL_STEP_M,
    LEVELS,
    RISE,
    STILL,
    TIME,
    WIDTH,
    departure,
    relate,
)
from contrail_core.attribution.joint.parameters import Parameters

# Where each explanation stands among a track's shares. Listed flights follow, in the order of the first line's origins.
UNLISTED, STREAK, GROUND, LISTED = 0, LEVELS, 2 * LEVELS, 2 * LEVELS + 1
# Columns of `Evidence.origins`: a candidate flight's birth rate, and the line's departure from its corrected trace.
RATE, LEVEL, AGE, STEP, ANGLE, DRIFT_DOUBT, TURN_DOUBT, SHEAR = range(8)
AGE_NODES_S = np.geomspace(400, 18_000, 10)  # the ages tried for an unlisted flight
_LINE_T = 0.3796067  # Student's t with five degrees of freedom, at zero
_OVERLAP_KM = 4.0  # pieces of one contrail overlap by no more than a pixel or two
_SLIDE_ERROR_KM_S = 0.004
_FILTERS = LEVELS + 1
_TINY = 1e-200


class Evidence(NamedTuple):
    shapes: np.ndarray  # see `shapes_of`
    frame: np.ndarray
    motion: np.ndarray  # as in `Winds`, corrected by the learnt error
    doubt: np.ndarray  # (line, level or STILL): variances of drift and turn, and the shear
    births: np.ndarray  # (line, explanation up to LISTED): new tracks a frame, km2 and radian
    unlisted_ages: np.ndarray  # (line, age node), adding up to one
    origin_starts: np.ndarray  # a line's rows of `origins`
    origins: np.ndarray
    log_length: np.ndarray  # the density of a new line's length
    log_next: np.ndarray  # (contrail | streak | still, frame, frames to the next sighting, or 0 for none)
    traces_sink_m_s: float


@helper
def weigh(track: np.ndarray, evidence: Evidence, p: Parameters) -> tuple[float, np.ndarray]:
    """The logarithm of a track's likelihood, summed over all explanations, and each one's share of the sum."""
    shapes, first = evidence.shapes, track[0]
    origins = evidence.origins[evidence.origin_starts[first] : evidence.origin_starts[first + 1]]
    state, weight, start = _start_filters(shapes, evidence.doubt, first, origins, evidence.traces_sink_m_s, p)
    log_total = evidence.log_length[first] + _follow(track, evidence, state, weight, p)
    log_contrail, log_streak, log_still = _log_persistence(track, evidence.frame, evidence.log_next)
    log_best = max(log_contrail, log_streak, log_still)

    streak_width = _log_widths(track, shapes, -1.0, p)
    unlisted_width = 0.0
    for node in range(len(AGE_NODES_S)):
        ratio = np.exp(min(_log_widths(track, shapes, AGE_NODES_S[node], p) - streak_width, 200.0))
        unlisted_width += evidence.unlisted_ages[first, node] * ratio
    contrail, streak = np.exp(log_contrail - log_best), np.exp(log_streak - log_best)
    shares, births = np.zeros(LISTED + len(origins)), evidence.births
    for level in range(LEVELS):
        shares[UNLISTED + level] = births[first, UNLISTED + level] * weight[level] * contrail * unlisted_width
        shares[STREAK + level] = births[first, STREAK + level] * weight[level] * streak
    shares[GROUND] = births[first, GROUND] * weight[STILL] * np.exp(log_still - log_best) + _TINY
    for n in range(len(origins)):
        if weight[_FILTERS + n] > 0:
            width = np.exp(min(_log_widths(track, shapes, origins[n, AGE], p) - streak_width, 200.0))
            shares[LISTED + n] = origins[n, RATE] * start[n] * weight[_FILTERS + n] * contrail * width
    total = _normalise(shares)
    return log_total + log_best + streak_width + np.log(total), shares


@compiled
def weigh_all(
    members: np.ndarray, starts: np.ndarray, which: np.ndarray, evidence: Evidence, p: Parameters
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`weigh` for some tracks: the logarithms, the shares up to LISTED, and a share for each row of the origins."""
    logs, others, listed = np.empty(len(which)), np.empty((len(which), LISTED)), np.zeros(len(evidence.origins))
    for n, track in enumerate(which):
        logs[n], shares = weigh(members[starts[track] : starts[track + 1]], evidence, p)
        row = evidence.origin_starts[members[starts[track]]]
        for k in range(len(shares)):
            if k < LISTED:
                others[n, k] = shares[k]
            else:
                listed[row + k - LISTED] = shares[k]
    return logs, others, listed


@inlined
def _normalise(weights: np.ndarray) -> float:
    """Divide by the sum, and return it. Loops compile much faster than array expressions."""
    total = _TINY
    for weight in weights:
        total += weight
    for n in range(len(weights)):
        weights[n] /= total
    return total


@inlined
def _noise(shapes: np.ndarray, line: int, p: Parameters) -> tuple[float, float]:
    """Variances of a line's offset and angle."""
    width_km = shapes[line, WIDTH]
    offset = p.noise_km**2 + (0.0 if np.isnan(width_km) else (p.noise_per_width * width_km) ** 2)
    return offset, offset * (p.angle_noise / shapes[line, HALF]) ** 2


@inlined
def _memory(dt: float, memory_s: float) -> tuple[float, float, float]:
    """For a rate that is an Ornstein-Uhlenbeck process: the share of it that is kept, the time for which it acts,
    and the variance that its changes add to its integral, for unit variance."""
    x = max(dt, 0.0) / memory_s
    kept = np.exp(-x)
    return kept, memory_s * (1 - kept), memory_s**2 * max(2 * x - 3 + 4 * kept - kept * kept, 0.0)


@inlined
def _filter(
    state: np.ndarray, n: int, at: int, memory: tuple[float, float, float], doubt: float, seen: float, noise: float
) -> tuple[float, float]:
    """Predict and update the five numbers from state[n, at]: value, rate and their covariance. The value is then
    counted from what was seen. Returns t and s, where the innovation's density is `_LINE_T / sqrt(s) / t ** 3`."""
    kept, acts_s, added = memory
    value, rate = state[n, at] + acts_s * state[n, at + 1], kept * state[n, at + 1]
    xx, xv, vv = state[n, at + 2], state[n, at + 3], state[n, at + 4]
    xx += acts_s * (2 * xv + acts_s * vv) + doubt * added
    xv = kept * (xv + acts_s * vv) + doubt * acts_s * (1 - kept)
    vv = kept * kept * vv + doubt * (1 - kept * kept)
    innovation, spread = seen - value, xx + noise
    t = 1 + innovation * innovation / (5 * spread)
    gain = 1 / (xx + noise * max(1.0, t * (5 / 6)))
    state[n, at], state[n, at + 1] = (xx * gain - 1) * innovation, rate + xv * gain * innovation
    state[n, at + 2], state[n, at + 3], state[n, at + 4] = xx - xx * xx * gain, xv - xx * xv * gain, vv - xv * xv * gain
    return t, spread


@helper
def _start_filters(
    shapes: np.ndarray, doubt: np.ndarray, first: int, origins: np.ndarray, traces_sink_m_s: float, p: Parameters
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The filters after the first line, their weights, and for each flight the density of that line."""
    size = _FILTERS + len(origins)
    state, start = np.zeros((size, 11)), np.empty(len(origins))
    offset_noise, angle_noise = _noise(shapes, first, p)
    for level in range(_FILTERS):
        state[level, 2], state[level, 7], state[level, 10] = offset_noise, angle_noise, level
        state[level, 4] = doubt[first, level, 0] * p.drift_scale**2 + (doubt[first, level, 2] * p.height_error_m) ** 2
        state[level, 9] = doubt[first, level, 1] * p.turn_scale**2
    for k in range(len(origins)):
        n, age_s = _FILTERS + k, origins[k, AGE]
        drift = origins[k, DRIFT_DOUBT] * p.drift_scale**2 + (origins[k, SHEAR] * p.height_error_m) ** 2
        turn = origins[k, TURN_DOUBT] * p.turn_scale**2
        state[n, 2], state[n, 4], state[n, 9] = p.start_noise_km**2, drift, turn
        sunk_m = (p.sinking_m_s - traces_sink_m_s) * age_s
        state[n, 10] = min(max(origins[k, LEVEL] - sunk_m / LEVEL_STEP_M, 0.0), LEVELS - 1)
        step_km = origins[k, STEP] + origins[k, SHEAR] * sunk_m * age_s / 2
        t0, s0 = _filter(state, n, 0, _memory(age_s, p.drift_memory_s), drift, step_km, offset_noise)
        t1, s1 = _filter(state, n, 5, _memory(age_s, p.turn_memory_s), turn, origins[k, ANGLE], angle_noise)
        start[k] = _LINE_T**2 / (np.sqrt(s0 * s1) * (t0 * t1) ** 3)
    return state, np.ones(size), start


@inlined
def _extent(
    track: np.ndarray, at: int, shapes: np.ndarray, frame: np.ndarray, p: Parameters
) -> tuple[float, float, float]:
    """The ends of all pieces of the frame from track[at], along the first, and the log density of the breaks."""
    line = track[at]
    low, high, length, stop = -shapes[line, HALF], shapes[line, HALF], 2 * shapes[line, HALF], at + 1
    while stop < len(track) and frame[track[stop]] == frame[line]:
        along_km, half_km = relate(shapes, line, track[stop])[0], shapes[track[stop], HALF]
        low, high, length, stop = (
            min(low, along_km - half_km),
            max(high, along_km + half_km),
            length + 2 * half_km,
            stop + 1,
        )
    breaks, log_density = stop - at - 1, -np.log1p(p.broken_odds)
    if breaks:
        gap_km = high - low - length
        log_density += breaks * np.log(
            p.broken_odds / (1 + p.broken_odds) / (high - low) / (p.piece_gap_km + _OVERLAP_KM)
        )
        log_density -= max(gap_km / p.piece_gap_km, -gap_km / _OVERLAP_KM)
    return low, high, log_density


@helper
def _follow(track: np.ndarray, evidence: Evidence, state: np.ndarray, weight: np.ndarray, p: Parameters) -> float:
    """Run all filters over the later lines. Weights are rescaled at each, and the scale's logarithm is returned."""
    shapes, frame, motion, doubt = evidence.shapes, evidence.frame, evidence.motion, evidence.doubt
    low, high, log_scale = _extent(track, 0, shapes, frame, p)
    moved = np.empty((_FILTERS, 3))
    for at in range(1, len(track)):
        a, b = track[at - 1], track[at]
        dt, relation, new_frame = shapes[b, TIME] - shapes[a, TIME], relate(shapes, a, b), frame[a] != frame[b]
        for level in range(_FILTERS):
            moved[level, 0], moved[level, 1], moved[level, 2] = departure(motion, a, b, level, dt, relation)
        sign = relation[4]
        low, high = (low, high) if sign > 0 else (-high, -low)
        new_low, new_high = low - sign * relation[0], high - sign * relation[0]
        if new_frame:
            new_low, new_high, log_breaks = _extent(track, at, shapes, frame, p)
            log_scale += log_breaks
        end_variance = p.end_noise_km**2 + (_SLIDE_ERROR_KM_S * dt) ** 2
        offset_noise, angle_noise = _noise(shapes, b, p)
        drift_memory, turn_memory = _memory(dt, p.drift_memory_s), _memory(dt, p.turn_memory_s)
        for n in range(len(weight)):
            if weight[n] < 1e-9:
                weight[n] = 0.0
                continue
            height = state[n, 10]
            if n != STILL:
                risen = (motion[b, int(height + 0.5), RISE] - p.sinking_m_s) * dt / LEVEL_STEP_M
                state[n, 10] = min(max(height + risen, 0.0), LEVELS - 1)
                height = (height + state[n, 10]) / 2
            below, nearest = int(height), int(height + 0.5)
            share, above = height - below, min(below + 1, STILL)
            slide_km = moved[below, 0] + share * (moved[above, 0] - moved[below, 0])
            step_km = moved[below, 1] + share * (moved[above, 1] - moved[below, 1])
            turn_rad = moved[below, 2] + share * (moved[above, 2] - moved[below, 2])
            # Line b shows another part of the contrail, so the state moves along to its middle.
            bending = (p.curvature_per_km * slide_km) ** 2
            state[n, 0] += state[n, 5] * slide_km
            state[n, 1] += state[n, 6] * slide_km
            state[n, 2] += (state[n, 7] + bending / 4) * slide_km**2
            state[n, 4] += state[n, 9] * slide_km**2
            state[n, 7] += bending
            drift = doubt[b, nearest, 0] * p.drift_scale**2 + (doubt[b, nearest, 2] * p.height_error_m) ** 2
            t0, s0 = _filter(state, n, 0, drift_memory, drift, step_km, offset_noise)
            t1, s1 = _filter(state, n, 5, turn_memory, doubt[b, nearest, 1] * p.turn_scale**2, turn_rad, angle_noise)
            state[n, 0] *= sign
            state[n, 1] *= sign
            # Each end follows Student's t with two degrees of freedom.
            ends = 1.0
            if new_frame:
                low_km, high_km = sign * slide_km + new_low - low, sign * slide_km + new_high - high
                ends = ((2 + low_km**2 / end_variance) * (2 + high_km**2 / end_variance)) ** 3 * end_variance**2
            weight[n] *= _LINE_T**2 / (np.sqrt(s0 * s1 * ends) * (t0 * t1) ** 3)
        log_scale += np.log(_normalise(weight))
        low, high = new_low, new_high
    return log_scale


@inlined
def _log_persistence(track: np.ndarray, frame: np.ndarray, log_next: np.ndarray) -> tuple[float, float, float]:
    """Of being seen in just these frames, as a contrail, a streak and a still line."""
    contrail = streak = still = 0.0
    for at in range(len(track)):
        now = frame[track[at]]
        step = min(frame[track[at + 1]] - now, log_next.shape[2] - 1) if at + 1 < len(track) else 0
        if step or at + 1 == len(track):
            contrail += log_next[0, now, step]
            streak += log_next[1, now, step]
            still += log_next[2, now, step]
    return contrail, streak, still


@inlined
def _log_widths(track: np.ndarray, shapes: np.ndarray, first_age_s: float, p: Parameters) -> float:
    """Widths scatter log-normally around a width that grows with age, at a rate that each contrail has for itself.
    A negative age stands for no contrail, whose width does not grow."""
    count = squares = products = loads = 0.0
    for line in track:
        if not np.isnan(shapes[line, WIDTH]):
            expected_km, load = p.streak_width_km, 1.0
            if first_age_s >= 0:
                expected_km = p.first_width_km + p.spreading_km_s * (
                    first_age_s + shapes[line, TIME] - shapes[track[0], TIME]
                )
                load = 1 - 0.5 * p.first_width_km / expected_km
            residual = np.log(shapes[line, WIDTH] / expected_km)
            count, squares, products, loads = (
                count + 1,
                squares + residual**2,
                products + residual * load,
                loads + load**2,
            )
    noise, spread = p.width_noise**2 + 0.01, p.width_spread**2
    explained = spread * products**2 / (noise + spread * loads)
    return -((squares - explained) / noise + count * np.log(noise) + np.log1p(spread * loads / noise)) / 2
