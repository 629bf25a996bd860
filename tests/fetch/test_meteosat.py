"""The real eumdac, talking to the stand-in of EUMETSAT's Data Store."""

import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from contrail_core.base.errors import InputError, ProviderError
from contrail_core.base.frame import ASH_BANDS, Band
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.regions import REGIONS
from contrail_core.base.settings import load_settings
from contrail_core.fetch.choice import plan_download
from contrail_core.fetch.doctor import _check_meteosat, examine
from tests.fetch.scene import between, gaps, names
from tests.read.imagery.geostationary_files import START, fci_name, write_seviri
from tests.read.imagery.loading import first_frame, scans_in
from tests.standins.eumetsat import CONSUMER, FCI, SEVIRI, TOKEN

EUROPE, ALPS = REGIONS["europe"], Box(7.2, 45.4, 8.8, 46.6)
NOON = pd.Timestamp("2025-06-01T12:00")
HALF_HOUR = between(NOON, "2025-06-01T12:30")
DOWNLOADS = "/entry"


@pytest.fixture
def store(providers, accounts):
    return providers.eumetsat


def publish_fci(store, first=NOON, count=3, without=(), content=b"radiances", **more):
    for cycle in pd.date_range(first, periods=count, freq="10min"):
        chunks = [chunk for chunk in range(1, 42) if chunk not in without]
        store.publish(FCI, cycle, {fci_name(cycle, chunk): content for chunk in chunks}, **more)


def chunks_of(paths):
    return sorted({int(name[-7:-3]) for name in names(paths)})


def test_only_the_chunks_over_the_region_are_fetched_and_only_once(store, fetch):
    publish_fci(store, NOON - pd.Timedelta("10min"), 5)
    paths, ledger = fetch("imagery", HALF_HOUR, EUROPE)
    # The region lies in chunks 33 to 39, and its margin reaches into 32.
    assert chunks_of(paths) == list(range(32, 40)) and len(paths) == 24
    assert not ledger.gaps and "EUMETSAT" in ledger.notes[0]
    assert fetch("imagery", HALF_HOUR, EUROPE)[0] == paths and len(store.seen(DOWNLOADS)) == 24
    assert len(store.seen("POST /token")) == 1 and not store.seen(SEVIRI)


def test_the_newest_product_wins_and_one_without_a_needed_chunk_is_a_gap(store, fetch):
    publish_fci(store, count=1, content=b"again", after_s=9000)
    publish_fci(store, count=2, without=[3])
    publish_fci(store, NOON + pd.Timedelta("20min"), 1, without=[36])
    paths, ledger = fetch("imagery", HALF_HOUR, ALPS)
    assert list(dict.fromkeys(Path(path).read_bytes() for path in paths)) == [b"again", b"radiances"]
    assert gaps(ledger) == [("12:20", "12:30")]


def test_seviri_serves_before_fci_and_in_an_hour_without_it(store, fetch):
    for cycle in [*pd.date_range(NOON, periods=8, freq="15min"), START]:
        store.publish(SEVIRI, cycle, {f"MSG3-SEVI-MSG15-0100-NA-{cycle:%Y%m%d%H%M}43.1000Z-NA.nat": b"lines"})
    publish_fci(store, count=6)
    paths, ledger = fetch("imagery", between(NOON, "2025-06-01T14:00"), ALPS)
    assert [name[24:36] for name in names(paths) if "SEVI" in name] == [f"2025060113{m:02d}" for m in (0, 15, 30, 45)]
    assert not ledger.gaps
    assert "MSG3" in fetch("imagery", between(START, "2024-03-01T12:15"), ALPS)[0][0]
    assert len(fetch("imagery", HALF_HOUR, ALPS, satellite="seviri")[0]) == 2


def test_seviri_comes_whole_and_once_where_ranges_are_ignored(store, fetch, tmp_path):
    (whole,) = write_seviri(tmp_path)
    store.publish(SEVIRI, START, [whole])
    store.honours_ranges = False
    (copy,) = fetch("imagery", between(START, "2024-03-01T12:15"), ALPS)[0]
    assert Path(copy).read_bytes() == whole.read_bytes() and len(store.seen(DOWNLOADS)) == 1
    assert scans_in(copy)[0].time == START


def test_seviri_is_cut_to_the_regions_lines_and_reads_as_the_whole(store, fetch, tmp_path):
    (whole,) = write_seviri(tmp_path, south=3001, height=712)
    store.publish(SEVIRI, START, [whole])
    (part,) = fetch("imagery", between(START, "2024-03-01T12:15"), ALPS)[0]
    lines_not_sent = (whole.stat().st_size - sum(it.sent_bytes for it in store.seen(DOWNLOADS))) / (3 * (65 + 90))
    assert lines_not_sent == 712 - 116
    ours, theirs = (first_frame(path, ALPS) for path in (part, whole))
    assert ours.time == theirs.time == START and np.isfinite(ours.kelvin[Band.WINDOW]).mean() > 0.9
    np.testing.assert_allclose(ours.scan_offset_s, theirs.scan_offset_s, atol=0.3)
    for band in ASH_BANDS:
        np.testing.assert_allclose(ours.kelvin[band], theirs.kelvin[band], atol=0.01)


@pytest.mark.parametrize("fault", [408, 429, 503, "cut"])
def test_passing_faults_are_retried(store, fetch, fault):
    publish_fci(store, count=1)
    faults = [store.fail(fault, pattern) for pattern in (r"/os\?", DOWNLOADS)]
    assert {Path(path).read_bytes() for path in fetch("imagery", HALF_HOUR, ALPS)[0]} == {b"radiances"}
    assert [fault.times for fault in faults] == [0, 0]


def test_a_silent_connection_is_given_up_and_a_lasting_fault_leaves_no_file(store, fetch, cached_files):
    publish_fci(store, count=1)
    stalled = store.fail((ended := threading.Event()).wait, DOWNLOADS)
    with pytest.raises(ProviderError, match="silent"):
        fetch("imagery", HALF_HOUR, ALPS, timeout_s=1, attempts=1)
    ended.set()
    store.fail("cut", DOWNLOADS, times=99)
    with pytest.raises(ProviderError, match="keeps failing"):
        fetch("imagery", HALF_HOUR, ALPS, attempts=2)
    assert stalled.times == 0 and not cached_files("imagery")


def test_a_token_that_ends_early_is_renewed_and_a_web_page_is_not_taken_for_a_file(store, fetch, cached_files):
    publish_fci(store, count=1)
    page = store.fail(200, DOWNLOADS, 99, {"Content-Type": "text/html", "Content-Disposition": 'filename="sorry"'})
    with pytest.raises(ProviderError, match="a web page came"):
        fetch("imagery", HALF_HOUR, ALPS, attempts=1)
    assert not cached_files("imagery")
    page.times, store.token = 0, "another"
    assert {Path(path).read_bytes() for path in fetch("imagery", HALF_HOUR, ALPS)[0]} == {b"radiances"}


def test_a_withdrawn_product_is_a_gap(store, fetch):
    publish_fci(store)
    store.fail(404, "entry.*_0074_", times=99)
    assert gaps(fetch("imagery", HALF_HOUR, ALPS)[1]) == [("12:10", "12:20")]


def test_a_wrong_key_a_lacking_licence_and_an_empty_day_are_refused_beforehand(store, check, monkeypatch, caplog):
    caplog.set_level("DEBUG")
    with pytest.raises(InputError, match="fci has no full-disk scan"):
        check("imagery", HALF_HOUR, ALPS)
    publish_fci(store)
    check("imagery", HALF_HOUR, ALPS)
    assert [request.sent_bytes for request in store.seen(DOWNLOADS)] == [1]
    store.licence_accepted = False
    with pytest.raises(InputError, match="Accept the Meteosat licences"):
        check("imagery", HALF_HOUR, ALPS)
    monkeypatch.setenv("EUMETSAT_CONSUMER_SECRET", "mistyped")
    with pytest.raises(InputError, match="does not accept the key"):
        check("imagery", HALF_HOUR, ALPS)
    monkeypatch.setenv("EUMETSAT_CONSUMER_SECRET", "pasted\u200b")
    with pytest.raises(InputError, match="characters that no key has") as refusal:
        check("imagery", HALF_HOUR, ALPS)
    assert "pasted" not in str(refusal.value)
    assert not any(secret in caplog.text for secret in (TOKEN, *CONSUMER.values()))


def test_without_a_key_the_message_says_how_to_get_one_and_eumdacs_own_file_serves(
    providers, fetch, monkeypatch, tmp_path
):
    monkeypatch.setenv("EUMDAC_CONFIG_DIR", str(tmp_path))
    publish_fci(providers.eumetsat)
    with pytest.raises(InputError, match=r"needs a key.\n.*free.*api-key.*EUMETSAT_CONSUMER_KEY"):
        fetch("imagery", HALF_HOUR, ALPS)
    assert _check_meteosat(load_settings()).verdict == "note" and not providers.eumetsat.requests
    (tmp_path / "credentials").write_text(",".join(CONSUMER.values()))
    assert fetch("imagery", HALF_HOUR, ALPS)[0] and _check_meteosat(load_settings()).verdict == "ok"
    (tmp_path / "credentials").write_text("other,wrong")
    assert examine(load_settings())["meteosat"].verdict == "FAIL"


def test_the_plan_names_the_instrument_and_what_it_cannot_see(accounts, monkeypatch):
    def plan(day, box):
        return plan_download("imagery", Window.of_day(day), box, load_settings())

    assert "fci (meteosat, the nearest satellite)" in plan("2025-06-01", EUROPE)
    assert "144 full-disk scans cut to the region's latitudes, about 20.7 GB" in plan("2025-06-01", EUROPE)
    assert "seviri" in plan("2024-03-05", EUROPE) and "96 full-disk scans" in plan("2024-03-05", EUROPE)
    assert "fci" in plan("2025-06-01", REGIONS["north-atlantic-east"])
    assert "100% of the region is seen at over 72 degrees" in plan("2025-06-01", Box(-2, 65, 2, 66))
    assert "fci" in plan("2025-06-01", azores := Box(-35, 35, -25, 45))
    for name in CONSUMER:
        monkeypatch.delenv(name)
    assert "goes19 (goes-east, since the nearer Meteosat needs" in plan("2025-06-01", azores)
