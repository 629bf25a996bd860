"""EUMETSAT's Data Store through its own client, eumdac, with our retries, time-outs and errors."""

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import eumdac
import pandas as pd
import requests
import urllib3

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Window, utc
from contrail_core.base.settings.providers import ProvidersSettings
from contrail_core.fetch import credentials
from contrail_core.fetch.retries import PassingFault, retry
from contrail_core.fetch.web import as_passing, unexpected_reply

logging.getLogger("eumdac").setLevel(logging.CRITICAL)  # it would log its token

NAME = "EUMETSAT's Data Store"
KEY_CURE = (
    "Register for free at https://user.eumetsat.int, and copy the consumer key and secret from "
    "https://api.eumetsat.int/api-key into EUMETSAT_CONSUMER_KEY and EUMETSAT_CONSUMER_SECRET."
)
LICENCE_CURE = "Accept the Meteosat licences in your profile at https://user.eumetsat.int; they can take an hour."
_BLOCK_BYTES = 1 << 16

Item = TypeVar("Item")


class DiskProduct(NamedTuple):
    """One scan of the full disk: a zip archive whose entries can be had singly."""

    collection: str
    name: str
    start: pd.Timestamp
    entries: tuple[str, ...]


class Excerpt(NamedTuple):
    content: bytes
    whole_size: int  # of the entry; 0 if it was sent whole, or its size not told


class _NotFoundError(InputError):
    pass


class _UnknownUserError(InputError):
    pass


def require_key() -> credentials.Login:
    if (login := credentials.eumetsat_key()) is None:
        raise InputError(
            NAME, "has the Meteosat imagery, and needs a key.", f"{KEY_CURE} Or give files with --imagery."
        )
    return login


def check_key(providers: ProvidersSettings) -> None:
    _call(lambda store: iter([store.token.access_token]), providers)


def search(collection: str, window: Window, providers: ProvidersSettings) -> list[DiskProduct]:
    """The products that begin in the window, in the order in which they were published."""

    def ask(store: Any) -> Iterator[tuple[Any, DiskProduct]]:
        for found in store.get_collection(collection).search(dtstart=window.start, dtend=window.end):
            yield found.ingested, DiskProduct(collection, str(found), utc(found.sensing_start), tuple(found.entries))

    return [product for _, product in sorted(_call(ask, providers)) if window.contains(product.start)]


def read_entry(
    product: DiskProduct, entry: str, providers: ProvidersSettings, span: range | None = None
) -> Excerpt | None:
    """An entry, or these bytes of it. None if it has been withdrawn."""

    def ask(store: Any) -> Iterator[Any]:
        chunk, as_stored = span and (span.start, span.stop), {"Accept-Encoding": "identity"}
        with store.get_product(product.collection, product.name).open(entry, chunk, as_stored) as reply:
            # No size is listed to check against, and the cache would keep a page of apologies for good.
            if reply.headers.get("Content-Type", "").startswith("text/html"):
                raise PassingFault(f"a web page came in place of {entry}")
            yield reply.headers.get("Content-Range", "").rpartition("/")[2]
            yield from reply.stream(_BLOCK_BYTES)

    try:
        whole_size, *blocks = _call(ask, providers)
    except _NotFoundError:
        return None
    return Excerpt(b"".join(blocks), int(whole_size) if whole_size.isdigit() else 0)


@lru_cache(maxsize=2)
def _connect(url: str, login: credentials.Login) -> Any:
    """One token serves all of a process's requests, and eumdac renews it."""
    urls = eumdac.token.URLs()
    urls["DEFAULT"]["api"] = url.replace("%", "%%")
    return eumdac.DataStore(eumdac.AccessToken((login.name, login.secret), urls=urls))


def _call(ask: Callable[[Any], Iterator[Item]], providers: ProvidersSettings) -> list[Item]:
    def attempt() -> list[Item]:
        store = _connect(providers.eumetsat_url, require_key())
        try:
            return _collect_unless_silent(lambda: ask(store), providers.timeout_s)
        except PassingFault:
            raise
        except Exception as error:  # eumdac lets through whatever its parsing of a strange reply raises
            raise _sort_fault(error) from None

    try:
        return retry(attempt, NAME, providers)
    except _UnknownUserError:  # the token may have been revoked before its time, which eumdac does not notice
        _connect.cache_clear()
        return retry(attempt, NAME, providers)


def _collect_unless_silent(ask: Callable[[], Iterator[Item]], timeout_s: float) -> list[Item]:
    """eumdac has no time-out, and sleeps for as long as a throttle says. So it runs in a thread that can be left."""
    items: list[Item] = []
    outcome: Future[list[Item]] = Future()

    def collect() -> None:
        try:
            items.extend(ask())
            outcome.set_result(items)
        except Exception as error:
            outcome.set_exception(error)

    (thread := threading.Thread(target=collect, daemon=True)).start()
    while True:
        count = len(items)
        thread.join(timeout_s)
        if outcome.done():
            return outcome.result()
        if len(items) == count:
            raise PassingFault(f"silent, or holding us back, for {timeout_s:g} s")


def _sort_fault(error: Exception) -> Exception:
    cause = error.__cause__ if isinstance(error.__cause__, requests.HTTPError) else error
    if passing := as_passing(cause):
        return passing
    if isinstance(cause, urllib3.exceptions.HTTPError):  # a download that was cut
        return PassingFault(cause)
    if not isinstance(cause, requests.HTTPError) or cause.response is None:
        return unexpected_reply(NAME, f"gave no usable answer ({cause!r})")
    status = cause.response.status_code
    if status == 401:
        return _UnknownUserError(NAME, "does not accept the key and secret.", KEY_CURE)
    if status == 403:
        return InputError(NAME, "refuses this data to the key's owner (HTTP 403).", LICENCE_CURE)
    fault = unexpected_reply(NAME, f"{cause.response.url} answered HTTP {status}")
    return _NotFoundError(*fault.args) if status == 404 else fault
