"""NOAA's public buckets, read unsigned."""

import os
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import aiohttp
import botocore.exceptions
import pandas as pd
import s3fs

from contrail_core.base.errors import InputError
from contrail_core.base.settings import Settings
from contrail_core.fetch.cache import Cache
from contrail_core.fetch.credentials import redact
from contrail_core.fetch.retries import PASSING_STATUSES, PassingFault, asked_wait_s, retry

NAME = "NOAA's buckets"
ENDPOINT_CURE = (
    "If AWS_ENDPOINT_URL names your own S3, set providers.s3_endpoint_url to https://s3.us-east-1.amazonaws.com."
)
_LOCKS = 256
_CONNECTION_FAULTS = (
    *s3fs.core.S3_RETRYABLE_ERRORS,
    botocore.exceptions.ConnectionError,
    botocore.exceptions.IncompleteReadError,
    aiohttp.ClientError,
    ConnectionError,
    TimeoutError,
)

Result = TypeVar("Result")


@dataclass(frozen=True)
class RemoteFile:
    key: str  # with its bucket
    size: int

    @property
    def name(self) -> str:
        return self.key.rpartition("/")[2]


@dataclass(frozen=True)
class RemoteScan:
    start: pd.Timestamp
    repeat_s: int  # how often the instrument makes such a scan
    bands: dict[int, tuple[RemoteFile, ...]]  # complete ones only, by the instrument's band number

    def files(self, bands: Sequence[int]) -> list[RemoteFile]:
        return [file for band in bands for file in self.bands.get(band, ())]


def own_endpoint(settings: Settings) -> str | None:
    variables = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    return settings.providers.s3_endpoint_url or variables or None


class Buckets:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        timeout_s = settings.providers.timeout_s
        # An instance of its own keeps the user's s3:// URLs signed, and no cached listing hides a late scan.
        self._s3 = s3fs.S3FileSystem(
            anon=True,
            endpoint_url=own_endpoint(settings),
            skip_instance_cache=True,
            use_listings_cache=False,
            client_kwargs={"region_name": "us-east-1"},
            config_kwargs={
                "retries": {"total_max_attempts": 1},
                "connect_timeout": timeout_s,
                "read_timeout": timeout_s,
                "max_pool_connections": settings.providers.parallel_downloads,
            },
        )
        self._s3.retries = 1
        self._call(self._s3.connect)

    def exists(self, bucket: str) -> bool:
        return self._call(lambda: self._s3.call_s3("list_objects_v2", Bucket=bucket, MaxKeys=1)) is not None

    def list(self, prefix: str) -> Sequence[RemoteFile]:
        """The files in a folder; none if it is absent."""
        entries = self._call(lambda: self._s3.ls(prefix, detail=True)) or []
        return [RemoteFile(entry["name"], entry["size"]) for entry in entries if entry["type"] == "file"]

    def read(self, key: str, start: int | None = None, stop: int | None = None) -> bytes | None:
        """A file, or a range of its bytes; None if it is absent."""
        return self._call(lambda: self._s3.cat_file(key, start=start, end=stop))

    def download(self, file: RemoteFile, scan_start: pd.Timestamp, cache: Cache) -> Path | None:
        """The cached copy, or None if the file has been withdrawn since it was listed."""

        def read() -> bytes:
            content = self._s3.cat_file(file.key)
            if len(content) != file.size:
                raise PassingFault(f"{file.name} came with {len(content)} of {file.size} bytes")
            return content

        path = cached_path(file, scan_start, cache)
        with cache.lock(f"imagery-{zlib.crc32(file.name.encode()) % _LOCKS}"):
            if not (path.exists() and path.stat().st_size == file.size):
                if (content := self._call(read)) is None:
                    return None
                with cache.writing(path, scan_start) as scratch:
                    scratch.write_bytes(content)
        return path

    def _call(self, action: Callable[[], Result]) -> Result | None:
        def attempt() -> Result | None:
            try:
                return action()
            except FileNotFoundError:
                return None
            except (OSError, ValueError, botocore.exceptions.BotoCoreError, *_CONNECTION_FAULTS) as error:
                raise _sort_fault(error) from None

        return retry(attempt, NAME, self.settings)


def cached_path(file: RemoteFile, scan_start: pd.Timestamp, cache: Cache) -> Path:
    return cache.path("imagery", f"{scan_start:%Y-%m-%d}", file.name)


def _sort_fault(error: Exception) -> Exception:
    cause = error.__cause__
    if isinstance(cause, botocore.exceptions.ClientError):
        reply = cause.response.get("ResponseMetadata", {})
        if reply.get("HTTPStatusCode") in PASSING_STATUSES:
            return PassingFault(f"HTTP {reply['HTTPStatusCode']}", asked_wait_s(reply.get("HTTPHeaders", {})))
    elif "CERTIFICATE_VERIFY_FAILED" not in str(error) and any(
        isinstance(fault, _CONNECTION_FAULTS) for fault in (error, cause)
    ):
        return PassingFault(error)
    return InputError(NAME, f"cannot be read: {redact(error)}.", ENDPOINT_CURE)
