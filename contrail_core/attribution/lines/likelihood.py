"""How likely a track is under each explanation: a listed flight, an unlisted one, a streak of cloud, or the ground.

A track is an array of line numbers in time order. Its hypotheses are one for each level, which an unlisted flight and
cloud share, then one for the GROUND, then one for each candidate flight of its first line.
"""

from typing import NamedTuple

import numpy as np

from contrail_core.attribution.lines.kalman import filters_type, predict, start, transition, update
from contrail_core.attribution.lines.motion import GROUND, RESIDUAL, fill_residuals, place
from contrail_core.attribution.parameters import LEVEL_STEP_M, LEVELS, Parameters
from contrail_core.base.compiling import compiled, helper, inlined

UNLISTED_AGES_S = np.geomspace(400, 18_000, 10)  # the ages at first sight that are tried for an unlisted flight
MOST_FOLLOWED = 10  # candidates of a track's first line, unless that is its only one
_FIRST_FLIGHT = GROUND + 1
_ROOM = _FIRST_FLIGHT + MOST_FOLLOWED
# Each field has a value for every hypothesis. The last five are what it makes of the line in hand.
_HYPOTHESES = np.dtype(
    [(name, filters_type(_ROOM)) for name in ("offset", "angle")]
    + [(name, "f8", _ROOM) for name in ("level", "weight")]
    + [(name, "f8", _ROOM) for name in ("along_km", "across_km", "angle_rad", "drift_variance", "turn_variance")],
    align=True,
)
_OVERLAP_KM = 4.0  # pieces of one contrail overlap by no more than a pixel or two
_ALONG_ERROR_KM_S = 0.004
_NEGLIGIBLE, _TINY = 1e-9, 1e-200


class Evidence(NamedTuple):
    """All that the likelihood reads. `model.gather_evidence` builds it, and names the fields of the records."""

    lines: np.recarray
    motion: np.recarray  # (line, level or GROUND): the corrected wind, and the variance of its error
    births: np.recarray  # (line, level): the densities of `unlisted` flights and of `cloud`
    unlisted_ages: np.ndarray  # (line, age): the probability of each of UNLISTED_AGES_S
    flights: np.recarray  # candidates in the order of their lines: see `alignment.flight_hypotheses`
    flights_start: np.ndarray  # where each line's candidates start
    persistence: np.recarray  # (frame, frames to the next sighting, or 0 for none): see `births.log_persistence`
    traces_sink_m_s: float


class Weights(NamedTuple):
    """Of several tracks: the log likelihood, and the share that each explanation has in it."""

    log_likelihood: np.ndarray
    listed: np.ndarray  # for each of `Evidence.flights`; zero where its line starts no track
    unlisted: np.ndarray  # (track, level)
    cloud: np.ndarray  # (track, level)
    ground: np.ndarray


@compiled
def weigh_tracks(
    members: np.ndarray, starts: np.ndarray, stops: np.ndarray, evidence: Evidence, p: Parameters
) -> Weights:
    """Eq. 18 for the tracks `members[start:stop]`."""
    size = len(starts)
    listed, unlisted = np.zeros(len(evidence.flights)), np.empty((size, LEVELS))
    found = Weights(np.empty(size), listed, unlisted, np.empty_like(unlisted), np.empty(size))
    for n in range(size):
        found.log_likelihood[n], shares = weigh(members[starts[n] : stops[n]], evidence, p)
        found.ground[n] = shares[GROUND]
        for level in range(LEVELS):
            unlisted[n, level], found.cloud[n, level] = shares[level], shares[level - LEVELS]
        for k in range(len(shares) - _FIRST_FLIGHT - LEVELS):
            listed[evidence.flights_start[members[starts[n]]] + k] = shares[_FIRST_FLIGHT + k]
    return found


@helper
def weigh(track: np.ndarray, evidence: Evidence, p: Parameters) -> tuple[float, np.ndarray]:
    """Eq. 18: a track's log likelihood, and the shares in it of each hypothesis and then of cloud at each level."""
    lines, first = evidence.lines, track[0]
    flights = evidence.flights[evidence.flights_start[first] : evidence.flights_start[first + 1]]
    count, room = _FIRST_FLIGHT + len(flights), np.zeros(1, _HYPOTHESES)
    hypotheses, shares = room[0], np.ones(count + LEVELS)
    for k in range(len(flights)):
        n = min(_FIRST_FLIGHT + k, _ROOM - 1)
        density = _start_at_formation(hypotheses, n, flights[k], lines[first], evidence.traces_sink_m_s, p)
        shares[_FIRST_FLIGHT + k] = flights[k].birth * density
    log_scale = lines[first].log_length_density + _ends(track, lines, p)[2]
    if len(track) > 1:
        assert count <= _ROOM
        for level in range(GROUND + 1):
            _start_at_level(hypotheses, level, lines[first], evidence.motion[first, level], p)
        log_scale += _follow(track, lines, evidence.motion, room, count, p)
        for n in range(count):
            shares[n] *= room[0].weight[n]

    # Factors that could overflow are taken relative to the largest, and widths relative to those of cloud.
    log_contrail, log_cloud, log_ground = _log_sightings(track, lines, evidence.persistence)
    log_largest, (log_cloud_widths, widths) = (
        max(log_contrail, log_cloud, log_ground),
        _widths(track, lines, flights, p),
    )
    as_contrail, as_cloud = np.exp(log_contrail - log_largest), np.exp(log_cloud - log_largest)
    unlisted_widths = 0.0
    for n in range(len(UNLISTED_AGES_S)):
        unlisted_widths += evidence.unlisted_ages[first, n] * widths[n]
    for level in range(LEVELS):
        shares[count + level] = shares[level] * evidence.births[first, level].cloud * as_cloud
        shares[level] *= evidence.births[first, level].unlisted * as_contrail * unlisted_widths
    shares[GROUND] *= lines[first].ground_birth * np.exp(log_ground - log_largest)
    for k in range(len(flights)):
        shares[_FIRST_FLIGHT + k] *= as_contrail * widths[len(UNLISTED_AGES_S) + k]
    return log_scale + log_largest + log_cloud_widths + np.log(_normalise(shares)), shares


@inlined
def _normalise(weights: np.ndarray) -> float:
    """Divide the weights by their sum, and return it."""
    total = _TINY
    for n in range(len(weights)):
        total += weights[n]
    for n in range(len(weights)):
        weights[n] *= 1 / total
    return total


@inlined
def _line_noise(line: np.record, p: Parameters) -> tuple[float, float]:
    """Eq. 4: the variances of a line's offset, in km2, and of its angle."""
    from_width_km = 0.0 if np.isnan(line.width_km) else p.noise_per_width * line.width_km
    offset_variance = (p.noise_km * line.pixel_elongation) ** 2 + from_width_km**2
    return offset_variance, offset_variance * (p.angle_noise / line.half_km) ** 2


@inlined
def _rate_variances(wind: np.record, p: Parameters) -> tuple[float, float]:
    """The steady variances of Eq. 5: of the drift across a line, and of its turning."""
    drift_variance = wind.drift_variance * p.drift_scale**2 + (wind.shear_km_s_m * p.height_error_m) ** 2
    return drift_variance, wind.turn_variance * p.turn_scale**2


@inlined
def _start_at_level(hypotheses: np.record, level: int, line: np.record, wind: np.record, p: Parameters) -> None:
    """Eq. 7 without a flight: the filters start where the first line is."""
    hypotheses.level[level], hypotheses.weight[level] = level, 1.0
    (offset_noise, angle_noise), (drift_variance, turn_variance) = _line_noise(line, p), _rate_variances(wind, p)
    start(hypotheses.offset, level, offset_noise, drift_variance)
    start(hypotheses.angle, level, angle_noise, turn_variance)


@inlined
def _start_at_formation(
    hypotheses: np.record, n: int, flight: np.record, line: np.record, traces_sink_m_s: float, p: Parameters
) -> float:
    """Eq. 7 for a listed flight: the filters start from zero at formation. Returns the density of the first line."""
    offset, angle, age_s = hypotheses.offset, hypotheses.angle, flight.age_s
    below_trace_m = (p.sinking_m_s - traces_sink_m_s) * age_s
    hypotheses.level[n] = min(max(flight.level - below_trace_m / LEVEL_STEP_M, 0.0), LEVELS - 1)
    hypotheses.weight[n], (drift_variance, turn_variance) = 1.0, _rate_variances(flight, p)
    start(offset, n, (p.start_noise_km * line.pixel_elongation) ** 2, drift_variance)
    start(angle, n, (p.start_turn_km / line.half_km) ** 2 + p.start_turn_rad**2, turn_variance)
    predict(offset, n, transition(age_s, p.drift_memory_s), drift_variance)
    predict(angle, n, transition(age_s, p.turn_memory_s), turn_variance)
    offset_noise, angle_noise = _line_noise(line, p)
    offset_km = flight.offset_km + flight.shear_km_s_m * below_trace_m * age_s / 2
    angle_rad = flight.angle_rad - p.turn_trust * flight.turned_rad
    return update(offset, n, offset_km, offset_noise) * update(angle, n, angle_rad, angle_noise)


@helper
def _follow(
    track: np.ndarray, lines: np.ndarray, motion: np.ndarray, room: np.ndarray, count: int, p: Parameters
) -> float:
    """Eqs. 5, 6, 8 and 9 over the later lines. Weights are rescaled at each, and the log of the scale is returned."""
    (back_km, front_km, _), log_scale = _ends(track, lines, p), 0.0
    hypotheses, by_level = room[0], np.empty(GROUND + 1, RESIDUAL)
    offset, angle = hypotheses.offset, hypotheses.angle
    for at in range(1, len(track)):
        a, b = track[at - 1], track[at]
        placement, elapsed_s = place(lines[a], lines[b]), lines[b].time_s - lines[a].time_s
        fill_residuals(by_level, lines, motion, a, b)
        _look_at_line(hypotheses, count, by_level, motion, b, elapsed_s, p)
        sense, new_frame = placement.sense, lines[a].frame != lines[b].frame
        last_back_km, last_front_km = (back_km, front_km) if sense > 0 else (-front_km, -back_km)
        back_km, front_km = last_back_km - sense * placement.along_km, last_front_km - sense * placement.along_km
        if new_frame:
            back_km, front_km, log_breaks = _ends(track[at:], lines, p)
            log_scale += log_breaks
        end_precision = 1 / (p.end_noise_km**2 + (_ALONG_ERROR_KM_S * elapsed_s) ** 2)
        offset_noise, angle_noise = _line_noise(lines[b], p)
        drifting, turning = transition(elapsed_s, p.drift_memory_s), transition(elapsed_s, p.turn_memory_s)
        for n in range(count):
            _move_along(offset, angle, n, hypotheses.along_km[n], p)
            predict(offset, n, drifting, hypotheses.drift_variance[n])
            predict(angle, n, turning, hypotheses.turn_variance[n])
            density = update(offset, n, hypotheses.across_km[n], offset_noise)
            density *= update(angle, n, hypotheses.angle_rad[n], angle_noise)
            offset.value[n], offset.rate[n] = sense * offset.value[n], sense * offset.rate[n]
            # Each end follows Student's t with two degrees of freedom.
            back = 2 + (sense * hypotheses.along_km[n] + back_km - last_back_km) ** 2 * end_precision
            front = 2 + (sense * hypotheses.along_km[n] + front_km - last_front_km) ** 2 * end_precision
            of_ends = end_precision / (back * front * np.sqrt(back * front))
            hypotheses.weight[n] *= density * (of_ends if new_frame else 1.0)
        log_scale += np.log(_normalise(hypotheses.weight))
    return log_scale


@inlined
def _look_at_line(
    hypotheses: np.record,
    count: int,
    by_level: np.ndarray,
    motion: np.ndarray,
    line: int,
    elapsed_s: float,
    p: Parameters,
) -> None:
    """Each hypothesis rises or sinks on its way to the next line, and takes the residuals and the wind of its level."""
    for n in range(count):
        if hypotheses.weight[n] < _NEGLIGIBLE:
            hypotheses.weight[n] = 0.0
            continue
        level = hypotheses.level[n]
        if n != GROUND:
            risen_m = (motion[line, np.uint32(level + 0.5)].rise_m_s - p.sinking_m_s) * elapsed_s
            hypotheses.level[n] = min(max(level + risen_m / LEVEL_STEP_M, 0.0), LEVELS - 1)
            level = (level + hypotheses.level[n]) / 2
        hypotheses.along_km[n], hypotheses.across_km[n], hypotheses.angle_rad[n] = _between_levels(by_level, level)
        wind = motion[line, np.uint32(level + 0.5)]
        hypotheses.drift_variance[n], hypotheses.turn_variance[n] = _rate_variances(wind, p)


@inlined
def _between_levels(by_level: np.ndarray, level: float) -> tuple[float, float, float]:
    below, above, share = by_level[int(level)], by_level[min(int(level) + 1, GROUND)], level - int(level)
    return (
        below.along_km + share * (above.along_km - below.along_km),
        below.across_km + share * (above.across_km - below.across_km),
        below.angle_rad + share * (above.angle_rad - below.angle_rad),
    )


@inlined
def _move_along(offset: np.record, angle: np.record, n: int, along_km: float, p: Parameters) -> None:
    """Eq. 8: the next line shows another part of the contrail, so the filters move along to its middle."""
    bending_variance = (p.curvature_per_km * along_km) ** 2
    offset.value[n] += angle.value[n] * along_km
    offset.rate[n] += angle.rate[n] * along_km
    offset.variance[n] += (angle.variance[n] + bending_variance / 4) * along_km**2
    offset.rate_variance[n] += angle.rate_variance[n] * along_km**2
    angle.variance[n] += bending_variance


@inlined
def _ends(track: np.ndarray, lines: np.ndarray, p: Parameters) -> tuple[float, float, float]:
    """Eq. 9: the outer ends of the pieces in a track's first frame, in km along the first, and the breaks' density."""
    first = lines[track[0]]
    back_km, front_km, covered_km, pieces = -first.half_km, first.half_km, 2 * first.half_km, 1
    while pieces < len(track) and lines[track[pieces]].frame == first.frame:
        piece = lines[track[pieces]]
        middle_km = place(first, piece).along_km
        back_km, front_km = min(back_km, middle_km - piece.half_km), max(front_km, middle_km + piece.half_km)
        covered_km, pieces = covered_km + 2 * piece.half_km, pieces + 1
    log_density, span_km = -np.log1p(p.broken_odds), front_km - back_km
    if pieces > 1:
        each_break = p.broken_odds / (1 + p.broken_odds) / span_km / (p.piece_gap_km + _OVERLAP_KM)
        gap_km = span_km - covered_km
        log_density += (pieces - 1) * np.log(each_break) - max(gap_km / p.piece_gap_km, -gap_km / _OVERLAP_KM)
    return back_km, front_km, log_density


@inlined
def _log_sightings(track: np.ndarray, lines: np.ndarray, persistence: np.ndarray) -> tuple[float, float, float]:
    """Eqs. 11 and 17: of being seen in just these frames and with these scores, as a contrail, cloud and ground."""
    contrail = cloud = ground = 0.0
    for at in range(len(track)):
        line, is_last = lines[track[at]], at + 1 == len(track)
        frames_on = 0 if is_last else min(lines[track[at + 1]].frame - line.frame, persistence.shape[1] - 1)
        contrail += line.score_log_ratio / len(track)
        if frames_on or is_last:
            step = persistence[line.frame, frames_on]
            contrail, cloud, ground = contrail + step.contrail, cloud + step.cloud, ground + step.ground
    return contrail, cloud, ground


@helper
def _widths(track: np.ndarray, lines: np.ndarray, flights: np.ndarray, p: Parameters) -> tuple[float, np.ndarray]:
    """Eq. 10: widths scatter log-normally about one that grows with age, or for cloud does not.

    Returns the log density for cloud, and against it the density at each of UNLISTED_AGES_S and for each flight.
    """
    ages = len(UNLISTED_AGES_S) + len(flights)
    sums = np.zeros((4, ages))
    first_age_s, squares, products, loadings = sums[0], sums[1], sums[2], sums[3]
    for n in range(ages):
        first_age_s[n] = UNLISTED_AGES_S[n] if n < len(UNLISTED_AGES_S) else flights[n - len(UNLISTED_AGES_S)].age_s
    count = cloud_squares = cloud_sum = 0.0
    for line in track:
        width_km, since_s = lines[line].width_km, lines[line].time_s - lines[track[0]].time_s
        if np.isnan(width_km):
            continue
        misfit = np.log(width_km / p.streak_width_km)
        count, cloud_squares, cloud_sum = count + 1, cloud_squares + misfit**2, cloud_sum + misfit
        for n in range(len(first_age_s)):
            per_km = 1 / (p.first_width_km + p.spreading_km_s * (first_age_s[n] + since_s))
            misfit, loading = np.log(width_km * per_km), 1 - 0.5 * p.first_width_km * per_km
            squares[n] += misfit**2
            products[n] += misfit * loading
            loadings[n] += loading**2
    noise, densities = p.width_noise**2 + 0.01, np.empty(ages)
    cloud_misfit, cloud_breadth = _width_terms(cloud_squares, cloud_sum, count, noise, p.streak_width_spread**2)
    for n in range(ages):
        misfit, breadth = _width_terms(squares[n], products[n], loadings[n], noise, p.width_spread**2)
        densities[n] = np.exp(min((cloud_misfit - misfit) / 2, 200.0)) * np.sqrt(cloud_breadth / breadth)
    return -(cloud_misfit + count * np.log(noise) + np.log(cloud_breadth)) / 2, densities


@inlined
def _width_terms(squares: float, products: float, loadings: float, noise: float, spread: float) -> tuple[float, float]:
    """The squared Mahalanobis distance of a track's widths, and what `spread` multiplies the determinant by."""
    return (squares - spread * products**2 / (noise + spread * loadings)) / noise, 1 + spread * loadings / noise
