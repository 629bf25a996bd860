import pytest

from contrail_core import fetch as package
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import load_settings
from contrail_core.fetch import credentials
from tests.fetch.scene import BOX, WINDOW, make_traffic, make_weather
from tests.standins import SECRETS, serve_scene


@pytest.fixture(autouse=True)
def _without_secret_blocks(monkeypatch):
    """A flow that ran earlier in this process has left its look-up, which would start a Prefect server."""
    monkeypatch.setattr(credentials, "_lookup", None)


@pytest.fixture
def providers(monkeypatch, tmp_path):
    """All providers on loopback, without accounts, and an empty cache."""
    with serve_scene(None, make_weather(), make_traffic()) as served:
        for name, value in (served.environment() | {"CONTRAIL_CACHE__DIRECTORY": str(tmp_path / "cache é")}).items():
            monkeypatch.setenv(name, value)
        monkeypatch.setenv("CONTRAIL_PROVIDERS__CDS_POLL_S", "0.01")
        yield served


@pytest.fixture
def accounts(monkeypatch):
    for name, value in SECRETS.items():
        monkeypatch.setenv(name, value)


@pytest.fixture
def fetch(providers):
    """Fetch with `providers.*` settings as keywords, and return the paths and the ledger."""
    fetched = []

    def run(kind, window=WINDOW, box=BOX, bands=(), optional_bands=(), other=None, own=None, **choices):
        settings, ledger = load_settings(overrides={"providers": choices} | (other or {})), Ledger()
        fetched.append(package.fetch(kind, window, box, settings, ledger, bands, optional_bands, own))
        return fetched[-1], ledger

    yield run
    for paths in fetched:
        package.release(paths)


@pytest.fixture
def check(providers):
    """Check one input beforehand, with `providers.*` settings as keywords."""

    def run(kind, window=WINDOW, **choices):
        package.check_beforehand({kind: (window, BOX)}, window, load_settings(overrides={"providers": choices}))

    return run


@pytest.fixture
def set_clock(monkeypatch):
    """Moves the time of the product and of the stand-ins."""
    return lambda time: monkeypatch.setenv("CONTRAIL_NOW", time)


@pytest.fixture
def cached_files(tmp_path):
    folder = tmp_path / "cache é" / "downloads"
    return lambda kind: sorted(path.name for path in (folder / kind).rglob("*") if path.is_file())
