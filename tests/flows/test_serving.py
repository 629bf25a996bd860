"""The schedule on real Prefect servers: `contrail serve`, and the compose file's commands as plain processes."""

import json
import os
import re
import shlex
import shutil
import signal
import stat
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest
import yaml
from playwright.sync_api import sync_playwright

from contrail_core import load_settings, open_store
from tests.flows.helpers import ask, inputs_of
from tests.processes import CONTRAIL, HTTP, PREFECT, free_port, running, wait_for
from tests.products.report.conftest import OFFLINE_FLAGS
from tests.standins import serve_scene

ROOT = Path(__file__).parents[2]
COMPOSE = (ROOT / "infra" / "compose.yaml").read_text()


def finished_daily_runs(api):
    ended = {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}}
    return ask(api, "flow_runs", flows={"name": {"any_": ["contrail-daily"]}}, flow_runs=ended)


class Served:
    """`contrail serve`, which can be started again and again with the same home, port and store."""

    def __init__(self, scene, folder):
        self.port, self.folder, self.log, self.temporary = free_port(), folder, folder / "log", folder / "tmp"
        self.line = [*CONTRAIL, "serve", *inputs_of(scene), "--out", folder / "store.zarr", "--port", self.port]
        self.env = {"PREFECT_HOME": str(folder / "prefect"), "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "2"}
        self.env |= {"PREFECT_RUNNER_POLL_FREQUENCY": "1", "CONTRAIL_COMPUTE__WORKERS": "1", "PREFECT_API_URL": ""}
        self.env |= {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "INFO", "TMPDIR": str(self.temporary)}
        self.temporary.mkdir()

    @contextmanager
    def started(self, *options):
        with running([*self.line, *options], self.log, self.env) as process:
            said = wait_for(lambda: re.search(r"Prefect UI: (\S+)\n|Error", self.log.read_text()), "the link")
            assert said[1], self.log.read_text()
            self.link, self.secret_file = said[1], self.folder / "prefect" / f"contrail-{self.port}.secret"
            self.api = f"http://{self.secret_file.read_text()}@127.0.0.1:{self.port}/api"
            yield process

    def runs(self, *states):
        return ask(self.api, "flow_runs", flow_runs={"state": {"type": {"any_": states}}})

    def processes(self):
        """Of this and of earlier starts."""
        home = self.env["PREFECT_HOME"]
        return [it for it in psutil.process_iter(["environ"]) if (it.info["environ"] or {}).get("PREFECT_HOME") == home]

    def has_left_nothing(self):
        return not self.processes() and not list(self.temporary.iterdir())


def test_serve_survives_a_reboot_a_kill_and_ctrl_c_and_admits_only_its_user(midnight, tmp_path, system_program):
    served, never = Served(midnight, tmp_path), ("--cron", "0 0 1 1 *")
    with served.started(*never):
        wait_for(lambda: len(served.runs("RUNNING")) == 2, "the daily run and its day")
        for stop in (psutil.Process.suspend, psutil.Process.kill):  # a reboot lets nobody tidy up
            for process in served.processes():
                with suppress(psutil.NoSuchProcess):
                    stop(process)
    assert list(served.temporary.iterdir())

    with served.started(*never, "--wait") as serve:
        assert len(served.runs("CRASHED")) == 2
        wait_for(lambda: len(served.runs("RUNNING")) == 2, "the run that makes up for the lost one")
        serve.kill()
        wait_for(served.has_left_nothing, "the watchdog", 60)

    every_ten_seconds = ("--cron", "* * * * * */10")
    with served.started(*every_ten_seconds, "--site", tmp_path / "site") as serve:
        (run, *_) = wait_for(lambda: served.runs("COMPLETED", "FAILED"), "a finished day", 600)
        assert run["state_name"] == "Poor", served.log.read_text()
        check_who_is_admitted(served, system_program("chromium", "chromium-browser", "google-chrome"))
        wait_for(lambda: any(it["auto_scheduled"] for it in served.runs("RUNNING", "COMPLETED")), "a scheduled run")
        serve.send_signal(signal.SIGINT)
        assert serve.wait(60) == 130
        wait_for(served.has_left_nothing, "the end of its processes", 10)
    assert [it.window.start.day for it in open_store(tmp_path / "store.zarr").partitions] == [12]
    assert "- 2024-04-12: Matching" in served.log.read_text() and (tmp_path / "site" / "index.html").exists()


def check_who_is_admitted(served, chromium):
    bare = f"http://127.0.0.1:{served.port}"
    assert {stat.S_IMODE(path.stat().st_mode) for path in (served.secret_file, served.log)} == {0o600}
    assert HTTP.post(f"{bare}/api/flows/filter").status_code == 401
    for origin, status in ((bare, 200), ("https://example.org", 403), ("http://127.0.0.1:1", 403), ("null", 403)):
        assert HTTP.post(f"{served.api}/flows/filter", headers={"Origin": origin}).status_code == status
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=OFFLINE_FLAGS).new_page()
        page.set_default_timeout(180_000)
        page.goto(f"{bare}/")
        page.locator("input[type=password]").wait_for()
        page.goto(served.link)
        page.get_by_text("contrail-daily").first.wait_for()
        assert "#" not in page.url


@pytest.mark.parametrize("option", ["--traffic=http://127.0.0.1/t?code=X1", "--set=detection.model=s3://me:X1@b/m"])
def test_serve_gives_prefect_no_url_that_may_hold_a_secret(contrail, tmp_path, option):
    code, _, err = contrail("serve", "--out", tmp_path / "store", option)
    assert code == 2 and "in its URL" in err and "X1" not in err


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
            line = shlex.split(services[name]["command"])
            return env, stack.enter_context(running(line, folder / "log", env, cwd=folder))

        stack.enter_context(postgres(initdb, ports["5432"], "s3cret", tmp_path / "postgres.log"))
        services["dask-worker"]["command"] += " --host 127.0.0.1"
        for name in ("prefect", "dask-scheduler", "dask-worker"):
            start(name)
        wait_for(lambda: HTTP.get(f"{api}/health").is_success, "the Prefect server")
        assert HTTP.post(f"{api}/flows/filter", headers={"Origin": "https://example.org"}).status_code == 403
        assert HTTP.post(f"{api.replace('admin:s3cret@', '')}/flows/filter").status_code == 401
        # Should the schedule fire during the test, its run meets stand-ins.
        services["worker"]["environment"] |= stack.enter_context(serve_scene()).environment() | {
            "AWS_ENDPOINT_URL": s3_server,
            "PREFECT_WORKER_QUERY_SECONDS": "1",
        }
        worker_env, worker = start("worker")
        wait_for(lambda: len(ask(api, "deployments")) == 4, "the deployments")
        (daily,) = ask(
            api, "deployments", flows={"name": {"any_": ["contrail-daily"]}}, deployments={"name": {"any_": ["conus"]}}
        )
        assert daily["schedules"][0]["active"]

        given = {kind: [str(getattr(midnight, kind))] for kind in ("imagery", "weather", "traffic")}
        line = [*PREFECT, "deployment", "run", "contrail-daily/conus", "--params", json.dumps(given | {"out": store})]
        subprocess.run(line, env=os.environ | worker_env, check=True, capture_output=True)
        wait_for(lambda: ask(api, "flow_runs", flow_runs={"state": {"type": {"any_": ["RUNNING"]}}}), "the run's start")
        os.killpg(worker.pid, signal.SIGKILL)
        start("worker")
        wait_for(lambda: len(finished_daily_runs(api)) == 2, "the run that makes up for it", 600)
        ends = sorted(run["state_type"] for run in finished_daily_runs(api))
        assert ends == ["COMPLETED", "CRASHED"], (tmp_path / "worker" / "log").read_text()
    assert (open_store(store).table("contrails").icao24 != "").any()
