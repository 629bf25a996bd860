"""HTTP for the providers: retried requests, and downloads that resume where they were cut."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from ssl import SSLContext
from typing import Any, NamedTuple, Self

import httpx
import multiurl
import requests
from multiurl.base import NoBar

from contrail_core.base.errors import InputError
from contrail_core.base.settings import Settings
from contrail_core.fetch.credentials import redact
from contrail_core.fetch.retries import PASSING_STATUSES, PassingFault, asked_wait_s, is_bad_certificate, retry

logging.getLogger("multiurl").setLevel(logging.CRITICAL)  # it would log signed addresses

# Byte ranges and sizes refer to the file as it is stored, so nothing may be compressed on the way.
_HEADERS = {"User-Agent": "contrail-pipeline", "Accept-Encoding": "identity"}


class RemoteFacts(NamedTuple):
    size: int
    etag: str


class Service:
    """Connections to one provider. Thread-safe."""

    def __init__(self, name: str, settings: Settings) -> None:
        self.name, self.settings = name, settings
        self._client = httpx.Client(
            timeout=settings.providers.timeout_s, follow_redirects=True, verify=_certificates(), headers=_HEADERS
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def request(self, method: str, url: str, expect: tuple[int, ...] = (), **options: Any) -> httpx.Response:
        """A reply that is a success or has one of the statuses in `expect`."""

        def send() -> httpx.Response:
            with self._sorting_faults():
                return self._checked(self._client.request(method, url, **options), expect)

        return retry(send, self.name, self.settings.providers)

    def parse(self, reply: httpx.Response, *keys: str) -> dict[str, Any]:
        """The reply's JSON object, which must have these keys."""
        try:
            content = reply.json()
        except ValueError:
            content = None
        if not isinstance(content, dict) or not content.keys() >= set(keys):
            raise self.unexpected(f"{reply.url} answered with something else than its usual JSON")
        return content

    def probe(self, url: str) -> RemoteFacts | None:
        """A file's size and version, or None if it is absent or empty. Signed addresses may not answer HEAD."""

        def ask() -> RemoteFacts | None:
            # Streamed, because a server that ignores the range sends the whole file.
            with self._sorting_faults(), self._client.stream("GET", url, headers={"Range": "bytes=0-0"}) as reply:
                if not self._checked(reply, expect=(404, 416)).is_success:
                    return None
            size = reply.headers.get("content-range", "").rpartition("/")[2] or reply.headers.get("content-length", "")
            if not size.isdigit():
                raise self.unexpected(f"{url} does not tell its size")
            return RemoteFacts(int(size), reply.headers.get("etag", "")) if int(size) else None

        return retry(ask, self.name, self.settings.providers)

    def download(self, url: str, span: range, target: Path) -> None:
        """Write these bytes of a file. A download that is cut goes on from there."""

        def attempt() -> None:
            try:
                multiurl.download(
                    url,
                    str(target),
                    parts=[(span.start, len(span))],
                    resume_transfers=True,
                    accept_ranges=True,
                    fake_headers={"accept-ranges": "bytes"},  # in place of a HEAD, which signed addresses refuse
                    http_headers=_HEADERS,
                    maximum_retries=1,
                    timeout=self.settings.providers.timeout_s,
                    chunk_size=1 << 16,
                    progress_bar=NoBar,
                )
            except requests.RequestException as error:
                raise as_passing(error) or self.unexpected(str(error)) from None
            except AssertionError:  # its way to say that the size is wrong
                raise self.unexpected(f"{url} did not send the {len(span)} bytes that were asked for") from None

        target.write_bytes(b"")
        retry(attempt, self.name, self.settings.providers)

    def unexpected(self, what: str) -> InputError:
        return unexpected_reply(self.name, what)

    def _checked(self, reply: httpx.Response, expect: tuple[int, ...] = ()) -> httpx.Response:
        if reply.is_success or reply.status_code in expect:
            return reply
        status = f"HTTP {reply.status_code} {reply.reason_phrase}"
        if reply.status_code in PASSING_STATUSES:
            raise PassingFault(status, asked_wait_s(reply.headers))
        raise self.unexpected(f"{reply.url} answered {status}")

    @contextmanager
    def _sorting_faults(self) -> Iterator[None]:
        try:
            yield
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            passing = (httpx.TimeoutException, httpx.NetworkError, httpx.RemoteProtocolError, httpx.ProxyError)
            if isinstance(error, passing) and not is_bad_certificate(error):
                raise PassingFault(error) from None
            raise self.unexpected(str(error)) from None


def unexpected_reply(provider: str, what: str) -> InputError:
    cure = "Check its address (`contrail settings`) and any proxy; `contrail doctor` tries each provider."
    return InputError(provider, f"{redact(what)}.", cure)


@cache
def _certificates() -> SSLContext:
    """Loading them takes longer than most requests."""
    return httpx.create_ssl_context()


def as_passing(error: Exception) -> PassingFault | None:
    """An error of the requests library, which multiurl, cdsapi and eumdac use, if another try may not meet it."""
    if isinstance(error, requests.HTTPError) and (reply := error.response) is not None:
        is_passing = reply.status_code in PASSING_STATUSES
        return PassingFault(f"HTTP {reply.status_code}", asked_wait_s(reply.headers)) if is_passing else None
    lost = (requests.ConnectionError, requests.Timeout, requests.exceptions.ChunkedEncodingError)
    is_lost = isinstance(error, lost) and not isinstance(error, requests.exceptions.SSLError)
    return PassingFault(error) if is_lost else None
