"""Remove positions that cannot be true. All functions take positions sorted by aircraft and time."""

import numpy as np

from contrail_core.base.geometry.geodesy import KM_PER_DEGREE
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.traffic import LONGEST_BRIDGE_S, TrafficSettings
from contrail_core.flights.resampling import expand_ranges
from contrail_core.read.traffic.losses import Losses
from contrail_core.read.traffic.positions import (
    ALOFT_M,
    FAR_APART_S,
    SLOWEST_PROGRESS_M_S,
    changes,
    keep,
    running_s,
    same_aircraft,
    steps,
)

POSITION_NOISE_M = 2000  # multilateration, and receivers' clocks that are a few seconds apart
ALTITUDE_NOISE_M = 150
_SPIKE_CLIMB_M_S = 10  # aircraft climb faster than this, but do not dive back at once
LONGEST_FAULT_ROWS = 10
_ROUNDS = 5
_SPOOFED_WITHIN_M = 40_000  # a spoofed receiver stands still or goes round in a small circle
_CIRCLING_S = 200  # at the lowest speed 10 km, which is less than a holding pattern takes
_LONGEST_SPOOF_S = 3_600
_JET_SPEED_M_S, _JETS_ABOVE_M = 200, 4_000


def drop_faults(positions: np.ndarray, settings: TrafficSettings, losses: Losses, ledger: Ledger) -> np.ndarray:
    """Remove positions that are too high, that no aircraft could have reached or kept to, and spikes in altitude."""

    def drop(positions: np.ndarray, faulty: np.ndarray, reason: str) -> np.ndarray:
        ledger.drop(f"traffic: {reason}", faulty.sum())
        losses.dropped[reason] += int(faulty.sum())
        return keep(positions, ~faulty)

    for reason in ("impossible altitude", "spoofed position", "impossible speed or climb"):
        losses.add(reason, 0, len(positions))
    positions = drop(positions, positions["altitude"] > settings.max_altitude_m, "impossible altitude")
    positions = drop(positions, _crawling(positions, settings) | _circling(positions, settings), "spoofed position")
    positions = drop(positions, _going_nowhere(positions, settings), "spoofed position")
    positions = drop(positions, _strays(positions, settings), "impossible speed or climb")
    positions = drop(positions, _detours(positions, settings), "spoofed position")
    return drop(positions, _altitude_spikes(positions, settings), "altitude spike")


def is_possible(before: np.ndarray, after: np.ndarray, settings: TrafficSettings) -> np.ndarray:
    seconds, climb_m = (after["time_ms"] - before["time_ms"]) / 1000, after["altitude"] - before["altitude"]
    reach_m = settings.max_speed_m_s * seconds + POSITION_NOISE_M
    # No degree is longer than at the equator, which settles most steps without trigonometry.
    degrees = np.sqrt((after["lon"] - before["lon"]) ** 2 + (after["lat"] - before["lat"]) ** 2)
    within_reach = 1000 * KM_PER_DEGREE * degrees <= reach_m
    unsure = np.flatnonzero(~within_reach)
    within_reach[unsure] = steps(before.take(unsure), after.take(unsure))[1] <= reach_m[unsure]
    return within_reach & (np.abs(climb_m) <= settings.max_climb_m_s * seconds + ALTITUDE_NOISE_M)


def is_continuous(positions: np.ndarray, settings: TrafficSettings) -> np.ndarray:
    """For each step: whether it joins positions of one aircraft without a long gap."""
    bridged_s = np.maximum(positions["bridged_s"][:-1], positions["bridged_s"][1:])
    longest_s = np.maximum(bridged_s, float(min(settings.max_gap_s, LONGEST_BRIDGE_S)))
    return same_aircraft(positions) & (np.diff(positions["time_ms"]) <= 1000 * longest_s)


def _pieces(positions: np.ndarray, settings: TrafficSettings) -> tuple[np.ndarray, ...]:
    """Cut at gaps and at jumps: each piece's first row and size, and whether a jump lies before it, and after it."""
    continuous = is_continuous(positions, settings)
    jump = continuous & ~is_possible(positions[:-1], positions[1:], settings)
    starts = np.flatnonzero(np.append(True, jump | ~continuous))
    cut = jump[starts[1:] - 1]
    return starts, np.diff(starts, append=len(positions)), np.append(False, cut), np.append(cut, False)


def _strays(positions: np.ndarray, settings: TrafficSettings) -> np.ndarray:
    """A short piece is at fault if the pieces that it was cut from are no shorter."""
    strays = np.zeros(len(positions), bool)
    for _ in range(_ROUNDS):
        _, sizes, cut_before, cut_after = _pieces(keep(positions, ~strays), settings)
        outvoted = (~cut_before | (np.roll(sizes, 1) >= sizes)) & (~cut_after | (np.roll(sizes, -1) >= sizes))
        if not (faulty := (cut_before | cut_after) & outvoted & (sizes <= LONGEST_FAULT_ROWS)).any():
            break
        strays[~strays] = np.repeat(faulty, sizes)
    return strays


def _crawling(positions: np.ndarray, settings: TrafficSettings) -> np.ndarray:
    """Three or more slow steps aloft that together make less way than the lowest speed would."""
    seconds, metres, _ = steps(positions[:-1], positions[1:])
    slow = same_aircraft(positions) & (seconds <= FAR_APART_S) & (metres < 2 * settings.min_speed_m_s * seconds)
    slow &= positions["altitude"][1:] >= ALOFT_M
    starts = np.flatnonzero(changes(slow))
    sizes = np.diff(starts, append=len(slow))
    seconds, metres, _ = steps(positions.take(starts), positions.take(starts + sizes))
    crawls = slow & np.repeat((sizes > 2) & (metres < settings.min_speed_m_s * seconds), sizes)
    return (np.append(crawls, False) | np.append(False, crawls))[: len(positions)]


def _circling(positions: np.ndarray, settings: TrafficSettings) -> np.ndarray:
    """Five minutes aloft, at whatever speed, in less room than an airliner needs to turn round."""
    time_s, first = running_s(positions), np.arange(len(positions))
    last = time_s.searchsorted(time_s + FAR_APART_S).clip(max=len(positions) - 1)
    lasts_s = time_s[last] - time_s
    first = first[(lasts_s >= FAR_APART_S) & (lasts_s < 2 * FAR_APART_S) & (positions["altitude"] >= ALOFT_M)]
    for sixths in range(6, 0, -1):
        later = positions.take(first + (last[first] - first) * sixths // 6)
        first = first[steps(positions.take(first), later)[1] < settings.min_speed_m_s * _CIRCLING_S]
    circling = np.zeros(len(positions), bool)
    circling[expand_ranges(first, last[first] + 1)[1]] = True
    return circling


def _going_nowhere(positions: np.ndarray, settings: TrafficSettings) -> np.ndarray:
    """Pieces aloft and beyond a jump that stay in one area."""
    starts, sizes, cut_before, cut_after = _pieces(positions, settings)
    faulty = np.zeros(len(positions), bool)
    for start, size in np.column_stack([starts, sizes])[cut_before | cut_after]:
        own = positions[start : start + size]
        seconds, metres, _ = steps(own[:1], own)
        stays = metres.max() < min(_SPOOFED_WITHIN_M, SLOWEST_PROGRESS_M_S * seconds.max())
        faulty[start : start + size] = stays and own["altitude"].max() >= ALOFT_M
    return faulty


def _detours(positions: np.ndarray, settings: TrafficSettings) -> np.ndarray:
    """Pieces aloft between two jumps, where what lies before and after fits together as one flight."""
    starts, sizes, cut_before, cut_after = _pieces(positions, settings)
    faulty = np.zeros(len(positions), bool)
    for start, stop in np.column_stack([starts, starts + sizes])[cut_before & cut_after]:
        seconds, metres, _ = steps(positions[start - 1], positions[stop])
        fits = seconds < _LONGEST_SPOOF_S and SLOWEST_PROGRESS_M_S < metres / seconds < settings.max_speed_m_s
        faulty[start:stop] = fits and not faulty[start - 1] and positions["altitude"][start:stop].max() >= ALOFT_M
    return faulty


def _altitude_spikes(positions: np.ndarray, settings: TrafficSettings) -> np.ndarray:
    climb_m, seconds = np.diff(positions["altitude"]), np.diff(positions["time_ms"]) / 1000
    steep = is_continuous(positions, settings) & (np.abs(climb_m) > _SPIKE_CLIMB_M_S * seconds + ALTITUDE_NOISE_M)
    spikes = np.zeros(len(positions), bool)
    spikes[1:-1] = steep[:-1] & steep[1:] & (climb_m[:-1] * climb_m[1:] < 0)
    return spikes


def steps_at_cruise(positions: np.ndarray, settings: TrafficSettings) -> np.ndarray:
    """For each step: whether it joins positions of one aircraft above the lowest altitude."""
    high = positions["altitude"] >= settings.min_altitude_m
    return same_aircraft(positions) & high[:-1] & high[1:]


def long_steps_in_flight(positions: np.ndarray, among: np.ndarray, longer_than_s: float) -> np.ndarray:
    """The numbers of those long steps in which the aircraft flew on."""
    long_steps = np.flatnonzero(among & (np.diff(positions["time_ms"]) > 1000 * longer_than_s))
    seconds, metres, _ = steps(positions.take(long_steps), positions.take(long_steps + 1))
    return long_steps[metres > SLOWEST_PROGRESS_M_S * seconds]


def count_unused(cleaned: np.ndarray, settings: TrafficSettings, losses: Losses) -> None:
    """What is sound, and still gives no waypoint."""
    is_low = cleaned["altitude"] < settings.min_altitude_m
    seconds, metres, _ = steps(cleaned[:-1], cleaned[1:])
    at_jet_speed = same_aircraft(cleaned) & (metres > _JET_SPEED_M_S * seconds + POSITION_NOISE_M / 2)
    aloft = np.bincount(cleaned["aircraft"][~is_low])
    losses.add("one position", (aloft == 1).sum(), (aloft > 0).sum())
    losses.add("too low", is_low.sum(), len(cleaned))
    is_far_too_low = (is_low & (cleaned["altitude"] < _JETS_ABOVE_M))[1:]
    losses.add("too low for a jet", (at_jet_speed & is_far_too_low).sum(), at_jet_speed.sum())
    at_cruise, bridged = steps_at_cruise(cleaned, settings), is_continuous(cleaned, settings)
    gaps_s = seconds[long_steps_in_flight(cleaned, at_cruise & ~bridged, 0)]
    losses.add("in gaps", gaps_s.sum(), gaps_s.sum() + seconds[at_cruise & bridged].sum())
    losses.longest_gap_s = max(losses.longest_gap_s, np.ceil(gaps_s[gaps_s <= LONGEST_BRIDGE_S].max(initial=0)))
