"""Ask the providers whether they now have better inputs than a stored result was made from."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from contrail_core import fetch
from contrail_core.base.errors import ProviderError
from contrail_core.base.geometry.extent import Window
from contrail_core.base.margins import with_margins
from contrail_core.fetch.retries import impatient
from contrail_core.read.weather.names import SOURCES
from contrail_core.store.record import Record
from tasks.request import Request

logger = logging.getLogger("contrail_core")


def has_better_weather(request: Request, window: Window, stored_source: str) -> bool:
    """ERA5T is better than GFS, and the final ERA5 than both."""
    if "weather" not in request.to_fetch or stored_source not in SOURCES[:-1]:
        return False
    best = None
    with _unless_unanswered("better weather"):
        best = fetch.best_weather_source(with_margins(window, request.settings), impatient(request.settings))
    return best is not None and SOURCES.index(best) > SOURCES.index(stored_source)


def has_other_traffic(request: Request, stored: Record) -> bool:
    with _unless_unanswered("other traffic"):
        return "traffic" in request.to_fetch and fetch.traffic_has_changed(stored.ledger, impatient(request.settings))
    return False


def can_be_improved(request: Request, window: Window, stored: Record) -> bool:
    return has_better_weather(request, window, stored.weather_source) or has_other_traffic(request, stored)


@contextmanager
def _unless_unanswered(what: str) -> Iterator[None]:
    """An outage must not fail a day that is finished. The next run asks again."""
    try:
        yield
    except ProviderError as error:
        logger.warning("Whether there is %s is not known, since %s %s", what, error.source, error.cause)
