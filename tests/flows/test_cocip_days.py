"""A backfill that adds the warming over the whole life."""

import pytest

from contrail_core import open_store
from tests.flows.helpers import inputs_of, succeeded


def test_a_backfill_gives_each_day_its_whole_life_and_midnight_loses_none(midnight, flow, tmp_path):
    store = tmp_path / "store"
    line = ["backfill", *inputs_of(midnight), "--out", store, "--set", "warming.max_age_s=3600"]
    succeeded(flow(*line, "--from", "2024-04-12", "--to", "2024-04-12"))
    done = succeeded(flow(*line, "--from", "2024-04-12", "--to", "2024-04-13", "--cocip"))
    assert "Days published: 1. Skipped as unchanged: 1" in done.stdout
    opened = open_store(store)
    assert [day.has("cocip") for day in opened.partitions] == [True, True]
    flights, stretches = opened.table("flights"), opened.table("stretches")
    assert flights.life_energy_j.sum() == pytest.approx(stretches.life_energy_j.sum())
    assert stretches.query("observation == 'contrail'").life_energy_j.abs().min() > 0
