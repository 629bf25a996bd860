"""The daily flow against the providers' stand-ins, while the clock moves over half a year."""

from datetime import date

import fsspec
import pandas as pd
import pytest
import xarray as xr

from contrail_core import load_settings, open_store
from contrail_core.base.errors import DaysFailedError
from contrail_core.base.geometry.extent import Box, utc
from contrail_core.simulation import write_demo_scene
from contrail_core.status import judge_days
from flows.backfill import backfill, daily
from flows.schedule import choose_schedules
from tasks.calendar import days_due
from tasks.cluster import dask_client
from tasks.request import Request
from tests.flows.helpers import ask
from tests.processes import HTTP, wait_for
from tests.standins import serve_scene

DAY = date(2024, 4, 12)
# Half an hour of imagery stands for the whole day.
SETTINGS = {"limits.min_frame_share": 0, "providers.attempts": 1}


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    folder = tmp_path_factory.mktemp("noon")
    return write_demo_scene(folder, start=utc("2024-04-12T15:00"), frames=4, box=Box(-78, 37, -74, 40), flights=70)


@pytest.fixture
def providers(scene, monkeypatch):
    """GFS has the scene's weather with a wind that is 3 m/s off."""
    weather = xr.load_dataset(scene.weather).sel(longitude=slice(-82, -72), latitude=slice(43, 34))
    traffic = pd.read_parquet(scene.traffic).eval("lastposupdate = time\ngeoaltitude = baroaltitude")
    with serve_scene(weather=weather, traffic=traffic) as served:
        served.buckets.gfs.weather = weather.assign(v=weather.v + 3)
        for name, value in served.environment().items():
            monkeypatch.setenv(name, value)
        yield served


@pytest.fixture
def worker(monkeypatch):
    """One for all runs, each of which would else start its own."""
    with dask_client(load_settings(overrides={"compute.workers": 1})) as client:
        monkeypatch.setenv("CONTRAIL_COMPUTE__SCHEDULER_ADDRESS", client.scheduler.address)
        yield


def test_a_day_is_run_with_gfs_then_era5t_then_era5(
    scene, providers, bucket, flow, worker, prefect_server, monkeypatch, tmp_path
):
    store, site = str(tmp_path / "moving.zarr"), f"{bucket}/moving-site"
    monkeypatch.setenv("CONTRAIL_PROVIDERS__S3_ENDPOINT_URL", providers.buckets.url)
    given = {"out": store, "imagery": [str(scene.imagery)], "settings": SETTINGS | {"report.site": site}}
    # The scene has one day, so the providers' later days are hidden from the daily flow.
    monkeypatch.setattr("tasks.calendar.newest_traffic_day", lambda _: DAY)

    def at(time, run=daily, **more):
        monkeypatch.setenv("CONTRAIL_NOW", time)
        return run(**given, **more)

    def index():
        return fsspec.filesystem("s3").cat_file(f"{site}/index.html")

    def stored():
        (partition,), (day,) = open_store(store).partitions, judge_days(store, load_settings(overrides=SETTINGS))
        return day.state, day.weather_source, partition.record.statistics["frames_from_cache"]

    outage = providers.adsb_lol.fail(503, "", times=999)
    with pytest.raises(DaysFailedError):
        at("2024-04-13T05:00")
    assert [day.state for day in judge_days(store)] == ["failed"]
    outage.times = 0
    assert at("2024-04-13T05:30", only_new=True) == {}

    assert at("2024-04-13T06:00")[str(DAY)]["state"] == "provisional"
    assert stored()[:2] == ("provisional", "gfs")  # the failed run may have finished some frames
    first, first_index = open_store(store).table("detections"), index()
    at("2024-04-21T06:00")
    assert stored() == ("provisional", "era5t", 4)
    at("2024-10-01T06:00", backfill, first_day=DAY, last_day=DAY)
    assert stored() == ("good", "era5", 4)
    assert at("2024-10-02T06:00") == {str(DAY): {"skipped": True}}
    assert index() != first_index

    both = first.merge(open_store(store).table("detections"), on=["frame_time", "lon1", "lat1"])
    assert len(both) > 20 and (both.contrail_id_x == both.contrail_id_y).mean() > 0.9
    runs = ask(prefect_server, "flow_runs", flow_runs={"name": {"any_": [f"moving {DAY}"]}}, sort="START_TIME_ASC")
    assert [run["state_name"] for run in runs] == ["Failed", "Provisional", "Provisional", "Completed", "Skipped"]

    def events():
        wanted = {"resource": {"id": [f"contrail.store.{store}"]}, "order": "ASC"}
        found = HTTP.post(f"{prefect_server}/events/filter", json={"filter": wanted}).json()["events"]
        return len(found) >= 4 and [event["event"].removeprefix("contrail.day.") for event in found]

    assert wait_for(events, "the events", 60) == ["failed", "provisional", "provisional", "good"]


def test_which_day_is_the_newest(providers, monkeypatch, tmp_path):
    def due(time, **settings):
        monkeypatch.setenv("CONTRAIL_NOW", time)
        return days_due(Request(str(tmp_path / "store"), load_settings(overrides=settings)), None, only_new=True)

    providers.adsb_lol.publish("2024-04-11", b"an archive")
    assert due("2024-04-13T03:30") == [date(2024, 4, 11)]
    assert due("2024-04-13T04:30") == [DAY]
    assert due("2024-04-13T04:30", compute={"provisional_days": False}) == [date(2024, 4, 5)]


def test_the_hourly_look_reaches_the_server_and_is_left_out_where_it_is_not_wanted(flow, prefect_server):
    def looks(cron=None, settings=None, **given):
        return [it.parameters for it in choose_schedules({"config": None, "settings": settings} | given, cron)]

    schedules = choose_schedules({"config": None, "settings": None}, None)
    daily.to_deployment("hourly", schedules=schedules, parameters={"out": "unused"}, paused=True).apply()
    (deployed,) = ask(prefect_server, "deployments", deployments={"name": {"any_": ["hourly"]}})
    by_cron = {it["schedule"]["cron"]: it["parameters"] for it in deployed["schedules"]}
    assert by_cron == {"0 6 * * *": {}, "30 * * * *": {"only_new": True}}
    assert looks("0 7 * * *") == looks(settings={"compute.provisional_days": False}) == looks(traffic=["a"]) == [{}]
