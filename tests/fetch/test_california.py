"""The providers hand the readers exactly what the scene's own files do."""

import pandas as pd
import pytest
import xarray as xr

from contrail_core.base.frame import ASH_BANDS
from contrail_core.base.geometry.regions import REGIONS
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import load_settings
from contrail_core.fetch.cache import Cache
from contrail_core.fetch.order import Order
from contrail_core.fetch.providers import fetch
from contrail_core.fetch.retries import in_parallel
from contrail_core.flights.traffic import read_traffic
from contrail_core.read.imagery import find_scans
from contrail_core.read.weather import read_weather
from tests.fetch.scene import between, names
from tests.standins import serve_scene

WINDOW, BOX = between("2019-10-27T18:30", "2019-10-27T20:00"), REGIONS["california"]


@pytest.mark.parametrize("accounts", [True, False])
def test_the_scene_fetched_side_by_side_reads_as_the_local_one(real_data, monkeypatch, tmp_path, accounts):
    local = [real_data / "scenes" / "california" / name for name in ("imagery", "weather.nc", "traffic.parquet")]
    with serve_scene(*local) as providers:
        for name, value in providers.environment(accounts).items():
            monkeypatch.setenv(name, value)
        settings = load_settings(overrides={"cache.directory": tmp_path, "providers.imagery_product": "mesoscale"})
        order = Order(WINDOW, WINDOW, BOX, Cache(settings), settings, Ledger())
        scans, *others = in_parallel(lambda kind: fetch(kind, order), ("imagery", "weather", "traffic"), 3)

    def read(imagery, weather, traffic):
        scans = find_scans(imagery, ASH_BANDS, settings, Ledger(), WINDOW)
        return (
            [(scan.time, sorted(names(scan.files))) for scan in scans],
            read_weather(weather, settings, Ledger(), WINDOW, BOX),
            read_traffic(traffic, settings, Ledger(), WINDOW, BOX),
        )

    ours, theirs = read(scans.paths, *(it.data for it in others)), read(*([str(path)] for path in local))
    assert ours[0] == theirs[0] and len(ours[0]) == 6
    xr.testing.assert_equal(ours[1], theirs[1])
    pd.testing.assert_frame_equal(ours[2], theirs[2][list(ours[2])], rtol=1e-14)  # a file may have more columns
