"""The schedule on real Prefect servers: `contrail serve`, and the compose file's commands as plain processes."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import pytest
import yaml

from contrail_core import load_settings, open_store
from tests.flows.helpers import ask, inputs_of
from tests.processes import CONTRAIL, PREFECT, free_port, running, wait_for
from tests.standins import serve_scene

ROOT = Path(__file__).parents[2]
COMPOSE = (ROOT / "infra" / "compose.yaml").read_text()


def finished_daily_runs(api):
    ended = {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}}
    return ask(api, "flow_runs", flows={"name": {"any_": ["contrail-daily"]}}, flow_runs=ended)


def test_serve_runs_the_newest_day_on_schedule(midnight, tmp_path):
    port, store, log = free_port(), tmp_path / "store.zarr", tmp_path / "log"
    line = [*CONTRAIL, "serve", *inputs_of(midnight), "--out", store, "--port", port, "--site", tmp_path / "site"]
    line += ["--cron", "* * * * * */10", "--wait"]  # the sixth field counts seconds
    env = {"PREFECT_HOME": str(tmp_path / "prefect"), "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "2"}
    env |= {"PREFECT_RUNNER_POLL_FREQUENCY": "1", "CONTRAIL_COMPUTE__WORKERS": "1"}
    env["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "INFO"  # an earlier command in this process may have raised it
    with running(line, log, env) as serve:
        (run, *_) = wait_for(lambda: finished_daily_runs(f"http://127.0.0.1:{port}/api"), "a scheduled run", 600)
        assert (run["state_type"], run["auto_scheduled"]) == ("COMPLETED", True), log.read_text()
        page = httpx.get(f"http://127.0.0.1:{port}", headers={"Accept": "text/html"}, follow_redirects=True)
        assert "<html" in page.text
        serve.send_signal(signal.SIGINT)
        assert serve.wait(60) == 130
    assert f"http://127.0.0.1:{port}" in log.read_text()
    assert [it.window.start.day for it in open_store(store).partitions] == [12]
    assert run["state_name"] == "Poor" and "- 2024-04-12: Matching" in log.read_text()
    assert (tmp_path / "site" / "index.html").exists()


def test_serve_refuses_a_folder_whose_modules_would_shadow_its_own(contrail, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tasks.py").touch()
    code, _, err = contrail("serve")
    assert (code, "another folder" in err) == (2, True)


def test_compose_opens_only_loopback_and_has_no_default_password():
    services = yaml.safe_load(COMPOSE)["services"]
    ports = [port for service in services.values() for port in service.get("ports", [])]
    assert ports
    assert all(port.startswith("127.0.0.1:") for port in ports)
    secrets = [
        value
        for service in services.values()
        for name, value in service.get("environment", {}).items()
        if re.search("PASSWORD|KEY|AUTH|DATABASE", name)
    ]
    assert len(secrets) > 8
    assert all(re.search(r"\$\{\w+:(\?.*|-)\}", value) for value in secrets)


@pytest.mark.parametrize("name", ["laptop.toml", "cluster.toml"])
def test_the_example_settings_load(name):
    assert load_settings(ROOT / "deployments" / name) != load_settings()


@contextmanager
def postgres(initdb, port, password, log):
    user = {"user": "postgres"} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "password").write_text(password)
        if user:
            shutil.chown(folder, "postgres")
        setup = [initdb, "-D", "data", "-U", "prefect", "-A", "scram-sha-256", "--pwfile", "password", "--no-sync"]
        subprocess.run(setup, cwd=folder, check=True, capture_output=True, **user)
        tools, where = Path(initdb).parent, ["-h", "127.0.0.1", "-p", str(port)]
        with running([tools / "postgres", "-D", "data", "-k", folder, *where], log, cwd=folder, **user) as server:
            create = [tools / "createdb", *where, "-U", "prefect", "prefect"]
            env = os.environ | {"PGPASSWORD": password}
            wait_for(lambda: subprocess.run(create, env=env, capture_output=True).returncode == 0, "Postgres")
            try:
                yield
            finally:
                server.send_signal(signal.SIGQUIT)
                server.wait()


def test_the_compose_commands_run_a_deployment(midnight, bucket, s3_server, system_program, tmp_path):
    """Everything but Docker itself and the S3 server, for which moto stands in."""
    initdb = system_program(*map(str, Path("/usr/lib/postgresql").glob("*/bin/initdb")), "initdb")
    ports = {number: free_port() for number in ("5432", "4200", "8786")}
    text = re.sub(r"\$\{\w+:-\}", "''", re.sub(r"\$\{\w+:\?[^}]*\}", "s3cret", COMPOSE))
    text = re.sub(r"http://s3:7070|https://s3\S*", s3_server, text).replace("0.0.0.0", "127.0.0.1")
    text = re.sub(r"(?<=[@/])(postgres|prefect|dask-scheduler)(?=:\d)", "127.0.0.1", text)
    services = yaml.safe_load(re.sub("|".join(ports), lambda port: str(ports[port[0]]), text))["services"]
    api, store = f"http://admin:s3cret@127.0.0.1:{ports['4200']}/api", f"{bucket}/compose.zarr"
    shutil.copytree(ROOT / "deployments", tmp_path / "worker" / "deployments")

    with ExitStack() as stack:

        def start(name):
            (folder := tmp_path / name).mkdir(exist_ok=True)
            env = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "PREFECT_HOME": str(folder)}
            env |= {"XDG_CACHE_HOME": str(folder)} | services[name].get("environment", {})
            stack.enter_context(running(shlex.split(services[name]["command"]), folder / "log", env, cwd=folder))
            return env

        stack.enter_context(postgres(initdb, ports["5432"], "s3cret", tmp_path / "postgres.log"))
        services["dask-worker"]["command"] += " --host 127.0.0.1"
        for name in ("prefect", "dask-scheduler", "dask-worker"):
            start(name)
        wait_for(lambda: httpx.get(f"{api}/health").is_success, "the Prefect server")
        assert httpx.post(f"{api.replace('admin:s3cret@', '')}/flows/filter").status_code == 401
        # Should the schedule fire during the test, its run meets stand-ins.
        services["worker"]["environment"] |= stack.enter_context(serve_scene()).environment() | {
            "AWS_ENDPOINT_URL": s3_server,
            "PREFECT_WORKER_QUERY_SECONDS": "1",
        }
        worker_env = start("worker")
        wait_for(lambda: len(ask(api, "deployments")) == 4, "the deployments")
        (daily,) = ask(
            api, "deployments", flows={"name": {"any_": ["contrail-daily"]}}, deployments={"name": {"any_": ["conus"]}}
        )
        assert daily["schedules"][0]["active"]

        given = {kind: [str(getattr(midnight, kind))] for kind in ("imagery", "weather", "traffic")}
        line = [*PREFECT, "deployment", "run", "contrail-daily/conus", "--params", json.dumps(given | {"out": store})]
        subprocess.run(line, env=os.environ | worker_env, check=True, capture_output=True)
        (run,) = wait_for(lambda: finished_daily_runs(api), "the run", 600)
        assert run["state_type"] == "COMPLETED", (tmp_path / "worker" / "log").read_text()
    assert (open_store(store).table("contrails").icao24 != "").any()
