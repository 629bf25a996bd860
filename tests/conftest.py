import gc
import logging
import os
import re
import shutil
import sys
import tempfile
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import fsspec
import pytest
from hypothesis import settings

from contrail_core.base.memory import reuse_freed_memory
from tests.processes import HTTP, free_port, running, wait_for

IN_CI = os.environ.get("CI", "").lower() in ("true", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

for name in list(os.environ):
    if re.match(r"(AWS|PREFECT|OPENSKY|CDSAPI|EUMETSAT)_|CONTRAIL_.*__", name):
        del os.environ[name]
os.environ |= {"AWS_EC2_METADATA_DISABLED": "true", "NO_GCE_CHECK": "true", "DO_NOT_TRACK": "1", "MPLBACKEND": "Agg"}
# A store is hundreds of small files, each flushed to the disk, so the tests' files stay in memory where there is room.
if "TMPDIR" not in os.environ and Path("/dev/shm").is_dir() and shutil.disk_usage("/dev/shm").free > 8e9:
    tempfile.tempdir = os.environ["TMPDIR"] = "/dev/shm"
# Prefect reads its settings on import.
os.environ["PREFECT_HOME"] = (_PREFECT_HOME := tempfile.TemporaryDirectory()).name
import_module("tasks")


def pytest_collection():
    gc.disable()  # imports make little garbage


def pytest_collection_modifyitems(items):
    """The slow files come first, so that the processes end together."""
    slow = ("flows", "traces", "attribution", "training", "report", "observation", "store")
    items.sort(key=lambda item: (*slow, item.path.parent.name).index(item.path.parent.name))


def pytest_collection_finish():
    gc.freeze()
    gc.set_threshold(50_000)  # as the command does; the default spends a tenth of the time on collecting
    gc.enable()
    reuse_freed_memory()


def pytest_terminal_summary(terminalreporter):
    if not find_spec("torch"):
        terminalreporter.write_line("SKIPPED tests/training: torch is not installed; run make test EXTRAS=test,train")


def pytest_unconfigure():
    logging.disable()  # s3fs's connections report their end to a log that is closed by then
    _PREFECT_HOME.cleanup()


def skip_or_fail_in_ci(reason):
    (pytest.fail if IN_CI else pytest.skip)(reason)


@pytest.fixture(scope="session", autouse=True)
def private_home(tmp_path_factory):
    """Keep the user's own caches, credentials and Prefect database out of the tests."""
    home = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        credentials = ("CDSAPI_RC", "AWS_SHARED_CREDENTIALS_FILE", "EUMDAC_CONFIG_DIR")
        for name in ("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "PREFECT_HOME", *credentials):
            patch.setenv(name, str(home / name.lower()))
        yield home


@pytest.fixture(scope="module", autouse=True)
def settled_objects():
    """Or every flow's clean-up would search the objects of all libraries and earlier fixtures for cycles."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("CONTRAIL_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")).resolve()
    if not folder.is_dir():
        skip_or_fail_in_ci(f"no real data in {folder}; set CONTRAIL_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def system_program():
    def find(*names):
        return next(filter(None, map(shutil.which, names)), None) or skip_or_fail_in_ci(f"{names[0]} is not installed")

    return find


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def contrail(capsys):
    """Run a command in this process."""
    from flows.cli import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    port = free_port()
    line = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port]
    with running(line, tmp_path_factory.mktemp("moto") / "log"):
        wait_for(lambda: HTTP.put(f"http://127.0.0.1:{port}/results").is_success, "moto")
        yield f"http://127.0.0.1:{port}"


@pytest.fixture
def bucket(s3_server, monkeypatch):
    """A bucket of the user's own, with the environment that leads to it."""
    for name, value in {"ENDPOINT_URL": s3_server, "ACCESS_KEY_ID": "test", "SECRET_ACCESS_KEY": "test"}.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    file_systems = fsspec.get_filesystem_class("s3")
    file_systems.clear_instance_cache()
    yield "s3://results"
    file_systems.clear_instance_cache()
