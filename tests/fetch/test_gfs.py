import numpy as np
import pytest
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box, utc
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import load_settings
from contrail_core.fetch import best_weather_source
from contrail_core.read.weather import read_weather
from tests.fetch.scene import BOX, WINDOW, between, gaps, make_weather, names

LEVELS = [200, 225, 300]
FIRST_HOUR = between("2024-03-01T00:00", "2024-03-01T01:00")


@pytest.fixture
def gfs(fetch):
    return lambda *where, **more: fetch("weather", *where, weather_source="gfs", pressure_levels_hpa=LEVELS, **more)


def test_gfs_reads_as_the_same_weather_from_era5_and_only_its_messages_are_sent(providers, fetch, gfs):
    paths, ledger = gfs()
    assert names(paths) == ["gfs-20240229T23-f005.nc", "gfs-20240301T00-f000.nc", "gfs-20240301T01-f001.nc"]
    assert {xr.load_dataset(path).weather_source for path in paths} == {"gfs"} and not ledger.gaps
    ours, theirs = (read_weather(it, load_settings(), Ledger(), WINDOW, BOX) for it in (paths, fetch("weather")[0]))
    xr.testing.assert_allclose(ours, theirs[list(ours)], rtol=1e-6)
    messages = providers.buckets.seen(r"GET .*f\d{3}( from \d+)?$")
    assert len(messages) == 3 * 6 * 3 and all("Range" in request.headers for request in messages)

    providers.buckets.requests.clear()
    assert gfs() == (paths, ledger) and not providers.buckets.requests


def test_a_region_across_the_prime_meridian(providers, gfs):
    providers.buckets.gfs.weather = globe = make_weather(np.arange(360.0), np.arange(50.0, 30, -1), "2024-03-01", 1)
    fetched = xr.load_dataset(gfs(FIRST_HOUR, Box(-3, 40, 3, 44))[0][0])
    assert list(fetched.longitude) == list(range(-4, 5))
    expected = globe.u.sel(
        pressure_level=fetched.pressure_level, latitude=fetched.latitude, longitude=fetched.longitude % 360
    )
    np.testing.assert_allclose(fetched.u, expected)


def test_the_last_hour_comes_from_an_older_run_until_a_newer_is_out(gfs, set_clock):
    set_clock("2024-03-01T00:40")
    paths, ledger = gfs(between("2024-03-01T00:00", "2024-03-01T00:30"))
    assert names(paths) == ["gfs-20240301T00-f006.nc", "gfs-20240301T01-f007.nc"] and not ledger.gaps
    set_clock("2024-03-01T06:00")
    assert names(gfs(FIRST_HOUR)[0]) == ["gfs-20240301T00-f000.nc", "gfs-20240301T01-f001.nc"]


def test_a_missing_or_damaged_run_gives_way_to_the_one_before(providers, gfs):
    providers.buckets.gfs.damaged_runs.add(utc("2024-03-01T00:00"))
    providers.buckets.gfs.missing_runs.add(utc("2024-02-29T18:00"))
    paths, ledger = gfs(FIRST_HOUR)
    assert names(paths) == ["gfs-20240301T00-f012.nc", "gfs-20240301T01-f013.nc"] and "damaged" in ledger.warnings[0]


def test_passing_faults_are_retried_and_an_hour_that_no_run_has_is_a_gap(providers, gfs):
    faults = [providers.buckets.fail(503, "idx"), providers.buckets.fail("cut", r"GET .*f\d{3}( from \d+)?$")]
    providers.lose_hour("2024-03-01T01:00", "weather")
    assert gaps(gfs()[1]) == [("00:00", "01:00")] and not any(fault.times for fault in faults)


@pytest.mark.parametrize("with_key", [False, True])
def test_the_default_source_improves_as_the_clock_moves(fetch, check, set_clock, request, with_key):
    if with_key:
        request.getfixturevalue("accounts")
    for time, best in (("2024-03-01T07:00", "gfs"), ("2024-03-09", "era5t"), ("2024-09-01", "era5")):
        set_clock(time)
        check("weather", FIRST_HOUR)
        paths, _ = fetch("weather", FIRST_HOUR, pressure_levels_hpa=LEVELS)
        assert {xr.load_dataset(path).weather_source for path in paths} == {best}
        assert best_weather_source(FIRST_HOUR, load_settings()) == best
    set_clock("2024-03-01T00:30")
    assert best_weather_source(FIRST_HOUR, load_settings()) is None


def test_gfs_stands_in_for_an_era5_that_has_stalled_but_not_for_one_that_is_asked_for(providers, fetch):
    providers.arco.stalled = dict.fromkeys(("valid_time_stop", "valid_time_stop_era5t"), "2024-02-20")
    paths, ledger = fetch("weather", FIRST_HOUR, pressure_levels_hpa=LEVELS)
    assert names(paths)[0].startswith("gfs") and "GFS stands in" in ledger.notes[0]
    with pytest.raises(InputError, match="has no ERA5"):
        fetch("weather", FIRST_HOUR, weather_source="arco")
    assert best_weather_source(FIRST_HOUR, load_settings(overrides={"providers.weather_source": "arco"})) is None
