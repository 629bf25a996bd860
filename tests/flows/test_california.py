"""The main job on real ABI files with simulated contrails: from local files, and from the providers' stand-ins."""

import json
import re
import shutil
import subprocess
import sys

import netCDF4
import pandas as pd
import pytest
import xarray as xr
from distributed import Client

from contrail_core import open_store
from tests.flows.helpers import EXPORTS, ask, succeeded, tables
from tests.processes import CONTRAIL, command, free_port, running, wait_for
from tests.standins import SECRETS, serve_scene

PARTS = ("imagery", "weather.nc", "traffic.parquet")
BOX = "--bbox=-123,39,-117,43"


@pytest.fixture
def scene(real_data):
    return real_data / "scenes" / "california"


def local_inputs(scene):
    return [word for part in PARTS for word in (f"--{part.partition('.')[0]}", scene / part)]


def test_the_right_flights_are_named(scene, real_data, flow, tmp_path, contrail):
    store, found = tmp_path / "store.zarr", tmp_path / "found.csv"
    done = succeeded(flow("run", *local_inputs(scene), "--out", store))
    assert str(tmp_path / "store-report.html") in done.stdout
    assert contrail("export", store, "detections", "--to", found).code == 0
    scorer = real_data.parent / "tools" / "score_attribution.py"
    score = json.loads(subprocess.check_output([sys.executable, scorer, scene / "truth.csv", found]))
    assert score["precision"] >= 0.7
    assert score["recall"] >= 0.4


def test_providers_give_the_same_exports_as_local_files(scene, env, flow, tmp_path, contrail, prefect_server):
    when = ["--start", "2019-10-27T12:00-07:00", "--end", "2019-10-27T20:00", BOX]
    when += ["--set", "attribution.wind_error_m_s=2.2"]  # else it follows the source, which only fetched weather names
    succeeded(flow("run", *when, *local_inputs(scene), "--out", tmp_path / "local"))
    with serve_scene(*(scene / part for part in PARTS)) as providers:
        fetching = ["run", *when, "--product", "mesoscale", "--out", tmp_path / "fetched"]
        done = succeeded(command(*fetching, env=env | providers.environment(accounts=True)))
    for name in EXPORTS:
        for store in ("local", "fetched"):
            assert contrail("export", tmp_path / store, name, "--to", tmp_path / f"{store}.csv").code == 0
        assert (tmp_path / "fetched.csv").read_text() == (tmp_path / "local.csv").read_text()
        assert pd.read_csv(tmp_path / "fetched.csv").icao24.notna().any()

    kept = [ask(prefect_server, what) for what in ("flow_runs", "logs", "artifacts")]
    visible = (
        done.stdout
        + done.stderr
        + json.dumps(kept)
        + open_store(tmp_path / "fetched").partitions[0].record.model_dump_json()
    )
    assert [
        name for name, secret in SECRETS.items() if re.search("KEY|PASSWORD|SECRET", name) and secret in visible
    ] == []


def moved_to_midnight(scene, folder):
    """The scene four hours later, from 23:00 to 00:20."""
    later = pd.Timedelta(hours=4)
    folder.mkdir()
    for path in (scene / "imagery").iterdir():
        name = path.name.replace("201930019", "201930023").replace("201930020", "201930100")
        with netCDF4.Dataset(shutil.copyfile(path, folder / name), "r+") as scan:
            for key in ("time_coverage_start", "time_coverage_end"):
                scan.setncattr(key, f"{pd.Timestamp(scan.getncattr(key)) + later:%Y-%m-%dT%H:%M:%S}.0Z")
            for key in {"t", "time_bounds"} & scan.variables.keys():
                scan[key][...] += later.total_seconds()
    weather, traffic = xr.load_dataset(scene / "weather.nc"), pd.read_parquet(scene / "traffic.parquet")
    for column in {"time", "hour", "lastposupdate", "lastcontact"} & set(traffic):
        traffic[column] += later if traffic[column].dtype.kind == "M" else int(later.total_seconds())
    return folder, weather.assign_coords(valid_time=weather.valid_time + later), traffic


def test_a_backfill_to_s3_on_a_separate_cluster_survives_faults(scene, env, bucket, s3_server, tmp_path):
    address, store = f"tcp://127.0.0.1:{free_port()}", f"{bucket}/faults.zarr"
    dask, quiet = [sys.executable, "-m", "dask"], ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    (elsewhere := tmp_path / "elsewhere").mkdir()
    worker = [*dask, "worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", *quiet]
    with (
        serve_scene(*moved_to_midnight(scene, tmp_path / "scans")) as providers,
        running([*dask, "scheduler", "--host", address, *quiet], tmp_path / "scheduler.log", cwd=elsewhere),
        running([*worker, "--name", "doomed"], tmp_path / "doomed.log", cwd=elsewhere) as doomed,
        Client(address, timeout=120, set_as_default=False) as client,
    ):
        faults = [
            providers.cds.fail(429, "execution"),
            providers.opensky.fail(503, "POST /v1"),
            providers.buckets.fail("cut", r"GET .*C14.*\.nc"),
        ]
        providers.lose_hour("2019-10-27T23:00", "traffic")
        env |= providers.environment(accounts=True)
        env |= {"AWS_ENDPOINT_URL": s3_server, "CONTRAIL_PROVIDERS__S3_ENDPOINT_URL": providers.buckets.url}
        env |= {"CONTRAIL_COMPUTE__SCHEDULER_ADDRESS": address}
        days = ["backfill", "--from", "2019-10-27", "--to", "2019-10-28", BOX, "--product", "mesoscale", "--out", store]
        with running([*CONTRAIL, *days], log := tmp_path / "backfill.log", env, cwd=tmp_path) as backfill:
            wait_for(lambda: backfill.poll() is not None or "detecting_a" in str(client.processing()), "detection")
            doomed.kill()
            with running(worker, tmp_path / "worker.log", cwd=elsewhere):
                assert backfill.wait(600) == 0, log.read_text()
    assert [fault.times for fault in faults] == [0, 0, 0]
    first, second = open_store(store).partitions
    assert (len(first.table("frames")), len(second.table("frames"))) == (6, 3)
    missing = pd.Timestamp("2019-10-27T23:30")
    assert any(gap.kind == "traffic" and gap.start < missing < gap.end for gap in first.record.ledger.gaps)
    detections = tables(store)["detections"]
    assert detections.detection_id.is_unique
    assert (detections.icao24 != "").any()
