"""Fetch one input from its provider. The clients are slow to import, so only the chosen one is."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from importlib import import_module
from types import ModuleType

import pandas as pd

from contrail_core.base.errors import InputError, ProviderError
from contrail_core.base.frame import ASH_BANDS, Band
from contrail_core.base.geometry.extent import Window
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.fetch.choice import choose_traffic
from contrail_core.fetch.order import DAY, Fetched, Order

logger = logging.getLogger(__name__)

_TRAFFIC_MODULES = {"adsb-lol": "adsb_lol", "opensky": "opensky_history", "recording": "recording"}
_TRAFFIC_CREDITS = {
    "opensky": "Traffic: the OpenSky Network's history, for research use; its data may not be passed on.",
    "recording": "Traffic: states recorded from the OpenSky Network, for research use; its data may not be passed on.",
    "adsb-lol": "Traffic: adsb.lol, under the Open Database License.",
}
_TRAFFIC_CURE = "Check the date and region, try another providers.traffic_source, or give files with --traffic."


def fetch(
    kind: str, order: Order, bands: Sequence[Band] = (), optional_bands: Sequence[Band] = (), only_list: bool = False
) -> Fetched:
    """The order's `imagery`, `weather` or `traffic`, as far as the provider has it. The rest is a gap in the ledger.

    With `only_list`, the data of imagery is ListedScans, to be fetched a scan at a time.
    """
    if kind == "imagery":
        fetched = _module(kind).ImageryFetch(order, bands or ASH_BANDS).run(optional_bands, only_list)
        cure = _module(kind).absence_cure(order.settings)
    elif kind == "weather":
        fetched, cure = _module(kind).fetch_weather(order), _module(kind).CURE
    else:
        order.ledger.note(_TRAFFIC_CREDITS[source := choose_traffic(order.settings).source])
        order.ledger.traffic_is_opensky = source != "adsb-lol"
        fetched, cure = _traffic_provider(order.settings).fetch_traffic(order), _TRAFFIC_CURE
    if not fetched.paths:
        reason = next((f": {gap.reason}" for gap in reversed(order.ledger.gaps) if gap.kind == kind), "")
        raise InputError(f"{kind} for {order.window}", f"there is none{reason}.", cure)
    if (size := order.cache.trim()) > order.cache.cap_bytes:
        logger.warning("The files in use take %.3g GB, more than cache.max_size_gb; they go at the end.", size / 1e9)
    return fetched


def check_beforehand(orders: Mapping[str, Order]) -> None:
    """Refuse what can be known to fail, before gigabytes have come: a date without data, a key, account or licence.

    `orders` are by kind. No provider is asked about an input that is in the cache.
    """
    for kind, order in sorted(orders.items()):  # the weather comes last, because its check may queue a job
        with suppress(ProviderError):  # an outage may be over by the time of the download
            if kind == "imagery":
                _module(kind).ImageryFetch(order, ()).check_beforehand()
            else:
                (_module(kind) if kind == "weather" else _traffic_provider(order.settings)).check_beforehand(order)


def best_weather_source(window: Window, settings: Settings) -> str | None:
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


def _traffic_provider(settings: Settings) -> ModuleType:
    return _module(_TRAFFIC_MODULES[choose_traffic(settings).source])


def _module(name: str) -> ModuleType:
    return import_module(f"{__package__}.{name}")
