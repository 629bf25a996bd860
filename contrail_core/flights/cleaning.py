"""Remove positions that cannot be true. All functions take positions sorted by aircraft and time."""

import numpy as np

from contrail_core.base.geometry.geodesy import KM_PER_DEGREE, distance_km
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.traffic import TrafficSettings
from contrail_core.read.traffic.losses import Losses
from contrail_core.read.traffic.positions import (
    FAR_APART_S,
    SLOWEST_PROGRESS_M_S,
    SPARSE_SHARE,
    changes,
    keep,
    same_aircraft,
    steps,
)

POSITION_NOISE_M = 2000  # multilateration, and receivers' clocks that are a few seconds apart
ALTITUDE_NOISE_M = 150
_SPIKE_CLIMB_M_S = 10  # aircraft climb faster than this, but do not dive back at once
LONGEST_FAULT_ROWS = 10
_ROUNDS = 5
_ALOFT_M = 6_000  # only balloons and gliders are slow up here
_SPOOFED_WITHIN_KM = 40  # a spoofed receiver stands still or goes round in a small circle
_LONGEST_SPOOF_S = 3_600
_JET_SPEED_M_S, _JETS_ABOVE_M = 200, 4_000


def drop_echoes(positions: np.ndarray, settings: TrafficSettings, ledger: Ledger) -> np.ndarray:
    """A second feed repeats a position later, and rounds it otherwise, so that the aircraft seems to pause."""
    slow, lasts = _slow_steps(positions, settings.min_speed_m_s / 2)
    echoes = np.append(False, slow & ~lasts)[: len(positions)]
    ledger.drop("traffic: stale or repeated position", echoes.sum())
    return keep(positions, ~echoes)


def drop_faults(positions: np.ndarray, settings: TrafficSettings, losses: Losses, ledger: Ledger) -> np.ndarray:
    """Remove positions that are too high, that no aircraft could have reached or kept to, and spikes in altitude."""

    def drop(positions: np.ndarray, faulty: np.ndarray, reason: str) -> np.ndarray:
        ledger.drop(f"traffic: {reason}", faulty.sum())
        losses.dropped[reason] += int(faulty.sum())
        return keep(positions, ~faulty)

    losses.reached.update(
        dict.fromkeys(("impossible altitude", "spoofed position", "impossible speed or climb"), len(positions))
    )
    positions = drop(positions, positions["altitude"] > settings.max_altitude_m, "impossible altitude")
    positions = drop(positions, _crawling(positions, settings), "spoofed position")
    positions = drop(positions, _strays(positions, settings), "impossible speed or climb")
    positions = drop(positions, _displaced(positions, settings), "spoofed position")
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
    longest_s = np.where(
        positions["sparse"][1:], max(settings.max_sparse_gap_s, settings.max_gap_s), settings.max_gap_s
    )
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


def _slow_steps(positions: np.ndarray, speed_m_s: float) -> tuple[np.ndarray, np.ndarray]:
    """For each step: whether it is aloft and slower than that, and whether several such steps follow each other."""
    seconds, metres, _ = steps(positions[:-1], positions[1:])
    slow = same_aircraft(positions) & (seconds <= FAR_APART_S) & (metres < speed_m_s * seconds)
    slow &= positions["altitude"][1:] >= _ALOFT_M
    run = np.cumsum(changes(slow))
    return slow, np.bincount(run)[run] > 2


def _crawling(positions: np.ndarray, settings: TrafficSettings) -> np.ndarray:
    crawls = np.logical_and(*_slow_steps(positions, settings.min_speed_m_s))
    return (np.append(crawls, False) | np.append(False, crawls))[: len(positions)]


def _displaced(positions: np.ndarray, settings: TrafficSettings) -> np.ndarray:
    """Pieces beyond a jump that go nowhere, or that lie between two pieces which fit each other as one flight."""
    starts, sizes, cut_before, cut_after = _pieces(positions, settings)
    displaced = np.zeros(len(positions), bool)
    for piece in np.flatnonzero(cut_before | cut_after):
        start, stop = starts[piece], starts[piece] + sizes[piece]
        own = positions[start:stop]
        lasts_s, reach_km = (
            np.ptp(own["time_ms"]) / 1000,
            distance_km(own["lon"], own["lat"], own["lon"][0], own["lat"][0]).max(),
        )
        goes_nowhere = reach_km < min(_SPOOFED_WITHIN_KM, SLOWEST_PROGRESS_M_S * lasts_s / 1000)
        is_detour = cut_before[piece] and cut_after[piece] and lasts_s < _LONGEST_SPOOF_S
        if is_detour:
            seconds, metres, _ = steps(positions[start - 1], positions[stop])
            is_detour = SLOWEST_PROGRESS_M_S < metres / seconds < settings.max_speed_m_s and not displaced[start - 1]
        displaced[start:stop] = (goes_nowhere or is_detour) and own["altitude"].max() >= _ALOFT_M
    return displaced


def _altitude_spikes(positions: np.ndarray, settings: TrafficSettings) -> np.ndarray:
    climb_m, seconds = np.diff(positions["altitude"]), np.diff(positions["time_ms"]) / 1000
    steep = is_continuous(positions, settings) & (np.abs(climb_m) > _SPIKE_CLIMB_M_S * seconds + ALTITUDE_NOISE_M)
    spikes = np.zeros(len(positions), bool)
    spikes[1:-1] = steep[:-1] & steep[1:] & (climb_m[:-1] * climb_m[1:] < 0)
    return spikes


def mark_sparse(positions: np.ndarray, settings: TrafficSettings, ledger: Ledger) -> np.ndarray:
    """Set `sparse` for all positions if long steps are common, and else for aircraft that have little else."""
    is_step = steps_at_cruise(positions, settings)
    long_steps = long_steps_in_flight(positions, is_step, max(FAR_APART_S, settings.max_gap_s))
    aircraft = positions["aircraft"]
    size = aircraft.max(initial=0) + 1
    count, long_count = (np.bincount(aircraft[:-1][chosen], minlength=size) for chosen in (is_step, long_steps))
    is_sparse = (len(long_steps) > SPARSE_SHARE * is_step.sum()) | ((long_count > 2) & (long_count > count / 2))
    if not is_sparse.any() or settings.max_sparse_gap_s <= settings.max_gap_s:
        return positions
    ledger.warn(
        "The traffic has flights whose positions are many minutes apart. They are joined along great circles, across "
        f"up to {settings.max_sparse_gap_s:g} s (traffic.max_sparse_gap_s), so a turn between two of them is missed."
    )
    marked = positions.copy()
    marked["sparse"] = is_sparse[aircraft]
    return marked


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
    losses.add(
        "too low for a jet",
        (at_jet_speed & (is_low & (cleaned["altitude"] < _JETS_ABOVE_M))[1:]).sum(),
        at_jet_speed.sum(),
    )
    at_cruise, bridged = steps_at_cruise(cleaned, settings), is_continuous(cleaned, settings)
    gaps_s = seconds[long_steps_in_flight(cleaned, at_cruise & ~bridged, settings.max_gap_s)]
    losses.add("in gaps", gaps_s.sum(), gaps_s.sum() + seconds[at_cruise & bridged].sum())
    losses.longest_gap_s = max(losses.longest_gap_s, np.ceil(gaps_s.max(initial=0)))
