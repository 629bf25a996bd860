"""Fetch one input from its provider."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date

from contrail_core.base.errors import InputError, ProviderError
from contrail_core.base.frame import ASH_BANDS, Band
from contrail_core.base.settings import Settings
from contrail_core.fetch import adsb_lol, imagery, opensky_history, recording, weather
from contrail_core.fetch.choice import choose_traffic
from contrail_core.fetch.order import Fetched, Order

logger = logging.getLogger(__name__)

# Each has a CREDIT, `fetch_traffic`, `check_beforehand` and `newest_day`.
_TRAFFIC = {"adsb-lol": adsb_lol, "opensky": opensky_history, "recording": recording}
_TRAFFIC_CURE = "Check the date and region, try another providers.traffic_source, or give files with --traffic."


def fetch(
    kind: str, order: Order, bands: Sequence[Band] = (), optional_bands: Sequence[Band] = (), only_list: bool = False
) -> Fetched:
    """The order's `imagery`, `weather` or `traffic`, as far as the provider has it. The rest is a gap in the ledger.

    With `only_list`, the data of imagery is ListedScans, to be fetched a scan at a time.
    """
    if kind == "imagery":
        fetched = imagery.ImageryFetch(order, bands or ASH_BANDS).run(optional_bands, only_list)
        cure = imagery.absence_cure(order.settings)
    elif kind == "weather":
        fetched, cure = weather.fetch_weather(order), weather.CURE
    else:
        provider = _TRAFFIC[choose_traffic(order.settings).source]
        order.ledger.note(provider.CREDIT)
        order.ledger.traffic_is_opensky = provider is not adsb_lol
        fetched, cure = provider.fetch_traffic(order), _TRAFFIC_CURE
    if not fetched.paths and not (kind == "traffic" and order.settings.providers.own_tracks):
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
                imagery.ImageryFetch(order, ()).check_beforehand()
            elif kind == "weather":
                weather.check_beforehand(order)
            else:
                _TRAFFIC[choose_traffic(order.settings).source].check_beforehand(order)


def newest_traffic_day(settings: Settings) -> date:
    """The last day whose traffic is published whole. Asks adsb.lol, if that is the source."""
    return _TRAFFIC[choose_traffic(settings).source].newest_day(settings)
