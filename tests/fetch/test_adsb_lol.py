import gzip
from datetime import date

import pandas as pd
import pytest

from contrail_core.base.errors import InputError, ProviderError
from contrail_core.base.geometry.extent import Box, utc
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import load_settings
from contrail_core.fetch import adsb_lol_archive
from contrail_core.fetch.adsb_lol_releases import traffic_has_changed
from contrail_core.fetch.providers import newest_traffic_day
from contrail_core.flights.traffic import read_traffic
from tests.fetch.scene import between, flight, gaps, make_traffic
from tests.fetch.test_traffic_fetch import ONE_HOUR, table
from tests.standins.adsb_lol import damaged, to_tar
from tests.standins.readsb import pack, traces_of


def archive(icao24, day="2024-03-01", padding_bytes=0):
    """One flight, and as much else as is needed to give it a size."""
    traces = traces_of(flight(icao24, f"{day}T00:10", -99.0), day)
    return to_tar({"./heatmap/01.bin.ttf": bytes(padding_bytes)} | traces)


def aircraft(fetch):
    paths, ledger = fetch("traffic", ONE_HOUR)
    return set(table(paths).icao24), ledger


@pytest.fixture
def github(providers):
    """adsb.lol with nothing published."""
    providers.adsb_lol.serve(None)
    return providers.adsb_lol


def test_the_preferred_release_is_taken_and_recorded(github, fetch):
    github.publish("2024-03-01", archive("aaaaaa", padding_bytes=100_000))
    github.publish("2024-03-01", content := archive("bbbbbb", padding_bytes=90_000), "staging-7", preferred=True)
    found, ledger = aircraft(fetch)
    assert found == {"bbbbbb"} and not ledger.warnings
    for record in (ledger.releases["2024-03-01"], ledger.notes[-1]):
        assert f"v2024.03.01-planes-readsb-staging-7 ({len(content)} bytes" in record
    assert not github.seen("HEAD")


@pytest.mark.parametrize(("preferred", "padding_bytes"), [("prod-0", 0), ("mlatonly-0", 100_000)])
def test_a_preferred_release_that_is_a_fraction_or_has_no_adsb_is_not(github, fetch, preferred, padding_bytes):
    github.publish("2024-03-01", archive("aaaaaa", padding_bytes=padding_bytes), preferred, preferred=True)
    github.publish("2024-03-01", archive("bbbbbb", padding_bytes=100_000), "staging-0tmp")
    assert aircraft(fetch)[0] == {"bbbbbb"}


def test_the_first_weeks_have_only_test_releases(github, fetch):
    github.publish("2023-02-20", archive("aaaaaa", "2023-02-20"), "test-1", parts=1)
    assert fetch("traffic", between("2023-02-20", "2023-02-20T01:00"))[0]


@pytest.mark.parametrize("damage", [damaged, lambda content: content.replace(b"\x1f\x8b\x08", b"\x1f\x8b\x00")])
def test_a_damaged_release_gives_way_to_the_next_and_is_tried_again_only_once_it_is_mended(github, fetch, damage):
    github.publish("2024-03-01", damage(archive("aaaaaa")), preferred=True)
    github.publish("2024-03-01", archive("bbbbbb"), "staging-0")
    found, ledger = aircraft(fetch)
    assert found == {"bbbbbb"} and "prod-0 is damaged" in ledger.warnings[0]
    github.requests.clear()
    assert aircraft(fetch) == (found, ledger) and not github.downloads()
    assert not traffic_has_changed(ledger, load_settings())

    github.publish("2024-03-01", archive("aaaaaa"))
    assert traffic_has_changed(ledger, load_settings())
    found, ledger = aircraft(fetch)
    assert found == {"aaaaaa"} and not ledger.warnings


def test_a_fraction_of_a_day_is_named_and_replaced_when_the_rest_is_uploaded(github, fetch):
    github.publish("2024-02-29", archive("cccccc", "2024-02-29", 100_000))
    github.publish("2024-03-01", archive("aaaaaa"))
    assert "has 9% of the usual size" in aircraft(fetch)[1].warnings[0]
    github.publish("2024-03-01", archive("bbbbbb", padding_bytes=90_000), "staging-0")
    found, ledger = aircraft(fetch)
    assert found == {"bbbbbb"} and not ledger.warnings


@pytest.mark.parametrize("trouble", ["damage", "outage"])
def test_trouble_on_a_margin_day_is_a_gap_and_on_the_day_itself_a_failure(providers, fetch, trouble):
    if trouble == "damage":
        providers.adsb_lol.publish("2024-02-29", damaged(archive("aaaaaa", "2024-02-29")))
    else:
        providers.adsb_lol.fail(503, r"v2024\.02\.29", times=999)
    _, ledger = fetch("traffic", own=ONE_HOUR, attempts=1)
    assert gaps(ledger) == [("23:00", "00:00")] and "without a part of its margin" in ledger.warnings[0]
    if trouble == "damage":
        assert not traffic_has_changed(ledger, load_settings())
    with pytest.raises(InputError if trouble == "damage" else ProviderError):
        fetch("traffic", attempts=1)
    assert len(providers.adsb_lol.downloads(r"v2024\.02\.29.*\.aa")) == (trouble == "damage")  # and not once again


def test_the_cache_serves_while_adsb_lol_is_down(providers, fetch):
    found, _ = aircraft(fetch)
    providers.adsb_lol.requests.clear()
    providers.adsb_lol.fail(503, times=999)
    assert aircraft(fetch)[0] == found and len(providers.adsb_lol.requests) == 8  # the list and each replica, once


def test_a_day_and_its_margin_are_published_as_the_clock_moves(fetch, set_clock):
    set_clock("2024-03-02T02:00")
    assert newest_traffic_day(load_settings()) == date(2024, 2, 29)
    _, ledger = fetch("traffic", own=between("2024-02-29T23:00", "2024-03-01"))
    assert not traffic_has_changed(ledger, load_settings())
    set_clock("2024-03-02T05:00")
    assert newest_traffic_day(load_settings()) == date(2024, 3, 1) and traffic_has_changed(ledger, load_settings())


def publish(providers, more=None, day="2024-03-01", **where):
    providers.adsb_lol.serve(None)
    traces = traces_of(flight("abc123", f"{day}T00:10", -99.0), day)
    providers.adsb_lol.publish(day, to_tar(traces | (more or {})), **where)


def test_a_day_is_streamed_once_for_all_its_hours(providers, fetch):
    fetch("traffic", ONE_HOUR)
    fetch("traffic", between("2024-03-01T01:00", "2024-03-01T09:00"))
    assert len(providers.adsb_lol.downloads()) == 2  # its two parts


def test_a_cut_download_resumes_where_it_stopped(github, fetch):
    github.publish("2024-03-01", content := archive("abc123", padding_bytes=4_000_000), parts=1)
    github.fail("cut", "GET /assets", times=3)  # the first is the probe
    assert len(table(fetch("traffic", ONE_HOUR)[0])) == 12
    assert len(github.downloads()) == 3 and sum(it.sent_bytes for it in github.downloads()) < 1.1 * len(content)


@pytest.mark.parametrize("status", [403, 429, 503])
@pytest.mark.parametrize("optional", ["PREFERRED", "prod-1", r"v2024\.02"])
def test_no_optional_file_fails_a_day_or_makes_it_due_again(github, fetch, optional, status):
    github.publish("2024-03-01", archive("aaaaaa"))
    github.publish("2024-03-01", archive("bbbbbb"), "staging-0", preferred=True)
    fault = github.fail(status, optional, times=999, headers={"Retry-After": 3600})
    found, ledger = aircraft(fetch)
    assert found == {"aaaaaa" if optional == "PREFERRED" else "bbbbbb"}
    fault.times = 0
    _, ledger = aircraft(fetch)
    fault.times = 999
    assert not traffic_has_changed(ledger, load_settings())


@pytest.mark.parametrize(("share", "is_short"), [(0.52, True), (0.8, True), (0.88, False)])
def test_an_archive_well_under_the_usual_size_is_recorded(github, fetch, share, is_short):
    for day, size in {"2024-02-23": 1, "2024-02-29": 0.6, "2024-03-01": share}.items():
        github.publish(day, archive("aaaaaa", day, round(size * 2e6)))
    for _ in ("cold", "warm"):
        assert aircraft(fetch)[1].short_archives == pytest.approx({"2024-03-01": share} if is_short else {}, abs=0.02)


def test_a_stream_that_cannot_be_finished_leaves_nothing(providers, fetch, cached_files):
    providers.adsb_lol.fail(503, r"GET /assets.*\.ab", times=99)
    with pytest.raises(ProviderError, match="503"):
        fetch("traffic", ONE_HOUR, attempts=2)
    assert not cached_files("traffic")


def test_a_day_not_yet_published_is_a_gap_until_it_is(providers, fetch):
    providers.adsb_lol.missing_days.add(utc("2024-03-01"))
    assert gaps(fetch("traffic")[1]) == [("23:59", "01:00")]
    providers.adsb_lol.missing_days.clear()
    assert not fetch("traffic")[1].gaps


def test_staging_is_taken_when_prod_is_much_smaller(providers, fetch):
    publish(providers)
    providers.adsb_lol.publish("2024-03-01", to_tar(traces_of(make_traffic(), "2024-03-01")), "staging-0")
    assert "abc123" not in set(table(fetch("traffic", ONE_HOUR)[0]).icao24)


def test_a_release_under_an_unusual_name_is_found(providers, fetch):
    publish(providers, day="2025-12-31", server="prod-0tmp", year=2026)
    assert fetch("traffic", between("2025-12-31T00:00", "2025-12-31T01:00"))[0]


def test_damaged_traces_are_counted_and_members_names_lead_nowhere(providers, fetch, tmp_path):
    (trace,) = traces_of(flight("def456", "2024-03-01T00:10", -99.0), "2024-03-01").values()
    odd = {
        "../../../trace_full_def456.json": trace,
        str(tmp_path / "trace_full_1.json"): trace[:-20],
        "traces/trace_full_2.json": pack({"icao": "2", "timestamp": 0, "trace": [[0]]}),
    }
    publish(providers, odd)
    paths, ledger = fetch("traffic", ONE_HOUR)
    assert set(table(paths).icao24) == {"abc123", "def456"} and "of 2 aircraft" in ledger.warnings[0]
    assert fetch("traffic", ONE_HOUR) == (paths, ledger)
    assert not list(tmp_path.rglob("trace_full*"))


def test_the_unpacked_size_is_limited(providers, fetch, cached_files):
    publish(providers, {"traces/trace_full_0.json": gzip.compress(bytes(2_000_000))})
    with pytest.raises(InputError, match="max_unpacked_gb"):
        fetch("traffic", ONE_HOUR, other={"limits.max_unpacked_gb": 0.001})
    assert not cached_files("traffic")


@pytest.mark.parametrize("length", [0.5, "at a member's end"])
def test_an_archive_that_lacks_its_last_part_is_not_taken_for_whole(providers, fetch, cached_files, length):
    providers.adsb_lol.serve(None)
    content = to_tar(traces_of(make_traffic(), "2024-03-01"))
    end = content.rindex(b"./traces") if isinstance(length, str) else int(len(content) * length) + 100
    providers.adsb_lol.publish("2024-03-01", content[:end])
    with pytest.raises(InputError, match="cut off"):
        fetch("traffic", ONE_HOUR)
    assert not cached_files("traffic")


@pytest.mark.parametrize("section_bytes", [1024, 7680])
def test_sections_give_what_one_pass_gives(github, fetch, monkeypatch, tmp_path, section_bytes):
    """A tar in the tar has headers that are none, and a large member leaves sections without any."""
    others = {"./backup.tar": archive("dddddd"), "./heatmap/01.bin.ttf": bytes(9000)}
    github.publish("2024-03-01", to_tar(others | traces_of(make_traffic(), "2024-03-01")), parts=3)
    whole = table(fetch("traffic", ONE_HOUR)[0])
    monkeypatch.setattr(adsb_lol_archive, "SECTION_BYTES", section_bytes)
    paths, ledger = fetch("traffic", ONE_HOUR, other={"cache.directory": tmp_path / "other"})
    pd.testing.assert_frame_equal(table(paths), whole)
    assert len(whole) and "dddddd" not in set(whole.icao24) and not ledger.warnings


@pytest.mark.parametrize("cause", ["is damaged", "cut off", "after its end mark"])
def test_damage_is_found_where_two_sections_meet(github, fetch, monkeypatch, cause):
    content = to_tar(traces_of(make_traffic(), "2024-03-01"))
    last = content.rindex(b"./traces")
    blanked = content[:last] + bytes(512) + content[last + 512 :]
    github.publish("2024-03-01", {"is damaged": damaged(content), "cut off": content[:last]}.get(cause, blanked))
    monkeypatch.setattr(adsb_lol_archive, "SECTION_BYTES", last)
    with pytest.raises(InputError, match=cause):
        fetch("traffic", ONE_HOUR)


def test_real_traces_keep_their_callsigns_and_types(providers, read, real_data):
    trace = real_data / "adsb" / "readsb" / "trace_full_ac134a.json"
    local = read_traffic([str(trace)], load_settings(), Ledger())
    day = local.time.min().floor("D")
    providers.adsb_lol.publish(day, to_tar({trace.name: trace.read_bytes()}))
    fetched = read("traffic", between(day, day + pd.Timedelta(days=1)), Box(-130, 20, -60, 55))
    columns = ["icao24", "callsign", "aircraft_type", "time"]
    assert len(fetched.merge(local, on=columns)) >= 0.98 * len(local) > 100
