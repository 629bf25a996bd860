"""Remove positions that cannot be true. All functions take positions sorted by aircraft and time."""

import numpy as np

from contrail_core.base.geometry.geodesy import KM_PER_DEGREE
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.traffic import TrafficSettings
from contrail_core.read.traffic.positions import changes, keep, steps

_POSITION_NOISE_M = 2000  # multilateration, and receivers' clocks that are a few seconds apart
_ALTITUDE_NOISE_M = 150
_SPIKE_CLIMB_M_S = 10  # aircraft climb faster than this, but do not dive back at once
_LONGEST_FAULT_ROWS = 10
_ROUNDS = 5


def drop_repeats(positions: np.ndarray, ledger: Ledger) -> np.ndarray:
    """Feeds repeat an aircraft's last position, under its old time or a new one, until a fresh one arrives."""
    fresh = changes(positions["aircraft"], positions["time_ms"])
    positions = _keep_callsigns(positions, fresh)
    moved = changes(positions["aircraft"], positions["lon"], positions["lat"])
    ledger.drop("traffic: stale or repeated position", (~fresh).sum() + (~moved).sum())
    return _keep_callsigns(positions, moved)


def thin(positions: np.ndarray, settings: TrafficSettings, ledger: Ledger) -> np.ndarray:
    """Keep the first position of each half step, which is all that resampling needs."""
    first = changes(positions["aircraft"], positions["time_ms"] // (500 * settings.step_s))
    ledger.drop("traffic: thinned out between steps", (~first).sum())
    return _keep_callsigns(positions, first)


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


def _keep_callsigns(positions: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Some sources give the callsign only now and then, so a kept row takes it from those dropped after it."""
    if kept.all():
        return positions
    result = positions.compress(kept)
    heir = np.cumsum(kept) - 1
    donors = np.flatnonzero((positions["callsign"] != 0) & (result["callsign"] == 0)[heir])
    donors = donors[changes(heir[donors])]
    result["callsign"][heir[donors]] = positions["callsign"][donors]
    return result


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
