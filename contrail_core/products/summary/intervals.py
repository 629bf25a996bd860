"""95 % intervals for contrail shares, by the jackknife: leave out one block of flying at a time (Efron 1982).

Neighbouring stretches share their air and their attribution, and flights of one day share their weather. So the blocks
are whole flights, and then whole days. Only each block's sums are needed, and no random numbers.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import stdtrit

_UPPER_QUANTILE = 0.975


@dataclass(frozen=True)
class Spread:
    """The variance of each estimate, and the number of blocks behind it."""

    variance: np.ndarray
    blocks: np.ndarray


def deviations(
    blocks: pd.DataFrame, groups: int, whole: str = "watched_km", part: str = "contrail_km"
) -> sparse.csr_array:
    """(group, block): how far a group's share moves without a block, scaled so that the squares sum to its variance.

    `blocks` has a row for each `group` and `block`. The share is the sum of `part` over that of `whole`.
    """
    blocks = blocks[blocks[whole] > 0]
    group, block, wholes, parts = (blocks[name].to_numpy() for name in ("group", "block", whole, part))
    count = np.bincount(group)[group]
    other_wholes = np.bincount(group, wholes)[group] - wholes
    without = (np.bincount(group, parts)[group] - parts) / np.where(count > 1, other_wholes, 1)
    moved = (without - np.bincount(group, without)[group] / count) * np.sqrt((count - 1) / count)
    return sparse.csr_array((moved, (group, block)), (groups, block.max(initial=0) + 1))


def spread_of_shares(moved: sparse.csr_array) -> Spread:
    return Spread(moved.power(2).sum(1), np.diff(moved.indptr))


def spread_of_difference(moved: sparse.csr_array, first: np.ndarray, second: np.ndarray) -> Spread:
    """For pairs of groups. What moves both shares alike, such as a humid day, cancels."""
    blocks = np.diff(moved.indptr)
    return Spread((moved[first] - moved[second]).power(2).sum(1), np.minimum(blocks[first], blocks[second]))


def standard_error(by_flight: Spread, by_day: Spread) -> tuple[np.ndarray, np.ndarray]:
    """The standard error, and the quantile of Student's t to multiply it by.

    Days vary at least as much as their flights make them. The more of the variance is the days' own, the more the
    degrees of freedom are those of the days.
    """
    variance = np.maximum(by_flight.variance, by_day.variance)
    of_days = np.divide(variance - by_flight.variance, variance, out=np.zeros_like(variance), where=variance > 0)
    freedom = 1 / (of_days / np.maximum(by_day.blocks - 1, 1) + (1 - of_days) / np.maximum(by_flight.blocks - 1, 1))
    return np.sqrt(variance), stdtrit(freedom, _UPPER_QUANTILE)


def difference_interval(
    share: np.ndarray, flights: np.ndarray, moved: list[sparse.csr_array], first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For the share of each `first` group less that of its `second`. `moved` are deviations by flight and by day."""
    by_flight, by_day = map(spread_of_shares, moved)
    low, high = share_interval(share, flights, by_flight, by_day)
    reach = np.multiply(*standard_error(*(spread_of_difference(it, first, second) for it in moved)))
    # A group without a contrail has no variance to go by, so the two intervals are combined (Newcombe 1998).
    both_vary = np.minimum(by_flight.variance[first], by_flight.variance[second]) > 0
    below = np.where(both_vary, reach, np.hypot((share - low)[first], (high - share)[second]))
    above = np.where(both_vary, reach, np.hypot((high - share)[first], (share - low)[second]))
    value = share[first] - share[second]
    return np.maximum(value - below, -1), np.minimum(value + above, 1)


def share_interval(
    share: np.ndarray, flights: np.ndarray, by_flight: Spread, by_day: Spread
) -> tuple[np.ndarray, np.ndarray]:
    """Wilson's interval for as many independent trials as would give this variance (Wilson 1927).

    It stays between 0 and 1. Where the flights show no variance, as when none left a contrail, each is one trial.
    """
    error, quantile = standard_error(by_flight, by_day)
    varies = error > 1e-9
    trials = np.where(varies, share * (1 - share) / np.where(varies, error, 1) ** 2, np.maximum(flights, 1))
    pull = np.where(varies, quantile, stdtrit(np.inf, _UPPER_QUANTILE)) ** 2 / trials
    middle = (share + pull / 2) / (1 + pull)
    reach = np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return np.clip(middle - reach, 0, share), np.clip(middle + reach, share, 1)
