from contextlib import ExitStack, closing

import pytest

from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import load_settings
from contrail_core.fetch import providers as package
from contrail_core.fetch.cache import Cache
from contrail_core.fetch.order import Order
from contrail_core.flights.traffic import read_traffic
from contrail_core.read.weather import read_weather
from tests.fetch.scene import BOX, WINDOW, make_traffic, make_weather
from tests.standins import SECRETS, serve_scene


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
def order(providers):
    """Make an order, with `providers.*` settings as keywords. Its cache is open until the test ends."""
    with ExitStack() as stack:

        def make(window=WINDOW, box=BOX, other=None, own=None, **choices):
            settings = load_settings(overrides={"providers": choices} | (other or {}))
            cache = stack.enter_context(closing(Cache(settings)))
            return Order(window, own or window, box, cache, settings, Ledger())

        yield make


@pytest.fixture
def fetch(order):
    """Fetch such an order, and return the paths and the ledger."""

    def run(kind, *where, bands=(), optional_bands=(), **more):
        ordered = order(*where, **more)
        return package.fetch(kind, ordered, bands, optional_bands).paths, ordered.ledger

    return run


@pytest.fixture
def read(order):
    """Fetch weather or traffic, and read the data that the provider hands on."""

    def run(kind, *where, **more):
        ordered, reader = order(*where, **more), read_weather if kind == "weather" else read_traffic
        return reader(package.fetch(kind, ordered).data, ordered.settings, Ledger(), ordered.window, ordered.box)

    return run


@pytest.fixture
def check(order):
    return lambda kind, *where, **choices: package.check_beforehand({kind: order(*where, **choices)})


@pytest.fixture
def set_clock(monkeypatch):
    """Moves the time of the product and of the stand-ins."""
    return lambda time: monkeypatch.setenv("CONTRAIL_NOW", time)


@pytest.fixture
def cached_files(tmp_path):
    folder = tmp_path / "cache é" / "downloads"
    return lambda kind: sorted(path.name for path in (folder / kind).rglob("*") if path.is_file())
