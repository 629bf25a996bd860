"""Tonnes of CO2-equivalent, against published values."""

from types import SimpleNamespace

import pandas as pd
import pytest

from contrail_core.base.settings.warming import WarmingSettings
from contrail_core.base.tonnes import WarmingMetric
from contrail_core.products.summary.warming import describe_tonnes

FLIGHT = pd.DataFrame(
    {"energy_forcing_j": [1.44e12], "energy_forcing_low_j": -1.44e12, "energy_forcing_high_j": 2.88e12}
    | {"life_energy_j": 144e12, "life_energy_low_j": 72e12, "life_energy_high_j": 288e12}
)
SEEN, MODELLED = (SimpleNamespace(has=names.__contains__) for names in ({"stretches"}, {"stretches", "cocip"}))


@pytest.mark.parametrize(("years", "ar6_w_m2_yr_kg"), [(20, 2.43e-14), (100, 8.95e-14), (500, 3.14e-13)])
def test_a_tonne_of_co2_forces_what_the_ipcc_gives(years, ar6_w_m2_yr_kg):
    metric = WarmingMetric.of([SEEN], WarmingSettings(horizon_years=years, efficacy=1))
    assert metric.tonnes(FLIGHT).co2e_t[0] == pytest.approx(8.95e-14 / ar6_w_m2_yr_kg, rel=0.003)


@pytest.mark.parametrize(
    ("days", "life", "words"),
    [
        ([MODELLED, MODELLED], "whole life", "+42 t CO2e (+21 to +84)"),
        ([MODELLED, SEEN], "visible life", "+0.4 t CO2e (-0.4 to +0.8, sign not known)"),
        ([], "visible life", "+0.4 t CO2e (-0.4 to +0.8, sign not known)"),
    ],
)
def test_the_whole_life_counts_only_if_every_day_has_it(days, life, words):
    metric = WarmingMetric.of(days, WarmingSettings())
    row = metric.tonnes(FLIGHT).iloc[0]
    assert (describe_tonnes(row), row.co2e_covers, row.co2e_horizon_years, row.co2e_efficacy) == (
        words,
        life,
        100,
        0.42,
    )
    assert all(it in str(metric) for it in (life, "100 years", "0.42"))
    assert ("lack CoCiP" in str(metric)) == (SEEN in days)


def test_neats_keeps_its_own_constants():
    neats = WarmingMetric.of([MODELLED], WarmingSettings(horizon_years=20, efficacy=1)).neats(FLIGHT).iloc[0]
    assert neats.to_dict() == pytest.approx(
        {"contrails_ef_J": 144e12, "CO2eq_kg_20": 137_090, "CO2eq_kg_50": 69_626, "CO2eq_kg_100": 44_541}, rel=1e-3
    )
