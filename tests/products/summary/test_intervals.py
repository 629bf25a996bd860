"""Trials with a known answer: contrails come in long pieces on few flights, and some days are more humid."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import contrail_core as cc
from contrail_core.products.summary import intervals
from contrail_core.products.summary.tally import FLIGHT_BLOCKS
from tests.products.summary.stores import flown, write_day

CHANCES = np.array([0.1, 0.2])  # that a flight of either arm leaves a contrail
MEAN_PIECE = 0.4  # of a flight that leaves one


def coverage(days, flights_a_day, day_spread, trials=1000):
    """How often the intervals hold the true difference, and the true share. Each trial is a pair of groups."""
    random = np.random.default_rng(0)
    trial, day, _ = np.indices((trials, days, flights_a_day)).reshape(3, -1)
    arm = random.integers(2, size=len(day))
    humidity = random.gamma(1 / day_spread**2, day_spread**2, (trials, days))[trial, day] if day_spread else 1
    watched_km = random.gamma(2, 300, len(day))
    contrail_km = watched_km * (random.random(len(day)) < CHANCES[arm] * humidity) * random.beta(2, 3, len(day))
    flights = pd.DataFrame({"group": 2 * trial + arm, "watched_km": watched_km, "contrail_km": contrail_km})
    moved = [
        intervals.deviations(flights.assign(block=block).groupby(["group", "block"], as_index=False).sum(), 2 * trials)
        for block in (np.arange(len(day)) % FLIGHT_BLOCKS, day)
    ]
    share = np.bincount(flights.group, contrail_km) / np.bincount(flights.group, watched_km)
    low, high = intervals.share_interval(share, np.bincount(flights.group), *map(intervals.spread_of_shares, moved))
    first, true_share = 2 * np.arange(trials), np.tile(CHANCES * MEAN_PIECE, trials)
    error, quantile = intervals.standard_error(*(intervals.spread_of_difference(it, first + 1, first) for it in moved))
    off_by = np.diff(share - true_share)[first]
    return np.mean(np.abs(off_by) <= error * quantile), np.mean((low <= true_share) & (true_share <= high))


@pytest.mark.parametrize(("days", "flights_a_day", "day_spread"), [(1, 400, 0), (3, 200, 0), (10, 200, 0.5)])
def test_intervals_hold_the_truth_about_95_times_in_100(days, flights_a_day, day_spread):
    assert coverage(days, flights_a_day, day_spread) == pytest.approx((0.95, 0.95), abs=0.025)


def arm_of(name, contrail_minutes, day="2024-03-05"):
    return [
        flown(f"{name}{n}", f"{name}{n}", f"{day} 12:00", "#" * minutes + "." * (10 - minutes))
        for n, minutes in enumerate(contrail_minutes)
    ]


def test_flights_of_one_length_give_the_standard_error_of_their_mean(tmp_path):
    first, second = np.array([0, 0, 1, 4, 9, 2]), np.array([5, 7, 0, 10, 8, 3])
    write_day(tmp_path, "2024-03-05", *arm_of("AAA", first), *arm_of("BBB", second), *arm_of("CCC", [0] * 6))
    difference = cc.summarise(tmp_path, "airline", where={"airline": ["AAA", "BBB"]}).difference
    reach = stats.t.ppf(0.975, 5) * np.hypot(stats.sem(first), stats.sem(second)) / 10
    assert (difference.low, difference.high) == pytest.approx((17 / 60 - reach, 17 / 60 + reach))

    # Six flights without a contrail do not show that there are none.
    summary = cc.summarise(tmp_path, "airline", where={"airline": ["AAA", "CCC"]})
    wilson = stats.binomtest(0, 6).proportion_ci(method="wilson")
    assert summary.table.loc[1, ["contrail_share_low", "contrail_share_high"]].tolist() == pytest.approx(wilson)
    assert summary.difference.low < 0 < summary.difference.high


def test_days_that_differ_widen_each_share_but_not_the_difference_that_they_share(tmp_path):
    for day, humid in ((5, 1), (6, 7), (7, 4)):
        date = f"2024-03-0{day}"
        write_day(tmp_path, date, *arm_of("AAA", [humid] * 15, date), *arm_of("BBB", [humid + 2] * 15, date))
    summary = cc.summarise(tmp_path, "airline")
    assert (summary.table.contrail_share_high - summary.table.contrail_share_low > 0.6).all()
    assert 0 < summary.difference.low < 0.2 < summary.difference.high < 0.4
