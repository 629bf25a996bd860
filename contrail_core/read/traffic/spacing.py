"""Tell traffic that is sparse by design, such as the turning points of flight plans, from traffic with holes."""

from typing import NamedTuple

import numpy as np

from contrail_core.base.geometry.geodesy import distance_km
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.traffic import TrafficSettings
from contrail_core.read.traffic.positions import steps

FAR_APART_S = 300
SLOWEST_PROGRESS_M_S = 120  # slower than this over a long gap, an airliner has been on the ground
_SPARSE_SHARE = 0.1  # of steps that are far apart; holes in the coverage of ADS-B make a few in a hundred
_SAMPLE_ROWS = 20_000


class Sample(NamedTuple):
    """The steps from one position to the next of some aircraft in a table. `before` and `after` are its rows."""

    before: np.ndarray
    after: np.ndarray
    seconds: np.ndarray
    metres: np.ndarray
    aircraft_count: int

    @property
    def is_sparse(self) -> bool:
        return bool(_is_long_in_flight(self.seconds, self.metres).sum() > _SPARSE_SHARE * len(self.seconds))

    @property
    def longest_s(self) -> float:
        return float(self.seconds[_is_long_in_flight(self.seconds, self.metres)].max(initial=0))


def sample_steps(
    aircraft: np.ndarray, time: np.ndarray, lon: np.ndarray, lat: np.ndarray, usable: np.ndarray
) -> Sample:
    """Follow enough aircraft through a table, whatever the order of its rows, to learn what it is like."""
    rows = np.flatnonzero(usable)
    group = aircraft[rows] % (len(rows) // _SAMPLE_ROWS + 1)
    rows = rows[group == group[:1]]
    rows = rows[np.lexsort((time[rows], aircraft[rows]))]
    same = np.diff(aircraft[rows]) == 0
    before, after = rows[:-1][same], rows[1:][same]
    seconds = (time[after] - time[before]) / np.timedelta64(1, "s")
    metres = 1000 * distance_km(lon[before], lat[before], lon[after], lat[after])
    return Sample(before, after, seconds, metres, len(rows) - len(before))


def mark_sparse(positions: np.ndarray, settings: TrafficSettings, ledger: Ledger) -> np.ndarray:
    """Set `sparse` for all positions if long steps are common, and else for aircraft that have little else."""
    is_step = steps_at_cruise(positions, settings)
    long_steps = long_steps_in_flight(positions, is_step, max(FAR_APART_S, settings.max_gap_s))
    aircraft = positions["aircraft"]
    size = aircraft.max(initial=0) + 1
    count, long_count = (np.bincount(aircraft[:-1][chosen], minlength=size) for chosen in (is_step, long_steps))
    is_sparse = (len(long_steps) > _SPARSE_SHARE * is_step.sum()) | ((long_count > 2) & (long_count > count / 2))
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


def _is_long_in_flight(seconds: np.ndarray, metres: np.ndarray) -> np.ndarray:
    return (seconds > FAR_APART_S) & (metres > SLOWEST_PROGRESS_M_S * seconds)
