from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numcodecs import Blosc

from contrail_core.base.errors import InputError, ProviderError
from contrail_core.base.geometry.extent import Box, utc
from contrail_core.base.settings import load_settings
from contrail_core.fetch.weather import newest_complete_day
from contrail_core.fetch.weather_hours import LEVELS, RADIATION
from tests.fetch.scene import between, gaps, make_weather, names
from tests.standins.arco import Arco
from tests.standins.cds import to_zip

ONE_DAY = between("2024-03-01T00:00", "2024-03-01T01:00")
HOURS = ["era5-20240229T23.nc", "era5-20240301T00.nc", "era5-20240301T01.nc"]
FILES = [*HOURS, *(f"radiation-{name}" for name in HOURS)]
either_source = pytest.mark.parametrize("source", ["cds", "arco"])
pytestmark = pytest.mark.usefixtures("accounts")


def assert_served(paths, weather=None):
    fetched = xr.merge([xr.load_dataset(path) for path in paths], join="outer", compat="no_conflicts")
    weather = make_weather() if weather is None else weather
    expected = weather.assign_coords(longitude=weather.longitude % 360).sel(
        {name: fetched[name] % 360 if name == "longitude" else fetched[name] for name in fetched.dims}
    )
    for name in LEVELS.variables | RADIATION.variables:
        np.testing.assert_array_equal(fetched[name], expected[name])
    return fetched


@either_source
def test_the_hours_levels_and_area_arrive_unchanged_across_a_month_end(fetch, source):
    paths, ledger = fetch("weather", weather_source=source)
    fetched = assert_served(paths)
    assert names(paths) == FILES and not ledger.gaps
    assert {xr.load_dataset(path).weather_source for path in paths} == {"era5"}
    assert sorted(fetched.pressure_level) == [200, 250, 300]
    assert Box.around(*xr.broadcast(fetched.longitude, fetched.latitude)) == Box(-101, 34, -95, 39)


@either_source
def test_a_missing_hour_is_a_gap_until_it_arrives(providers, fetch, source):
    providers.lose_hour("2024-03-01T01:00", "weather")
    assert gaps(fetch("weather", weather_source=source)[1]) == [("00:00", "01:00")]
    getattr(providers, source).missing_hours.clear()
    paths, ledger = fetch("weather", weather_source=source)
    assert names(paths) == FILES and not ledger.gaps


@either_source
def test_a_margin_past_the_data_is_a_gap_and_nothing_at_all_an_error(fetch, source):
    _, ledger = fetch("weather", between("2024-03-01T01:00", "2024-03-02T03:00"), weather_source=source)
    assert gaps(ledger) == [("02:00", "03:00")] and ledger.gaps[0].end == utc("2024-03-02T03:00")
    with pytest.raises(InputError, match="has no ERA5"):
        fetch("weather", between("2024-03-05", "2024-03-05T02:00"), weather_source=source)


@either_source
def test_preliminary_weather_is_named_and_replaced_as_soon_as_the_final_is_out(providers, fetch, set_clock, source):
    server, final_on = getattr(providers, source), {"cds": "2024-05-26", "arco": "2024-08-14"}[source]
    set_clock("2024-03-09")
    paths, ledger = fetch("weather", ONE_DAY, weather_source=source)
    assert {xr.load_dataset(path).weather_source for path in paths} == {"era5t"}
    server.requests.clear()
    assert fetch("weather", ONE_DAY, weather_source=source) == (paths, ledger)
    assert all(request.path.endswith(".zattrs") for request in server.requests)

    set_clock(final_on)
    outage = server.fail(503, times=99)
    kept, ledger = fetch("weather", ONE_DAY, weather_source=source, attempts=1)
    assert kept == paths and "with what the cache has" in ledger.warnings[0]
    outage.times = 0
    assert names(fetch("weather", ONE_DAY, weather_source=source)[0]) == FILES[1:3] + FILES[4:]


def test_the_reader_finds_the_radiation_and_the_grade(read, set_clock):
    set_clock("2024-03-09")
    weather = read("weather", ONE_DAY, weather_source="arco")
    assert weather.attrs["weather_source"] == "era5t"
    np.testing.assert_allclose(weather.outgoing_longwave_w_m2, 4000 / 3600 * 220.4, rtol=0.003)  # see make_weather


@pytest.mark.parametrize(("source", "step"), [("cds", "single-levels"), ("arco", "top_net")])
def test_radiation_that_fails_is_a_note_and_comes_with_the_next_run(providers, fetch, source, step):
    fault = getattr(providers, source).fail(403, step, times=99)
    paths, ledger = fetch("weather", weather_source=source, own=ONE_DAY)
    assert names(paths) == HOURS and not ledger.warnings and not ledger.gaps
    assert "radiation is missing for 3 of 3 hours" in ledger.notes[-1]
    fault.times = 0
    assert names(fetch("weather", weather_source=source)[0]) == FILES


def test_an_hour_that_keeps_failing_ends_the_run_unless_it_is_in_a_margin(providers, fetch):
    providers.arco.fail(503, f"temperature/{providers.arco.times.get_loc('2024-02-29T23:00')}", times=99)
    with pytest.raises(ProviderError):
        fetch("weather", weather_source="arco", attempts=1)
    _, ledger = fetch("weather", own=ONE_DAY, weather_source="arco", attempts=1)
    assert gaps(ledger) == [("23:00", "00:00")] and "503" in ledger.warnings[0]


@pytest.mark.parametrize("fault", [429, 503, "cut"])
@pytest.mark.parametrize(
    ("source", "steps"),
    [("cds", ["messages", r"jobs/[^/]*\?", "results", "download"]), ("arco", ["zattrs", r"temperature/\d"])],
)
def test_passing_faults_are_retried_without_a_second_job(providers, fetch, source, steps, fault):
    faults = [getattr(providers, source).fail(fault, step) for step in steps]
    assert_served(fetch("weather", ONE_DAY, weather_source=source)[0])
    assert not any(fault.times for fault in faults) and len(providers.cds.level_jobs) == (source == "cds")


def test_the_stores_news_and_catalogue_are_optional(providers, fetch, check):
    providers.cds.fail(503, "catalogue", times=999)
    check("weather", ONE_DAY)
    assert_served(fetch("weather", ONE_DAY)[0])


def test_a_queued_job_is_awaited_for_a_bounded_time_and_then_resumed(providers, fetch):
    providers.cds.queued_polls = 10**9
    with pytest.raises(ProviderError, match="keeps its place"):
        fetch("weather", ONE_DAY, cds_max_wait_s=0.03)
    providers.cds.queued_polls = 0
    assert_served(fetch("weather", ONE_DAY)[0])
    assert len(providers.cds.seen("pressure-levels/execution")) == 1


@pytest.mark.parametrize("loss", ["job", "results"])
def test_a_job_that_expired_meanwhile_is_sent_again(providers, fetch, loss):
    providers.cds.queued_polls = 10**9
    with pytest.raises(ProviderError):
        fetch("weather", ONE_DAY, cds_max_wait_s=0.01)
    providers.cds.queued_polls = 0
    name, job = providers.cds.jobs.popitem()
    if loss == "results":
        providers.cds.jobs[name], job.content = job, None
    assert_served(fetch("weather", ONE_DAY)[0])


def test_a_job_rejected_for_a_full_queue_is_sent_again(providers, fetch):
    providers.cds.rejections = 1
    providers.cds.fail(429, "execution")
    assert_served(fetch("weather", ONE_DAY)[0])
    assert len(providers.cds.level_jobs) == 2


def test_a_licence_that_is_not_accepted_is_named_and_not_retried(providers, fetch, cached_files):
    providers.cds.licence_accepted = False
    with pytest.raises(InputError, match=r"licence(.|\n)*under Download"):
        fetch("weather", ONE_DAY)
    assert len(providers.cds.seen("pressure-levels/execution")) == 1 and not cached_files("weather")


def test_a_request_that_is_too_large_is_split_and_that_size_not_tried_again(providers, fetch):
    providers.cds.cost_limit = 6 * 10 * 6
    fetch("weather", ONE_DAY)
    assert_served(fetch("weather")[0])
    assert [len(job.inputs["time"]) for job in providers.cds.level_jobs] == [6, 6]
    assert len(providers.cds.seen("pressure-levels/execution")) == 4  # 24 and 12 hours were refused once each

    providers.cds.cost_limit = 1
    with pytest.raises(InputError, match="even one hour"):
        fetch("weather", ONE_DAY, pressure_levels_hpa=[200, 250])


def test_a_zip_is_recognised_by_content_and_its_members_names_lead_nowhere(providers, fetch, tmp_path):
    outside = tmp_path / "outside.nc"
    providers.cds.package = lambda reply: to_zip(
        {"../../../outside.nc": reply[list(reply)[:1]], str(outside): reply[list(reply)[1:]]}
    )
    assert_served(fetch("weather", ONE_DAY)[0])
    assert not list(tmp_path.rglob("outside.nc")) and not list(tmp_path.rglob(".partial*"))


def test_the_old_layout_is_read_too(providers, fetch):
    old_names = {"valid_time": "time", "pressure_level": "level"}
    providers.cds.package = lambda reply: bytes(
        reply.drop_vars("expver")
        .rename({name: old_names.get(name, name) for name in reply.dims})
        .to_netcdf(engine="scipy")
    )
    assert_served(fetch("weather", ONE_DAY)[0])


@pytest.mark.parametrize(
    ("package", "words"),
    [
        (lambda reply: to_zip({"data.nc": reply}), "max_unpacked_gb"),
        (lambda reply: b"<html>maintenance</html>", "not NetCDF"),
        (lambda reply: bytes(reply.drop_vars("q").to_netcdf(engine="h5netcdf")), "lacks the variables q"),
    ],
)
def test_a_bad_reply_is_named_and_not_cached(providers, fetch, cached_files, package, words):
    providers.cds.package = package
    with pytest.raises(InputError, match=words):
        fetch("weather", ONE_DAY, other={"limits.max_unpacked_gb": 1e-6})
    assert not cached_files("weather")


def test_a_level_that_era5_lacks_is_refused(fetch):
    with pytest.raises(InputError, match="no level at 275"):
        fetch("weather", pressure_levels_hpa=[250, 275])


@pytest.mark.parametrize("box", [Box(175, 40, -175, 44), Box(-3, 40, 3, 44)])
def test_a_region_across_either_seam_of_the_globe(providers, fetch, box):
    providers.cds.weather = globe = make_weather(np.arange(360.0), np.arange(50.0, 30, -1), "2024-03-01", 2)
    with Arco(globe) as arco:
        for source in ("cds", "arco"):
            paths, _ = fetch("weather", ONE_DAY, box, weather_source=source, arco_url=f"{arco.url}/era5.zarr")
            assert list(assert_served(paths, globe).longitude) == list(box.west + np.arange(-1, box.width_deg + 2))


@pytest.mark.parametrize(
    ("codec", "in_part"),
    [
        (Blosc("lz4", 5, Blosc.SHUFFLE, 16_384), True),
        (Blosc("zstd", 1, blocksize=9000), True),
        (Blosc(clevel=0), False),
    ],
)
def test_arco_sends_only_the_blocks_that_hold_the_region(fetch, codec, in_part):
    globe = make_weather(np.arange(0, 360, 0.5), np.arange(90, -90.5, -1), "2024-03-01", 1)
    with Arco(globe) as arco:
        arco.codec = codec
        assert_served(fetch("weather", ONE_DAY, weather_source="arco", arco_url=f"{arco.url}/era5.zarr")[0], globe)
    sent = sum(request.sent_bytes for request in arco.seen(r"temperature/\d"))
    assert (sent < len(codec.encode(globe.t.to_numpy())) / 3) == in_part


def test_the_newest_complete_day_leaves_room_for_the_lag_and_the_margin(providers, set_clock):
    providers.arco.stalled["valid_time_stop_era5t"] = "2024-03-20"
    providers.cds.stalled_on = utc("2024-03-01")
    set_clock("2024-04-01")
    assert newest_complete_day(load_settings(overrides={"providers.weather_source": "arco"})) == date(2024, 3, 19)
    assert newest_complete_day(load_settings()) == date(2024, 2, 29)
    set_clock("2024-03-06T02:00")
    assert newest_complete_day(load_settings()) == date(2024, 2, 28)
    assert newest_complete_day(load_settings(overrides={"attribution.longest_lifetime_s": 7200})) == date(2024, 2, 29)


def test_the_next_day_reuses_the_hours_of_its_neighbour(providers, fetch):
    fetch("weather")
    paths, _ = fetch("weather", between("2024-03-01T01:00", "2024-03-01T02:00"))
    assert len(providers.cds.level_jobs) == 2
    assert Path(paths[1]).stat().st_mtime == pd.Timestamp("2024-03-01T02:00").timestamp()
