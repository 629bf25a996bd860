import pandas as pd
import pytest

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box, utc
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import load_settings
from contrail_core.flights.traffic import read_traffic
from tests.fetch.scene import BOX, WINDOW, between, flight, gaps, make_traffic, names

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
def test_fetched_traffic_reads_as_the_local_table(fetch, read, tmp_path, source):
    make_traffic().to_parquet(local := tmp_path / "traffic.parquet")
    paths, ledger = fetch("traffic", traffic_source=source)
    pd.testing.assert_frame_equal(read("traffic", traffic_source=source), waypoints([str(local)]), rtol=1e-14)
    assert not ledger.gaps and ledger.traffic_is_opensky == (source == "opensky")
    assert not {"fa0000", "100000"} & set(table(paths).icao24)  # far away, and low


@either_source
def test_a_dense_flight_across_the_antimeridian_is_whole_and_thinned(providers, fetch, source):
    dense = flight("00e123", "2024-03-01T00:10:01", 179.5, minutes=5, step_s=1)
    providers.opensky.load(dense)
    providers.adsb_lol.serve(dense)
    positions = table(fetch("traffic", ONE_HOUR, Box(178, 35, -178, 38), traffic_source=source)[0])
    assert set(positions.icao24) == {"00e123"} and positions.lon.min() < 0 < positions.lon.max()
    assert len(positions) in (30, 31) and positions.time.dt.floor("10s").is_unique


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


def test_an_hour_that_may_still_be_filling_is_not_final(fetch, set_clock):
    set_clock("2024-03-01T01:30")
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


def test_the_user_is_the_one_in_the_token_and_not_the_login(providers, fetch):
    fetch("traffic", ONE_HOUR)
    assert {request.headers["X-Trino-User"] for request in providers.opensky.seen("POST /v1")} == {"researcher"}


def test_a_wrong_password_ends_the_fetch_instead_of_opening_a_browser(providers, fetch, monkeypatch):
    monkeypatch.setenv("OPENSKY_PASSWORD", "mistyped")
    with pytest.raises(InputError, match="refuses the credentials"):
        fetch("traffic", ONE_HOUR)
    assert [request.path for request in providers.opensky.requests] == ["/token"]
