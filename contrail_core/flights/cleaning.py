"""Remove positions that cannot be true. All functions take positions sorted by aircraft and time."""

import numpy as np

from contrail_core.base.geometry.geodesy import KM_PER_DEGREE
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.traffic import TrafficSettings
from contrail_core.read.traffic.losses import Losses
from contrail_core.read.traffic.positions import FAR_APART_S, SLOWEST_PROGRESS_M_S, SPARSE_SHARE, keep, steps

_POSITION_NOISE_M = 2000  # multilateration, and receivers' clocks that are a few seconds apart
_ALTITUDE_NOISE_M = 150
_SPIKE_CLIMB_M_S = 10  # aircraft climb faster than this, but do not dive back at once
_LONGEST_FAULT_ROWS = 10
_ROUNDS = 5


def drop_faults(positions: np.ndarray, settings: TrafficSettings, ledger: Ledger) -> np.ndarray:
    """Remove spikes in altitude, and short runs that the aircraft could neither have reached nor left."""
    too_high = positions["altitude"] > settings.max_altitude_m
    ledger.drop("traffic: impossible altitude", too_high.sum())
    positions = keep(positions, ~too_high)
    for _ in range(_ROUNDS):
        stray = _stray_runs(positions, settings)
        ledger.drop("traffic: impossible speed or climb", stray.sum())
        if not stray.any():
            break
        positions = keep(positions, ~stray)
    spikes = _altitude_spikes(positions, settings)
    ledger.drop("traffic: altitude spike", spikes.sum())
    return keep(positions, ~spikes)


def is_possible(before: np.ndarray, after: np.ndarray, settings: TrafficSettings) -> np.ndarray:
    seconds, climb_m = (after["time_ms"] - before["time_ms"]) / 1000, after["altitude"] - before["altitude"]
    reach_m = settings.max_speed_m_s * seconds + _POSITION_NOISE_M
    # No degree is longer than at the equator, which settles most steps without trigonometry.
    degrees = np.sqrt((after["lon"] - before["lon"]) ** 2 + (after["lat"] - before["lat"]) ** 2)
    within_reach = 1000 * KM_PER_DEGREE * degrees <= reach_m
    unsure = np.flatnonzero(~within_reach)
    within_reach[unsure] = steps(before.take(unsure), after.take(unsure))[1] <= reach_m[unsure]
    return within_reach & (np.abs(climb_m) <= settings.max_climb_m_s * seconds + _ALTITUDE_NOISE_M)


def is_continuous(positions: np.ndarray, settings: TrafficSettings) -> np.ndarray:
    """For each step: whether it joins positions of one aircraft without a long gap."""
    longest_s = np.where(
        positions["sparse"][1:], max(settings.max_sparse_gap_s, settings.max_gap_s), settings.max_gap_s
    )
    return (np.diff(positions["aircraft"]) == 0) & (np.diff(positions["time_ms"]) <= 1000 * longest_s)


def _stray_runs(positions: np.ndarray, settings: TrafficSettings) -> np.ndarray:
    """Cut at impossible steps. A short piece is at fault if the pieces it was cut from are no shorter."""
    if len(positions) < 2:
        return np.zeros(len(positions), bool)
    continuous = is_continuous(positions, settings)
    jump = continuous & ~is_possible(positions[:-1], positions[1:], settings)
    starts = np.flatnonzero(np.append(True, jump | ~continuous))
    sizes = np.diff(starts, append=len(positions))
    cut = jump[starts[1:] - 1]
    cut_before, cut_after = np.append(False, cut), np.append(cut, False)
    size_before, size_after = np.roll(sizes, 1), np.roll(sizes, -1)
    outvoted = (~cut_before | (size_before >= sizes)) & (~cut_after | (size_after >= sizes))
    return np.repeat((cut_before | cut_after) & outvoted & (sizes <= _LONGEST_FAULT_ROWS), sizes)


def _altitude_spikes(positions: np.ndarray, settings: TrafficSettings) -> np.ndarray:
    climb_m, seconds = np.diff(positions["altitude"]), np.diff(positions["time_ms"]) / 1000
    steep = is_continuous(positions, settings) & (np.abs(climb_m) > _SPIKE_CLIMB_M_S * seconds + _ALTITUDE_NOISE_M)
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
    return (np.diff(positions["aircraft"]) == 0) & high[:-1] & high[1:]


def long_steps_in_flight(positions: np.ndarray, among: np.ndarray, longer_than_s: float) -> np.ndarray:
    """The numbers of those long steps in which the aircraft flew on."""
    long_steps = np.flatnonzero(among & (np.diff(positions["time_ms"]) > 1000 * longer_than_s))
    seconds, metres, _ = steps(positions.take(long_steps), positions.take(long_steps + 1))
    return long_steps[metres > SLOWEST_PROGRESS_M_S * seconds]


def count_losses(losses: Losses, thinned: np.ndarray, cleaned: np.ndarray, settings: TrafficSettings) -> None:
    """From positions before and after their faults were dropped."""
    too_high = (thinned["altitude"] > settings.max_altitude_m).sum()
    losses.add("too high", too_high, len(thinned))
    losses.add("too fast", len(thinned) - too_high - len(cleaned), len(thinned) - too_high)
    losses.add("too low", (cleaned["altitude"] < settings.min_altitude_m).sum(), len(cleaned))
    at_cruise, bridged = steps_at_cruise(cleaned, settings), is_continuous(cleaned, settings)
    seconds = np.diff(cleaned["time_ms"]) / 1000
    gaps_s = seconds[long_steps_in_flight(cleaned, at_cruise & ~bridged, settings.max_gap_s)]
    losses.add("in gaps", gaps_s.sum(), gaps_s.sum() + seconds[at_cruise & bridged].sum())
    losses.longest_gap_s = max(losses.longest_gap_s, np.ceil(gaps_s.max(initial=0)))
