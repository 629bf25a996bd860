import gzip

import pandas as pd
import pytest

from contrail_core.errors import InputError, ProviderError
from contrail_core.geometry.extent import Box, utc
from contrail_core.ledger import Ledger
from contrail_core.settings import load_settings
from contrail_core.sources.providers import opensky_history
from contrail_core.sources.traffic import read_traffic
from tests.sources.providers.scene import BOX, WINDOW, between, flight, gaps, make_traffic, names
from tests.standins.adsb_lol import pack, to_tar, traces_of

ONE_HOUR = between("2024-03-01T00:00", "2024-03-01T00:50")
either_source = pytest.mark.parametrize("source", ["opensky", "adsb-lol"])


def table(paths):
    return pd.concat(map(pd.read_parquet, paths), ignore_index=True)


def waypoints(paths):
    return read_traffic(paths, load_settings(), Ledger(), WINDOW, BOX)


@pytest.fixture(autouse=True)
def _with_accounts(accounts):
    pass


@either_source
def test_fetched_traffic_reads_exactly_as_the_local_table(fetch, tmp_path, source):
    make_traffic().to_parquet(local := tmp_path / "traffic.parquet")
    paths, ledger = fetch("traffic", traffic_source=source)
    pd.testing.assert_frame_equal(waypoints(paths), waypoints([str(local)]), check_exact=True)
    assert not ledger.gaps
    assert not {"fa0000", "100000"} & set(table(paths).icao24)  # far away, and low


@either_source
def test_a_dense_flight_across_the_antimeridian_is_whole_and_thinned(providers, fetch, source):
    dense = flight("00e123", "2024-03-01T00:10:01", 179.5, minutes=5, step_s=1)
    providers.opensky.load(dense)
    providers.adsb_lol.serve(dense)
    positions = table(fetch("traffic", ONE_HOUR, Box(178, 35, -178, 38), traffic_source=source)[0])
    assert set(positions.icao24) == {"00e123"} and positions.lon.min() < 0 < positions.lon.max()
    assert len(positions) in (30, 31) and (positions.time // 10).is_unique


@either_source
def test_an_empty_reply_is_a_clear_error(fetch, source):
    with pytest.raises(InputError, match=r"there is none: .* no position in the region"):
        fetch("traffic", ONE_HOUR, Box(0, 0, 2, 2), traffic_source=source)


def test_history_is_asked_an_hour_at_a_time_and_without_lingering_rows(providers, fetch):
    traffic = make_traffic().assign(lastcontact=lambda rows: rows.time - 100 * (rows.icao24 == "00120d"))
    providers.opensky.load(traffic)
    aircraft = set(table(fetch("traffic")[0]).icao24)
    assert "00120c" in aircraft and "00120d" not in aircraft
    assert len(providers.opensky.queries) == 3 and len(providers.opensky.tokens) == 1


def test_history_that_comes_back_short_is_reported_and_asked_for_again(providers, fetch):
    traffic = make_traffic()
    providers.opensky.load(traffic[traffic.time < utc("2024-03-01T00:30").timestamp()])
    assert gaps(fetch("traffic")[1]) == [("00:29", "01:00")]
    providers.opensky.load(traffic)
    providers.opensky.queries.clear()
    paths, ledger = fetch("traffic")
    assert not ledger.gaps and len(providers.opensky.queries) == 2
    assert names(paths) == ["20240229T23.parquet", "20240301T00.parquet", "20240301T01.parquet"]


def test_an_hour_that_may_still_be_filling_is_not_final(fetch, monkeypatch):
    monkeypatch.setattr(opensky_history, "now", lambda: utc("2024-03-01T01:30"))
    assert names(fetch("traffic", ONE_HOUR)[0]) == ["20240301T00-short.parquet"]


@pytest.mark.parametrize("fault", [429, 503, 500, "cut", "queue", 401])
def test_history_survives_passing_faults(providers, fetch, fault):
    if fault == "queue":
        providers.opensky.query_errors.append(("QUERY_QUEUE_FULL", "INSUFFICIENT_RESOURCES"))
    else:
        providers.opensky.fail(fault, "GET /v1/statement")
    assert not fetch("traffic", ONE_HOUR)[1].gaps
    assert not providers.opensky.query_errors and not any(fault.times for fault in providers.opensky.faults)
    assert len(providers.opensky.tokens) == 1 + (fault == 401)


@pytest.mark.parametrize(
    ("name", "words"), [("PERMISSION_DENIED", "application"), ("SYNTAX_ERROR", "refuses the query")]
)
def test_a_refused_query_is_not_repeated(providers, fetch, name, words):
    providers.opensky.query_errors.append((name, "USER_ERROR"))
    with pytest.raises(InputError, match=words):
        fetch("traffic", ONE_HOUR)
    assert len(providers.opensky.queries) == 1


def test_a_wrong_password_ends_the_fetch_instead_of_opening_a_browser(providers, fetch, monkeypatch):
    monkeypatch.setenv("OPENSKY_PASSWORD", "mistyped")
    with pytest.raises(InputError, match="refuses the credentials"):
        fetch("traffic", ONE_HOUR)
    assert [request.path for request in providers.opensky.requests] == ["/token"]


class TestAdsbLol:
    @pytest.fixture(autouse=True)
    def _chosen(self, monkeypatch):
        monkeypatch.setenv("CONTRAIL_PROVIDERS__TRAFFIC_SOURCE", "adsb-lol")

    def publish(self, providers, more=None, day="2024-03-01", **where):
        providers.adsb_lol.serve(None)
        traces = traces_of(flight("abc123", f"{day}T00:10", -99.0), day)
        providers.adsb_lol.publish(day, to_tar(traces | (more or {})), **where)

    def test_a_day_is_streamed_once_for_all_its_hours(self, providers, fetch):
        fetch("traffic", ONE_HOUR)
        fetch("traffic", between("2024-03-01T01:00", "2024-03-01T09:00"))
        assert len(providers.adsb_lol.seen("GET /assets")) == 2  # its two parts

    def test_a_cut_stream_resumes_where_it_stopped(self, providers, fetch):
        self.publish(providers, parts=1)
        providers.adsb_lol.fail(503, "HEAD")
        providers.adsb_lol.fail("cut", "GET /assets", times=3)
        assert len(table(fetch("traffic", ONE_HOUR, attempts=2)[0])) == 12
        (archive,) = providers.adsb_lol.assets.values()
        assert sum(request.sent_bytes for request in providers.adsb_lol.seen("GET /assets")) == len(archive)

    def test_a_stream_that_cannot_be_finished_leaves_nothing(self, providers, fetch, cached_files):
        providers.adsb_lol.fail(503, r"GET /assets.*\.ab", times=99)
        with pytest.raises(ProviderError, match="503"):
            fetch("traffic", ONE_HOUR, attempts=2)
        assert not cached_files("traffic")

    def test_a_day_not_yet_published_is_a_gap_until_it_is(self, providers, fetch):
        providers.adsb_lol.missing_days.add(utc("2024-03-01"))
        assert gaps(fetch("traffic")[1]) == [("23:59", "01:00")]
        providers.adsb_lol.missing_days.clear()
        assert not fetch("traffic")[1].gaps

    def test_staging_is_taken_when_prod_is_much_smaller(self, providers, fetch):
        self.publish(providers)
        providers.adsb_lol.publish("2024-03-01", to_tar(traces_of(make_traffic(), "2024-03-01")), "staging-0")
        assert "abc123" not in set(table(fetch("traffic", ONE_HOUR)[0]).icao24)

    def test_a_release_under_an_unusual_name_is_found(self, providers, fetch):
        self.publish(providers, day="2025-12-31", server="prod-0tmp", year=2026)
        assert fetch("traffic", between("2025-12-31T00:00", "2025-12-31T01:00"))[0]

    def test_damaged_traces_are_counted_and_members_names_lead_nowhere(self, providers, fetch, tmp_path):
        (trace,) = traces_of(flight("def456", "2024-03-01T00:10", -99.0), "2024-03-01").values()
        odd = {
            "../../../trace_full_def456.json": trace,
            str(tmp_path / "trace_full_1.json"): trace[:-20],
            "traces/trace_full_2.json": pack({"icao": "2", "timestamp": 0, "trace": [[0]]}),
        }
        self.publish(providers, odd)
        paths, ledger = fetch("traffic", ONE_HOUR)
        assert set(table(paths).icao24) == {"abc123", "def456"} and "of 2 aircraft" in ledger.warnings[0]
        assert fetch("traffic", ONE_HOUR) == (paths, ledger)
        assert not list(tmp_path.rglob("trace_full*"))

    def test_the_unpacked_size_is_limited(self, providers, fetch, cached_files):
        self.publish(providers, {"traces/trace_full_0.json": gzip.compress(bytes(2_000_000))})
        with pytest.raises(InputError, match="max_unpacked_gb"):
            fetch("traffic", ONE_HOUR, other={"limits.max_unpacked_gb": 0.001})
        assert not cached_files("traffic")

    @pytest.mark.parametrize("length", [0.5, "at a member's end"])
    def test_an_archive_that_lacks_its_last_part_is_not_taken_for_whole(self, providers, fetch, cached_files, length):
        providers.adsb_lol.serve(None)
        archive = to_tar(traces_of(make_traffic(), "2024-03-01"))
        end = archive.rindex(b"./traces") if isinstance(length, str) else int(len(archive) * length) + 100
        providers.adsb_lol.publish("2024-03-01", archive[:end])
        with pytest.raises(InputError, match="cut off"):
            fetch("traffic", ONE_HOUR)
        assert not cached_files("traffic")

    def test_real_traces_keep_their_callsigns_and_types(self, providers, fetch, real_data):
        trace = real_data / "adsb" / "readsb" / "trace_full_ac134a.json"
        local = read_traffic([str(trace)], load_settings(), Ledger())
        day = local.time.min().floor("D")
        providers.adsb_lol.publish(day, to_tar({trace.name: trace.read_bytes()}))
        paths, _ = fetch("traffic", between(day, day + pd.Timedelta(days=1)), Box(-130, 20, -60, 55))
        fetched = read_traffic(paths, load_settings(), Ledger())
        columns = ["icao24", "callsign", "aircraft_type", "time"]
        assert len(fetched.merge(local, on=columns)) >= 0.98 * len(local) > 100
