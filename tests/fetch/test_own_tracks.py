"""What a run says of the ocean before it downloads, and how own tracks reach the fetched traffic."""

from contextlib import closing
from types import SimpleNamespace

import pandas as pd
import pytest

from contrail_core.api.inputs import open_coded_traffic
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box
from contrail_core.base.margins import Extent
from contrail_core.base.settings import load_settings
from contrail_core.fetch.cache import Cache
from tasks.downloads import check_before_downloading, download, with_own_tracks
from tasks.request import Request
from tests.fetch.scene import WINDOW, flight

OCEAN = Extent(WINDOW, WINDOW, Box(-45, 33, -38, 39))


def check(settings, extent=OCEAN):
    with closing(Cache(settings)) as cache:
        request = Request("unused", settings, paths={"imagery": ["given"], "weather": ["given"]})
        check_before_downloading(request, extent, cache)


def test_the_share_out_of_reach_is_told_and_a_bad_file_refused_before_any_download(providers, caplog, tmp_path):
    (path := tmp_path / "reports.csv").write_text("flight,time,lon\nLX8,2024-03-01T00:00,-40\n")
    with pytest.raises(InputError, match=r"reports\.csv.*no column for lat"):
        check(load_settings(overrides={"providers.own_tracks": [str(path)]}))
    assert not providers.adsb_lol.requests
    check(load_settings())
    assert "100% of the region is out of reach" in caplog.text and "--own-tracks" in caplog.text


def test_own_tracks_serve_where_the_provider_has_no_position_at_all(providers, tmp_path):
    flight("4b1800", WINDOW.start, -44.0, minutes=61, step_s=600).to_csv(path := tmp_path / "reports.csv", index=False)
    settings = load_settings(overrides={"providers.own_tracks": [str(path)]})
    with closing(Cache(settings)) as cache:
        source = with_own_tracks(download("traffic", OCEAN, settings, cache), settings)
        traffic = open_coded_traffic(source, around=SimpleNamespace(extent=OCEAN, settings=settings))
    assert traffic.waypoints.time.tolist() == list(pd.date_range(WINDOW.start, periods=60, freq="min"))
    assert traffic.record.inputs["traffic"] == [str(path)]
