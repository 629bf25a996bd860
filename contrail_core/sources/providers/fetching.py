"""Fetch one input from its provider. The clients are slow to import, so only the chosen one is."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from importlib import import_module
from pathlib import Path
from types import ModuleType

import pandas as pd

from contrail_core.errors import InputError, ProviderError
from contrail_core.frame import ASH_BANDS, Band
from contrail_core.geometry.extent import Box, Window, iso
from contrail_core.ledger import Ledger
from contrail_core.settings import Settings
from contrail_core.sources.providers.cache import Cache
from contrail_core.sources.providers.choice import choose_traffic, choose_weather
from contrail_core.sources.providers.pieces import DAY

logger = logging.getLogger(__name__)

_MODULES = {"adsb-lol": "adsb_lol", "opensky": "opensky_history"}
_CREDITS = {
    "cds": "Weather: ERA5 from the CDS; contains modified Copernicus Climate Change Service information.",
    "arco": "Weather: ERA5 from ARCO-ERA5; contains modified Copernicus Climate Change Service information.",
    "opensky": "Traffic: the OpenSky Network's history, for research use; its data may not be passed on.",
    "recording": "Traffic: states recorded from the OpenSky Network, for research use; its data may not be passed on.",
    "adsb-lol": "Traffic: adsb.lol, under the Open Database License.",
}
_CURES = {
    "imagery": "Check the date, providers.satellite and the product, or give files with --imagery.",
    "weather": "Check the date, try another providers.weather_source, or give files with --weather.",
    "traffic": "Check the date and region, try another providers.traffic_source, or give files with --traffic.",
}


def fetch(
    kind: str,
    window: Window,
    box: Box,
    settings: Settings,
    ledger: Ledger,
    bands: Sequence[Band] = (),
    optional_bands: Sequence[Band] = (),
) -> list[str]:
    """Local files that cover the window and box, as far as the provider does. What it lacks is a gap in the ledger.

    The files are safe from eviction until they are given to `release`, or the process ends.
    """
    cache = Cache(settings)
    try:
        paths = [str(path) for path in _download(kind, window, box, cache, settings, ledger, bands, optional_bands)]
        if not paths:
            raise _nothing_found(kind, window, settings, ledger)
        if (size := cache.trim()) > cache.cap_bytes:
            logger.warning(
                "The files in use take %.3g GB, more than cache.max_size_gb; they go when the run ends.", size / 1e9
            )
    except BaseException:
        cache.close()
        raise
    cache.keep_until_released(paths)
    return paths


def newest_complete_day(settings: Settings) -> date:
    """The last day for which the weather is there, with its margin beyond midnight. Asks the provider."""
    newest_hour = _provider(choose_weather(settings).source).newest_hour(settings)
    return ((newest_hour - pd.Timedelta(seconds=settings.attribution.longest_lifetime_s)).floor("D") - DAY).date()


def check_weather_source(window: Window, settings: Settings) -> None:
    """Refuse a wrong key or too recent a date before gigabytes of imagery and traffic have come."""
    source = choose_weather(settings).source
    # The cache may have everything, so an outage decides nothing here.
    with suppress(ProviderError):
        if source == "cds":
            _provider(source).check_key(settings)
        if window.start > (newest_hour := _provider(source).newest_hour(settings)):
            cause = f"there is none yet: ERA5 lags by about five days, and ends at {iso(newest_hour)}."
            raise InputError(f"weather for {window}", cause, _CURES["weather"])


def _download(
    kind: str,
    window: Window,
    box: Box,
    cache: Cache,
    settings: Settings,
    ledger: Ledger,
    bands: Sequence[Band],
    optional_bands: Sequence[Band],
) -> list[Path]:
    if kind == "imagery":
        from contrail_core.sources.providers.imagery import ImageryFetch

        return ImageryFetch(window, box, bands or ASH_BANDS, cache, settings).run(optional_bands, ledger)
    if kind == "weather":
        source = choose_weather(settings).source
        ledger.note(_CREDITS[source])
        return _provider(source).fetch_weather(window, box, cache, settings, ledger)
    source = choose_traffic(settings).source
    ledger.note(_CREDITS[source])
    return _provider(source).fetch_traffic(window, box, cache, settings, ledger)


def _provider(source: str) -> ModuleType:
    return import_module(f"{__package__}.{_MODULES.get(source, source)}")


def _nothing_found(kind: str, window: Window, settings: Settings, ledger: Ledger) -> InputError:
    reason = next((f": {gap.reason}" for gap in reversed(ledger.gaps) if gap.kind == kind), "")
    cure = _CURES[kind]
    if kind == "imagery":
        from contrail_core.sources.providers.buckets import ENDPOINT_CURE, own_endpoint

        cure += f" {ENDPOINT_CURE}" if own_endpoint(settings) and not settings.providers.s3_endpoint_url else ""
    return InputError(f"{kind} for {window}", f"there is none{reason}.", cure)
