"""A trial's size is checked by trials of our own, judged with scipy, and two groups are compared by warming."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import contrail_core as cc
from contrail_core.base.columns import DETECTIONS, STRETCHES, TABLES, conform, empty
from contrail_core.base.geometry.extent import Window
from contrail_core.base.margins import Extent
from contrail_core.observation import tabulate_flights
from contrail_core.store.record import Record
from tests.products.summary.stores import BOX, flown, write_day

MINUTES = np.array([0] * 42 + [1, 2, 3, 4, 5, 8] * 3)  # with a contrail, of each flight's ten


def flights_of(airline, minutes, **options):
    return [
        flown(f"{airline}{n}", f"{airline}{n}", "2024-03-05 12:00", "#" * it + "." * (10 - it), **options)
        for n, it in enumerate(minutes)
    ]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    url = tmp_path_factory.mktemp("trial") / "store.zarr"
    one_of_each = pd.concat(flights_of("AAA", MINUTES))
    copies = [one_of_each.assign(flight_id=one_of_each.flight_id + f"-{n}") for n in range(10)]
    unwatched = flown("AAA0", "x", "2024-03-05 12:00", "?" * 300).assign(flight_id=np.arange(300).astype(str))
    write_day(url, "2024-03-05", *copies, unwatched, *flights_of("BBB", [0, 0, 1]))
    return cc.open_store(url)


@pytest.mark.parametrize(("reduction", "power"), [(0.5, 0.8), (0.7, 0.9), (0.1, 0.8)])
def test_a_trial_of_that_size_has_the_power(store, reduction, power):
    plan = cc.plan_trial(store, reduction, power=power, where={"airline": "AAA"})
    random, shape = np.random.default_rng(1), (1000, plan.flights_per_group)
    control, avoiding = (
        random.choice(MINUTES, shape),
        random.choice(MINUTES, shape) * (random.random(shape) > reduction),
    )
    shown = stats.ttest_ind(avoiding, control, axis=1, equal_var=False, alternative="less").pvalue < 0.025
    assert shown.mean() == pytest.approx(power, abs=0.05)
    assert (plan.days, plan.flights_in_view) == (np.ceil(plan.flights / 600), plan.flights * 1.5)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["50"], "For half, give 0.5"), (["0.5", "--where", "airline=BBB"], "too few to plan a trial")],
)
def test_what_cannot_be_planned_is_refused(contrail, store, arguments, cause):
    code, _, err = contrail("trial", store.url, "--reduction", *arguments)
    assert (code, cause in err) == (2, True)


def test_the_command_tells_flights_and_days(contrail, store):
    plan = json.loads(contrail("trial", store.url, "--reduction", "0.9", "--json").out)
    assert f"needs {plan['flights']} flights" in contrail("trial", store.url, "--reduction", "0.9").out


def test_two_groups_are_compared_by_warming(tmp_path):
    """Their shares are the same, but one group's contrails force three times as much."""
    minutes = np.array([0, 2, 3, 4, 4, 5])
    write_day(tmp_path, "2024-03-05", *flights_of("AAL", minutes), *flights_of("DAL", minutes, energy_j=3e12))
    arms = pd.DataFrame({"Flight": [f"{it} 00{n}" for it in ("AA", "DL") for n in range(6)], "arm": [*"aaaaaabbbbbb"]})
    summary = cc.summarise(tmp_path, "arm", join=arms, rank_by="co2e_t")
    tonnes = minutes * 0.42 / 1.44  # of a terajoule a minute, over each flight's 100 km
    reach = stats.t.ppf(0.975, 5) * np.hypot(stats.sem(tonnes), stats.sem(3 * tonnes)) * 10
    found, value = summary.warming_difference, 20 * tonnes.mean()
    assert (found.value, found.low, found.high) == pytest.approx((value, value - reach, value + reach), rel=2e-3)
    assert summary.table.co2e_t.tolist() == pytest.approx([3 * tonnes.sum(), tonnes.sum()], rel=1e-3)
    assert summary.difference.value == 0 and "Difference in warming, b less a: +17.5" in repr(summary)


def test_with_cocip_every_output_counts_the_whole_life(contrail, tmp_path):
    """Ten minutes of a terajoule each, of which one was seen; 0.42 of a tonne for each 1.44 TJ."""
    flights = pd.concat(flights_of("AAL", [1, 1])).assign(life_energy_j=1e12, life_energy_low_j=5e11)
    stretches = conform(flights.assign(life_energy_high_j=2e12), STRETCHES)
    listed = tabulate_flights(stretches, flights.drop(columns=list(STRETCHES)[4:], errors="ignore"), empty(DETECTIONS))
    listed = listed.assign(life_energy_j=1e13, life_energy_low_j=5e12, life_energy_high_j=2e13)
    tables = {"stretches": stretches, "flights": listed, "cocip": empty(TABLES["cocip"])}
    window = Window.of_day("2024-03-05")
    cc.Result.of(Extent(window, window, BOX), cc.Settings(), Record(), tables).to_store(tmp_path / "store")
    row = cc.answer_list(tmp_path / "store", pd.DataFrame({"Flight": ["AA 1"]})).table.iloc[0]
    total = cc.summarise(tmp_path / "store").table.iloc[0]
    assert (row.co2e_covers, total.co2e_covers) == ("whole life", "whole life")
    expected = np.array([10, 20, 40, 100]) * 0.42 / 1.44
    assert [row.co2e_t, total.co2e_t, total.co2e_high_t, total.co2e_t_per_1000_km] == pytest.approx(expected, rel=1e-3)
    doubtful = tables | {"stretches": stretches.assign(life_energy_low_j=-1e12)}
    shown = repr(cc.summarise(cc.Result.of(Extent(window, window, BOX), cc.Settings(), Record(), doubtful)))
    assert "whole-life t CO2e" in shown and "-5.8 to +12, sign not known" in shown
    assert contrail("report", tmp_path / "store", "--to", tmp_path / "r.html").code == 0
    assert "CO2-equivalent, whole life<small>+2.9 to +12</small></dt><dd>+5.8 t" in (tmp_path / "r.html").read_text()
