from subprocess import CompletedProcess

import pytest
from prefect.logging.handlers import APILogHandler
from prefect.settings import PREFECT_API_URL, temporary_settings

from contrail_core.base.geometry.extent import Box, utc
from contrail_core.simulation import write_demo_scene
from tests.processes import HTTP, PREFECT, free_port, running, wait_for

# Each polls the database. The tests of schedules and deployments start servers of their own.
UNUSED_SERVICES = (
    "CANCELLATION_CLEANUP",
    "CLEANUP_RECONCILER",
    "FOREMAN",
    "LATE_RUNS",
    "PAUSE_EXPIRATIONS",
    "REPOSSESSOR",
    "SCHEDULER",
    "TRIGGERS",
)


@pytest.fixture(scope="session")
def prefect_server(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("prefect"), free_port()
    api = f"http://127.0.0.1:{port}/api"
    line = [*PREFECT, "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui"]
    env = {"PREFECT_HOME": str(folder), "PREFECT_API_URL": api}
    env["PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL"] = "0.5"
    env |= {f"PREFECT_SERVER_SERVICES_{name}_ENABLED": "false" for name in UNUSED_SERVICES}
    with running(line, folder / "log", env):
        wait_for(lambda: HTTP.get(f"{api}/health").is_success, "the Prefect server")
        yield api
        APILogHandler().flush()  # or the last lines are offered to a dead server for over a minute


@pytest.fixture
def env(prefect_server, tmp_path):
    """For a command that uses the shared server and a cache of its own."""
    return {"PREFECT_API_URL": prefect_server, "CONTRAIL_CACHE__DIRECTORY": str(tmp_path / "cache")}


@pytest.fixture
def flow(contrail, env, monkeypatch):
    """Run a flow's command in this process, which spares its imports. Returns what `command` would."""
    for name, value in env.items():
        monkeypatch.setenv(name, value)
    with temporary_settings({PREFECT_API_URL: env["PREFECT_API_URL"]}):
        yield lambda *arguments: CompletedProcess(arguments, *contrail(*arguments))


@pytest.fixture(scope="session")
def midnight(tmp_path_factory):
    """A small simulated scene from 23:20 on 12 April 2024 to 00:30."""
    folder = tmp_path_factory.mktemp("minuit à l'été")
    return write_demo_scene(folder, start=utc("2024-04-12T23:20"), frames=8, box=Box(-78, 37, -72, 41), flights=120)
