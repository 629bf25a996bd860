from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box, utc
from contrail_core.base.settings import load_settings
from contrail_core.fetch import providers as package
from contrail_core.fetch.weather import best_weather_source
from tests.fetch.scene import WINDOW, between, gaps, make_weather, names
from tests.standins.gfs import flux_w_m2

LEVELS = [200, 225, 300]
FROM_GFS = {"weather_source": "gfs", "pressure_levels_hpa": LEVELS}
FIRST_HOUR = between("2024-03-01T00:00", "2024-03-01T01:00")


@pytest.fixture
def gfs(fetch):
    """The files of the levels, and the ledger."""

    def run(*where):
        paths, ledger = fetch("weather", *where, **FROM_GFS)
        return [path for path in paths if "radiation" not in Path(path).name], ledger

    return run


def test_gfs_reads_as_the_same_weather_from_era5_and_only_its_messages_are_sent(providers, read, gfs):
    paths, ledger = gfs()
    assert names(paths) == ["gfs-20240229T23-f005.nc", "gfs-20240301T00-f000.nc", "gfs-20240301T01-f001.nc"]
    assert {xr.load_dataset(path).weather_source for path in paths} == {"gfs"} and not ledger.gaps
    ours, theirs = read("weather", **FROM_GFS), read("weather")
    on_levels = [name for name in ours if "pressure_hpa" in ours[name].dims]
    xr.testing.assert_allclose(ours[on_levels], theirs[on_levels], rtol=1e-6)
    messages = providers.buckets.seen(r"GET .*f\d{3}( from \d+)?$")
    assert len(messages) == 3 * 6 * 3 + 5 * 2 and all("Range" in request.headers for request in messages)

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
    assert "lead time is up to 13 hours" in " ".join(ledger.warnings)


def test_runs_are_found_under_either_layout(providers, gfs):
    providers.buckets.gfs.version_17_from = utc("2024-03-01T00:00")
    paths, ledger = gfs()
    assert names(paths) == ["gfs-20240229T23-f005.nc", "gfs-20240301T00-f000.nc", "gfs-20240301T01-f001.nc"]
    assert not ledger.warnings and providers.buckets.seen(r"pres_a.*f001\.grib2 from")


@pytest.mark.parametrize("missing_runs", [set(), {utc("2024-03-01T00:00")}])
def test_means_over_a_varying_period_become_each_hours_flux(providers, order, read, missing_runs):
    """The steps are 5, 6, 1 and 2, or else 5, 6, 7 and 8."""
    providers.buckets.gfs.missing_runs = missing_runs
    _, radiation = package.fetch(
        "weather", order(window := between("2024-02-29T23:00", "2024-03-01T02:00"), **FROM_GFS)
    ).data
    ends = pd.date_range(window.start, window.end, freq="h")
    assert list(radiation.indexes["time"]) == list(ends - pd.Timedelta(minutes=30))
    for ours, theirs in (("outgoing_longwave_w_m2", "ULWRF"), ("toa_outgoing_shortwave_flux", "USWRF")):
        np.testing.assert_allclose(radiation[ours][:, 0, 0], [flux_w_m2(theirs, end) for end in ends], atol=0.01)
    at_midnight = read("weather", window, **FROM_GFS).sel(time="2024-03-01T00:00")
    np.testing.assert_allclose(at_midnight.outgoing_longwave_w_m2, (200 + 203) / 2, atol=0.01)


def test_gfs_serves_without_its_fluxes(providers, gfs):
    providers.buckets.gfs.has_fluxes = False
    paths, ledger = gfs(FIRST_HOUR)
    assert len(paths) == 2 and not ledger.warnings and "radiation is missing for 2 of 2" in ledger.notes[-1]


@pytest.mark.parametrize("hole", ["absent", "blank"])
def test_gfs_stands_in_over_a_hole_in_era5_until_it_is_filled(providers, read, hole):
    whole, hour = providers.arco.weather, utc("2024-03-01T00:00")
    if hole == "absent":
        providers.arco.missing_hours.add(hour)
    else:
        providers.arco.weather = whole.where(whole.valid_time != hour)
    assert read("weather", pressure_levels_hpa=LEVELS).weather_source == "gfs"
    assert best_weather_source(WINDOW, load_settings()) == "era5"  # so the day stays due
    providers.arco.missing_hours, providers.arco.weather, providers.arco._chunks = set(), whole, {}
    assert read("weather", pressure_levels_hpa=LEVELS).weather_source == "era5"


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
