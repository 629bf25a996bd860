"""HTTP for the providers: retried requests, and downloads that resume where they were cut."""

from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from functools import cache
from ssl import SSLContext
from typing import Any, NamedTuple, Self

import httpx

from contrail_core.base.errors import InputError
from contrail_core.base.settings import Settings
from contrail_core.fetch.credentials import redact
from contrail_core.fetch.retries import PASSING_STATUSES, PassingFault, asked_wait_s, retry


class RemoteFacts(NamedTuple):
    size: int
    etag: str


class Service:
    """Connections to one provider. Thread-safe."""

    def __init__(self, name: str, settings: Settings) -> None:
        self.name, self.settings = name, settings
        # Byte ranges and sizes refer to the file as it is stored, so nothing may be compressed on the way.
        self._client = httpx.Client(
            timeout=settings.providers.timeout_s,
            follow_redirects=True,
            verify=_certificates(),
            headers={"User-Agent": "contrail-pipeline", "Accept-Encoding": "identity"},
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

        return retry(send, self.name, self.settings)

    def parse(self, reply: httpx.Response, *keys: str) -> dict[str, Any]:
        """The reply's JSON object, which must have these keys."""
        try:
            content = reply.json()
        except ValueError:
            content = None
        if not isinstance(content, dict) or not content.keys() >= set(keys):
            raise self.unexpected(f"{_without_query(reply.url)} answered with something else than its usual JSON")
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

        return retry(ask, self.name, self.settings)

    def stream(self, url: str, size: int, span: range | None = None) -> Generator[bytes, None, None]:
        """A file of `size` bytes, or a span of it. Each cut gets all attempts, as long as bytes arrive in between."""
        position, stop = (span.start, span.stop) if span else (0, size)
        cut: PassingFault | None = None

        def connect() -> tuple[bytes, Generator[bytes, None, None]]:
            nonlocal cut
            fault, cut = cut, None
            if fault:  # it counts as the first attempt
                raise fault
            chunks = self._chunks_from(url, position, stop if stop < size else None)
            return next_of(chunks), chunks

        def next_of(chunks: Iterator[bytes]) -> bytes:
            if not (chunk := next(chunks, b"")):
                raise PassingFault(f"the download ended after {position} of {size} bytes")
            return chunk

        while position < stop:
            chunk, chunks = retry(connect, self.name, self.settings)
            with closing(chunks):
                while position + len(chunk) <= size:
                    yield chunk[: stop - position]  # a server may ignore the range
                    if (position := position + len(chunk)) >= stop:
                        return
                    try:
                        chunk = next_of(chunks)
                    except PassingFault as fault:
                        cut = fault
                        break
                else:
                    raise self.unexpected(f"{_without_query(url)} is longer than the {size} bytes announced")

    def unexpected(self, what: str) -> InputError:
        cure = "Check its address (`contrail settings`) and any proxy; `contrail doctor` tries each provider."
        return InputError(self.name, f"{redact(what)}.", cure)

    def _chunks_from(self, url: str, position: int, stop: int | None) -> Generator[bytes, None, None]:
        headers = {"Range": f"bytes={position}-{stop - 1 if stop else ''}"} if position or stop else {}
        with self._sorting_faults(), self._client.stream("GET", url, headers=headers) as reply:
            skip = 0 if self._checked(reply).status_code == httpx.codes.PARTIAL_CONTENT else position
            for chunk in reply.iter_raw():
                if len(chunk) > skip:
                    yield chunk[skip:]
                skip = max(skip - len(chunk), 0)

    def _checked(self, reply: httpx.Response, expect: tuple[int, ...] = ()) -> httpx.Response:
        if reply.is_success or reply.status_code in expect:
            return reply
        status = f"HTTP {reply.status_code} {reply.reason_phrase}"
        if reply.status_code in PASSING_STATUSES:
            raise PassingFault(status, asked_wait_s(reply.headers))
        raise self.unexpected(f"{_without_query(reply.url)} answered {status}")

    @contextmanager
    def _sorting_faults(self) -> Iterator[None]:
        try:
            yield
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            passing = (httpx.TimeoutException, httpx.NetworkError, httpx.RemoteProtocolError, httpx.ProxyError)
            if isinstance(error, passing) and "CERTIFICATE_VERIFY_FAILED" not in str(error):
                raise PassingFault(error) from None
            raise self.unexpected(str(error)) from None


@cache
def _certificates() -> SSLContext:
    """Loading them takes longer than most requests."""
    return httpx.create_ssl_context()


def _without_query(url: object) -> str:
    """Download links carry signatures."""
    return str(url).partition("?")[0]
