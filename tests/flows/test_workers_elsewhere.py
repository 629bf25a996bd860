"""Workers with a cache and a working folder of their own, as on other machines."""

import os
import signal
import sys

import pandas as pd
import pytest
from dask.utils import key_split
from distributed import WorkerPlugin

import contrail_core as cc
from contrail_core.fetch import adsb_lol_archive
from tasks.cluster import dask_client
from tests.flows.helpers import succeeded, tables
from tests.processes import free_port, running
from tests.standins import serve_scene

RUN = ("run", "--start", "2019-10-27T19:00", "--end", "2019-10-27T20:00", "--bbox=-122,40,-119,42")


class Elsewhere(WorkerPlugin):
    """Also kills the first worker that starts a task of each of the `fatal` kinds."""

    def __init__(self, folder, fatal):
        self.folder, self.fatal = folder, fatal

    def setup(self, worker):
        (home := self.folder / str(os.getpid())).mkdir()
        os.chdir(home)
        os.environ["CONTRAIL_CACHE__DIRECTORY"] = str(home / "cache")

    def transition(self, key, start, finish, **_):
        kind = key_split(key)
        if finish == "executing" and kind in self.fatal and not (grave := self.folder / f"{kind}.killed").exists():
            grave.touch()
            os.kill(os.getpid(), signal.SIGKILL)


@pytest.fixture
def workers():
    """Nannies replace those that are killed."""
    before = os.environ.get("PYTHONSAFEPATH")
    with dask_client(cc.Settings(compute={"workers": 2})) as client:
        yield client
    assert os.environ.get("PYTHONSAFEPATH") == before


def test_a_worker_killed_in_each_stage_changes_no_result(real_data, flow, workers, monkeypatch, tmp_path):
    scene, fatal = real_data / "scenes" / "california", {"detecting_a_frame", "attribution", "observation"}
    monkeypatch.setattr(adsb_lol_archive, "SECTION_BYTES", 1 << 17)

    def run(name, *settings):
        monkeypatch.setenv("CONTRAIL_CACHE__DIRECTORY", str(tmp_path / f"{name} cache"))
        return succeeded(flow(*RUN, "--product", "mesoscale", "--out", tmp_path / name, *settings))

    def kill_the_workers():
        for process in workers.run(os.getpid, on_error="ignore").values():
            os.kill(process, signal.SIGKILL)

    with serve_scene(scene / "imagery", scene / "weather.nc", scene / "traffic.parquet") as providers:
        for name, value in providers.environment().items():
            monkeypatch.setenv(name, value)
        providers.buckets.fail(503, r"GET .*C14.*\.nc")
        assert "HTTP 503; trying again" in run("local", "--workers", "1").stderr
        (tmp_path / "workers").mkdir()
        workers.register_plugin(Elsewhere(tmp_path / "workers", fatal))
        faults = [
            providers.buckets.fail(kill_the_workers, r"GET .*C15.*\.nc"),
            providers.adsb_lol.fail(kill_the_workers, "GET /assets.* from 131072"),
        ]
        run("remote", "--set", f"compute.scheduler_address={workers.scheduler.address}")

    assert [fault.times for fault in faults] == [0, 0]
    assert {grave.stem for grave in (tmp_path / "workers").glob("*.killed")} == fatal
    expected = tables(tmp_path / "local")
    assert (expected["detections"].icao24 != "").any()
    for name, table in tables(tmp_path / "remote").items():
        pd.testing.assert_frame_equal(table, expected[name], check_exact=True)
    # The flow looks into one band only, to see where each mesoscale sector lies.
    assert not list((tmp_path / "remote cache").rglob("*C15*"))
    assert len({path.name for path in (tmp_path / "workers").rglob("OR_*C15*")}) == 9


def test_a_scheduler_without_this_package_is_named(tmp_path):
    (tmp_path / "contrail_core.py").write_text("raise ModuleNotFoundError('No module named contrail_core')")
    address, env = f"tcp://127.0.0.1:{free_port()}", {"PYTHONPATH": str(tmp_path)}
    line = [sys.executable, "-m", "dask", "scheduler", "--host", address, "--dashboard-address", "127.0.0.1:0"]
    with (
        running([*line, "--no-dashboard"], tmp_path / "log", env, cwd=tmp_path),
        pytest.raises(cc.InputError, match=r"scheduler there lacks this package(.|\n)*Install"),
        dask_client(cc.Settings(compute={"scheduler_address": address})),
    ):
        pass
