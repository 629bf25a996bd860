"""Fetch one input from its provider. The clients are slow to import, so only the chosen one is."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from datetime import date
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import pandas as pd

from contrail_core.base.errors import InputError, ProviderError
from contrail_core.base.frame import ASH_BANDS, Band
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.fetch.cache import Cache
from contrail_core.fetch.choice import WeatherSource, choose_traffic
from contrail_core.fetch.order import Order
from contrail_core.fetch.pieces import DAY

if TYPE_CHECKING:
    from distributed import Client

    from contrail_core.fetch.listed_scans import ListedScans

logger = logging.getLogger(__name__)

_TRAFFIC_MODULES = {"adsb-lol": "adsb_lol", "opensky": "opensky_history", "recording": "recording"}
_TRAFFIC_CREDITS = {
    "opensky": "Traffic: the OpenSky Network's history, for research use; its data may not be passed on.",
    "recording": "Traffic: states recorded from the OpenSky Network, for research use; its data may not be passed on.",
    "adsb-lol": "Traffic: adsb.lol, under the Open Database License.",
}
_TRAFFIC_CURE = "Check the date and region, try another providers.traffic_source, or give files with --traffic."


def fetch(
    kind: str,
    window: Window,
    box: Box,
    settings: Settings,
    ledger: Ledger,
    bands: Sequence[Band] = (),
    optional_bands: Sequence[Band] = (),
    own: Window | None = None,
    client: "Client | None" = None,
) -> list[str]:
    """Local files that cover the window and box, as far as the provider does. What it lacks is a gap in the ledger.

    `own` is the run's own window, if `window` has margins around it; a download that fails there is a gap too.
    The files are safe from eviction until they are given to `release`, or the process ends.
    The workers of a `client` fetch and read adsb.lol's archives.
    """
    cache = Cache(settings)
    order = Order(window, own or window, box, cache, settings, ledger, client)
    try:
        paths = [str(path) for path in _download(kind, order, bands or ASH_BANDS, optional_bands)]
        if not paths:
            raise _nothing_found(kind, order)
        if (size := cache.trim()) > cache.cap_bytes:
            logger.warning(
                "The files in use take %.3g GB, more than cache.max_size_gb; they go when the run ends.", size / 1e9
            )
    except BaseException:
        cache.close()
        raise
    cache.keep_until_released(paths)
    return paths


def list_scans(
    window: Window,
    box: Box,
    settings: Settings,
    ledger: Ledger,
    bands: Sequence[Band],
    optional_bands: Sequence[Band],
    own: Window,
) -> "ListedScans":
    """The imagery that `fetch` would bring, to be fetched a scan at a time."""
    with closing(Cache(settings)) as cache:
        order = Order(window, own, box, cache, settings, ledger)
        listed = _module("imagery").ImageryFetch(order, bands).only_list(optional_bands)
    if not listed.files:
        raise _nothing_found("imagery", order)
    return listed


def check_beforehand(extents: Mapping[str, tuple[Window, Box]], own: Window, settings: Settings) -> None:
    """Refuse what can be known to fail, before gigabytes have come: a date without data, a key, account or licence.

    `extents` holds the window and box that `fetch` will be given for each kind, and `own` is the run's own window.
    No provider is asked about an input that is in the cache.
    """
    cache = Cache(settings)
    try:
        # The weather comes last, because its check may queue a job.
        for kind in sorted(extents):
            window, box = extents[kind]
            # An outage decides nothing: it may be over by the time of the download.
            with suppress(ProviderError):
                _check(kind, Order(window, own, box, cache, settings, Ledger.silent()))
    finally:
        cache.close(trim=False)


def best_weather_source(window: Window, settings: Settings) -> WeatherSource | None:
    """The best weather there is now for all of a window: `era5`, `era5t` or `gfs`. Asks the provider of ERA5.

    Give the window with its margins. None means that it is not over yet, or that `providers.weather_source` insists
    on an ERA5 that does not reach it.
    """
    return _module("weather").best_source(window, settings)


def newest_complete_day(settings: Settings) -> date:
    """The last day that has ERA5 (or GFS, if the settings name it) beyond its midnight. Asks the provider."""
    newest_hour = _module("weather").newest_hour(settings)
    return ((newest_hour - pd.Timedelta(seconds=settings.attribution.longest_lifetime_s)).floor("D") - DAY).date()


def newest_traffic_day(settings: Settings) -> date:
    """The last day whose traffic is published whole. Asks adsb.lol, if that is the source."""
    return _traffic_provider(settings).newest_day(settings)


def traffic_has_changed(ledger: Ledger, settings: Settings) -> bool:
    """Whether a run, known by the ledger in its record, would now get other archives from adsb.lol. Asks adsb.lol.

    That includes the archive of a margin day that was not out then. Traffic from any other source has not changed.
    """
    return bool(ledger.releases) and _module("adsb_lol_releases").any_changed(ledger.releases, settings)


def _download(kind: str, order: Order, bands: Sequence[Band], optional_bands: Sequence[Band]) -> list[Path]:
    if kind == "imagery":
        return _module("imagery").ImageryFetch(order, bands).run(optional_bands)
    if kind == "weather":
        return _module("weather").fetch_weather(order)
    source = choose_traffic(order.settings).source
    order.ledger.note(_TRAFFIC_CREDITS[source])
    order.ledger.traffic_is_opensky = source != "adsb-lol"
    return _traffic_provider(order.settings).fetch_traffic(order)


def _check(kind: str, order: Order) -> None:
    if kind == "imagery":
        _module("imagery").ImageryFetch(order, ()).check_beforehand()
    else:
        (_module("weather") if kind == "weather" else _traffic_provider(order.settings)).check_beforehand(order)


def _traffic_provider(settings: Settings) -> ModuleType:
    return _module(_TRAFFIC_MODULES[choose_traffic(settings).source])


def _module(name: str) -> ModuleType:
    return import_module(f"{__package__}.{name}")


def _nothing_found(kind: str, order: Order) -> InputError:
    reason = next((f": {gap.reason}" for gap in reversed(order.ledger.gaps) if gap.kind == kind), "")
    if kind == "imagery":
        cure = _module("imagery").absence_cure(order.settings)
    else:
        cure = _module("weather").CURE if kind == "weather" else _TRAFFIC_CURE
    return InputError(f"{kind} for {order.window}", f"there is none{reason}.", cure)
