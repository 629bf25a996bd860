"""A backfill that adds the warming over the whole life."""

from dataclasses import replace
from datetime import date

import pytest

from contrail_core import load_settings, open_store
from contrail_core.base.columns import TABLES, empty
from contrail_core.base.geometry.extent import Window
from contrail_core.store.publishing import publish
from contrail_core.store.record import Record
from tasks.calendar import days_due
from tasks.request import Request
from tests.flows.helpers import inputs_of, succeeded
from tests.store.samples import BOX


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


def test_the_daily_run_returns_to_a_day_whose_cocip_failed(midnight, tmp_path):
    for day, names in ((7, ["stretches"]), (8, ["stretches", "cocip"]), (9, [])):
        with publish(tmp_path, Window.of_day(date(2024, 4, day)), BOX, Record(options=["--region", "conus"])) as draft:
            for name in names:
                draft.write_table(name, empty(TABLES[name]))
    request = Request(str(tmp_path), load_settings(), paths={"weather": [str(midnight.weather)]})
    assert {*days_due(replace(request, cocip=True), None)} - {*days_due(request, None)} == {date(2024, 4, 7)}
