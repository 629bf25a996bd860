"""What is refused before any download."""

import pytest

from contrail_core.base.errors import InputError
from tests.fetch.scene import between
from tests.fetch.test_imagery_fetch import publish


def downloaded_bytes(providers):
    return sum(request.sent_bytes for server in vars(providers).values() for request in server.requests)


@pytest.mark.parametrize(
    ("kind", "day", "choices", "words"),
    [
        ("traffic", "2023-02-15", {}, "start on 2023-02-16"),
        ("traffic", "2023-06-01", {}, "no archive of that day"),
        ("traffic", "2024-03-02", {}, "not published that day yet"),
        ("traffic", "2012-06-01", {"traffic_source": "opensky"}, "runs from 2013-01-01"),
        ("traffic", "2024-03-01", {"traffic_source": "opensky"}, "needs an account"),
        ("traffic", "2024-03-01", {"recording_directory": "."}, "nothing was recorded"),
        ("weather", "1939-06-01", {}, "starts on 1940-01-01"),
        ("weather", "2020-06-01", {"weather_source": "gfs"}, "from 2021-03-23"),
        ("weather", "2024-03-01", {"weather_source": "arco"}, "none yet(.|\n)*weather_source to auto"),
        ("weather", "2024-03-04", {}, "No run of GFS covers it either"),
        ("imagery", "2015-01-01", {}, "before the GOES-R"),
        ("imagery", "2020-06-01", {"satellite": "goes19"}, "goes19 has no conus scan"),
    ],
)
def test_a_day_without_data_is_refused(providers, check, set_clock, kind, day, choices, words):
    set_clock("2024-03-03T01:00")
    with pytest.raises(InputError, match=words):
        check(kind, between(day, f"{day}T01:00"), **choices)
    assert downloaded_bytes(providers) < 2000


@pytest.mark.parametrize(
    ("kind", "variable", "words"),
    [("weather", "CDSAPI_KEY", "refuses the key"), ("traffic", "OPENSKY_PASSWORD", "refuses the credentials")],
)
def test_wrong_credentials_are_refused(accounts, check, monkeypatch, kind, variable, words):
    monkeypatch.setenv(variable, "mistyped")
    with pytest.raises(InputError, match=words):
        check(kind)


def test_the_licence_is_tested_with_a_job_that_the_fetch_takes_up(providers, accounts, check, fetch):
    providers.cds.licence_accepted = False
    with pytest.raises(InputError, match=r"licence(.|\n)*under Download"):
        check("weather")
    providers.cds.licence_accepted = True
    check("weather")
    assert len(providers.cds.jobs) == 1 and not providers.cds.seen("download")
    fetch("weather")
    assert len(providers.cds.level_jobs) == 2  # one for each day


@pytest.mark.parametrize(
    ("kind", "choices"),
    [
        *(("weather", {"weather_source": source}) for source in ("cds", "arco", "gfs")),
        *(("traffic", {"traffic_source": source}) for source in ("opensky", "adsb-lol")),
        ("imagery", {}),
    ],
)
def test_nobody_is_asked_about_what_is_in_the_cache(providers, accounts, check, fetch, kind, choices):
    window = between("2024-03-01T00:00", "2024-03-01T00:10")
    publish(providers.buckets, "2024-03-01T00:01", 1)
    check(kind, window, **choices)
    fetch(kind, window, **choices)
    for server in vars(providers).values():
        server.requests.clear()
    check(kind, window, **choices)
    assert not any(server.requests for server in vars(providers).values())


def test_an_outage_refuses_nothing(providers, check):
    fault = providers.adsb_lol.fail(503, times=2)
    check("traffic", attempts=2)
    assert not fault.times
