"""Runs and backfills over a simulated scene that crosses midnight."""

import json
import os
import shlex
import shutil
import signal
from concurrent.futures import CancelledError
from datetime import date

import pandas as pd
import psutil
import pytest

from contrail_core import load_settings, open_store
from contrail_core.base.geometry.extent import Window
from contrail_core.status import judge_days
from contrail_core.store.failures import read_failures
from contrail_core.store.publishing import publish
from contrail_core.store.record import Record
from flows.backfill import daily
from flows.run import run as run_flow
from tasks.calendar import days_due
from tasks.cluster import Cluster
from tasks.request import Request
from tests.flows.helpers import ask, inputs_of, succeeded, tables
from tests.processes import CONTRAIL, running, wait_for
from tests.standins import serve_scene
from tests.store.samples import BOX, write


def test_midnight_cuts_nothing_and_finished_work_is_not_repeated(midnight, flow, tmp_path, prefect_server):
    whole, by_day = tmp_path / "whole.zarr", tmp_path / "by day.zarr"
    inputs = inputs_of(midnight)
    succeeded(flow("run", *inputs, "--out", whole))
    second_day = succeeded(flow("run", "--date", "2024-04-13", *inputs, "--out", by_day))
    assert "Reusing the detections of 8 frames" in second_day.stderr
    (second,) = open_store(by_day).partitions

    done = flow("backfill", "--from", "2024-04-11", "--to", "2024-04-13", *inputs, "--out", by_day)
    assert done.returncode == 2
    assert "1 of 3 days failed" in done.stderr
    assert "2024-04-11: " in done.stderr.partition("days failed")[2]
    assert "Traceback" not in done.stderr
    while_working = done.stderr.partition("Error: ")[0].splitlines()
    assert {line[:12] for line in while_working} == {f"2024-04-{day}: " for day in (11, 12, 13)}
    assert [day.state for day in judge_days(by_day)] == ["failed", "poor", "poor"]
    (listed,) = ask(
        prefect_server, "artifacts", artifacts={"key": {"any_": ["contrail-days"]}}, sort="CREATED_DESC", limit=1
    )
    assert [row["outcome"] for row in json.loads(listed["data"])] == ["skipped", "published", "failed"]
    assert "of 144 expected frames" in listed["data"]
    partitions = open_store(by_day).partitions
    assert [it.window.start.day for it in partitions] == [12, 13]
    assert partitions[1].name == second.name
    assert any(gap.kind == "imagery" and gap.start.hour == 0 for gap in partitions[0].record.ledger.gaps)

    expected, joined = tables(whole), tables(by_day)
    crossing = set(partitions[0].table("detections").contrail_id) & set(partitions[1].table("detections").contrail_id)
    assert len(crossing) >= 3
    pd.testing.assert_frame_equal(joined["detections"], expected["detections"])
    assert sorted(joined["contrails"].contrail_id) == sorted(expected["contrails"].contrail_id)
    assert joined["flights"].flight_id.is_unique
    assert joined["flights"].contrail_km.sum() == pytest.approx(expected["flights"].contrail_km.sum(), rel=1e-3)

    (run,) = ask(prefect_server, "flow_runs", flow_runs={"name": {"any_": ["by day 2024-04-12"]}})
    of_run = {"flow_runs": {"id": {"any_": [run["id"]]}}}
    assert run["parent_task_run_id"] and run["state_name"] == "Poor"
    task_runs = ask(prefect_server, "task_runs", **of_run)
    assert {task["name"] for task in task_runs} >= {"detect", "attribute", "publish"}
    assert [task["state_type"] for task in task_runs] == ["COMPLETED"] * 7
    artifacts = {artifact["type"]: artifact["data"] for artifact in ask(prefect_server, "artifacts", **of_run)}
    assert artifacts["progress"] == 100
    assert all(word in artifacts["markdown"] for word in ("Sightings", "Gaps", "Timings"))
    assert artifacts["image"].startswith("data:image/png")


def test_every_command_that_status_prints_works_and_a_slip_loses_nothing(midnight, flow, tmp_path):
    store, (_, _, *others) = tmp_path / "store", inputs_of(midnight)
    days = ["--from", "2024-04-12", "--to", "2024-04-12"]
    night = ["--start", "2024-04-12T20:00", "--end", "2024-04-13T04:00"]
    for out, line in ((tmp_path / "across midnight", ["run", *night]), (store, ["backfill", *days])):
        succeeded(flow(*line, *inputs_of(midnight), "--out", out))
        (command,) = (
            shlex.split(it) for it in flow("status", out).stdout.splitlines() if it.startswith("    contrail")
        )
        assert command[1] == line[0]
        succeeded(flow(*command[1:]))

    (finished,) = open_store(store).partitions
    slip = ["backfill", *days, "--imagery", min(midnight.imagery.iterdir()), *others, "--out", store]
    refused = flow(*slip)
    assert refused.returncode == 2 and "3 of its 4 frames" in refused.stderr and not read_failures(store)
    given = {"imagery": [str(slip[6])], "weather": [str(midnight.weather)], "traffic": [str(midnight.traffic)]}
    assert daily(str(store), **given) == {"2024-04-12": {"skipped": True}}
    assert open_store(store).partitions[0].name == finished.name
    succeeded(flow(*slip, "--replace"))
    assert len(open_store(store).table("frames")) == 1


def test_a_day_runs_again_only_when_something_changed(midnight, flow, tmp_path):
    imagery = shutil.copytree(midnight.imagery, tmp_path / "imagery")
    *_, last = sorted(imagery.iterdir())
    last.rename(late := tmp_path / last.name)
    day = ["backfill", "--from", "2024-04-13", "--to", "2024-04-13", "--out", tmp_path / "store"]
    day += ["--imagery", imagery, *inputs_of(midnight)[2:]]

    def backfill(*more):
        done = succeeded(flow(*day, *more))
        return "Days published: 1" in done.stdout, open_store(tmp_path / "store").partitions[0].record

    assert backfill()[0]
    late.rename(last)
    published, record = backfill()
    assert (published, record.statistics["frames_from_cache"]) == (True, 7)
    (imagery / "notes.txt").write_text("no scan")
    assert not backfill("--workers", "1")[0]
    assert backfill("--force")[0]
    published, record = backfill("--method", "chevallier", "--follow")
    assert (published, record.statistics["frames_from_cache"], record.statistics["method"]) == (True, 8, "chevallier")
    assert "followed" in set(tables(tmp_path / "store")["detections"].origin)


def test_ctrl_c_leaves_no_process_and_keeps_finished_frames(midnight, tmp_path):
    cache, store = tmp_path / "cache", tmp_path / "store"
    line = [*CONTRAIL, "run", *inputs_of(midnight), "--out", store, "--workers", "1", "--set", "detection.tile_px=64"]
    with running(line, tmp_path / "log", {"CONTRAIL_CACHE__DIRECTORY": str(cache)}) as run:
        wait_for(lambda: list(cache.glob("detections/[!.]*")), "a finished frame")
        family = psutil.Process(run.pid).children(recursive=True)
        os.kill(run.pid, signal.SIGINT)
        assert run.wait(60) == 130
        assert len(family) >= 2
        wait_for(lambda: not any(map(is_running, family)), "its processes to end", 30)
    assert "Traceback" not in (tmp_path / "log").read_text()
    assert list(cache.glob("detections/[!.]*"))
    assert not store.exists()


def test_sigterm_ends_a_backfill_that_waits_for_a_provider(midnight, env, tmp_path, prefect_server):
    days = ["backfill", "--from", "2024-04-12", "--to", "2024-04-12", "--out", tmp_path / "waiting"]
    line = [*CONTRAIL, *days, "--imagery", midnight.imagery, "--traffic", midnight.traffic]
    with serve_scene(weather=midnight.weather) as providers:
        providers.cds.fail(503, "execution", times=99)
        with running(line, tmp_path / "log", env | providers.environment(accounts=True)) as backfill:
            wait_for(lambda: backfill.poll() is not None or providers.cds.seen("execution"), "the request")
            backfill.terminate()
            assert backfill.wait(20) == 143, (tmp_path / "log").read_text()
    (day,) = ask(prefect_server, "flow_runs", flow_runs={"name": {"any_": ["waiting 2024-04-12"]}})
    assert day["state_type"] == "CRASHED"


@pytest.mark.usefixtures("flow")
def test_a_day_that_loses_its_workers_to_an_interruption_is_not_recorded_as_failed(midnight, tmp_path, monkeypatch):
    """Ctrl-C reaches the backfill alone, which closes the cluster while its days are still under way."""
    given = {kind: [str(getattr(midnight, kind))] for kind in ("imagery", "weather", "traffic")}
    write(store := tmp_path / "store", window=Window.of_day(date(2024, 4, 10)), frames=0)
    monkeypatch.setattr(Cluster, "__enter__", lambda cluster: cluster.__exit__() or cluster)
    with pytest.raises(CancelledError):
        run_flow(str(store), date(2024, 4, 12), **given)
    assert not read_failures(store)


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_the_daily_run_catches_up_on_missed_days(midnight, tmp_path):
    request = Request(str(tmp_path), load_settings(), paths={"weather": [str(midnight.weather)]})
    assert days_due(request, None) == [date(2024, 4, 12)]
    for day in (8, 10):
        write(tmp_path, window=Window.of_day(date(2024, 4, day)), frames=0)
    write(tmp_path, window=Window(pd.Timestamp("2024-04-09 15:00"), pd.Timestamp("2024-04-09 16:00")), frames=0)
    assert [day.day for day in days_due(request, None)] == [12, 11, 9]
    assert [day.day for day in days_due(request, date(2024, 4, 7))] == [12, 11, 9, 7]


def test_the_daily_run_returns_to_days_whose_gaps_may_have_been_filled(midnight, tmp_path):
    for day, kind, hours in ((1, "traffic", 5), (2, "imagery", 0), (3, None, 0), (8, "imagery", 0)):
        window, record = Window.of_day(date(2024, 4, day)), Record(options=["--region", "conus"])
        if kind:
            record.ledger.gap(kind, window.start, window.start + pd.Timedelta(hours=hours), "it is not out yet.")
        with publish(tmp_path, window, BOX, record):
            pass
    request = Request(str(tmp_path), load_settings(), paths={"weather": [str(midnight.weather)]})
    assert {day.day for day in days_due(request, None)} & {1, 2, 3, 8} == {1, 8}


def test_the_daily_run_returns_to_old_days_when_their_weather_is_bettered(tmp_path, monkeypatch):
    for day, source, options in (
        (1, "era5t", []),
        (2, "era5t", ["--traffic", "mine"]),
        (3, "gfs", []),
        (4, "era5", []),
    ):
        record = Record(statistics={"weather_source": source}, options=["--region", "conus", *options])
        with publish(tmp_path, Window.of_day(date(2024, 3, day)), BOX, record):
            pass

    def due_in_march(time, **more):
        monkeypatch.setenv("CONTRAIL_NOW", time)
        settings = load_settings(overrides={"providers.traffic_source": "opensky", "compute": more})
        return [day.day for day in days_due(Request(str(tmp_path), settings), None) if day < date(2024, 3, 5)]

    with serve_scene() as providers:
        for name, value in providers.environment().items():
            monkeypatch.setenv(name, value)
        assert due_in_march("2024-03-09") == []
        assert due_in_march("2024-03-20") == [3]
        assert due_in_march("2024-10-01") == [3, 1]
        assert due_in_march("2024-10-01", provisional_days=False) == []
