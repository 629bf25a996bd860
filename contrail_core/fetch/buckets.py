"""NOAA's public buckets, read unsigned."""

import os
from collections.abc import Callable
from typing import TypeVar

import aiohttp
import botocore.exceptions
import s3fs

from contrail_core.base.errors import InputError
from contrail_core.base.settings.providers import ProvidersSettings
from contrail_core.fetch.credentials import redact
from contrail_core.fetch.retries import PASSING_STATUSES, PassingFault, asked_wait_s, is_bad_certificate, retry

NAME = "NOAA's buckets"
ENDPOINT_CURE = (
    "If AWS_ENDPOINT_URL names your own S3, set providers.s3_endpoint_url to https://s3.us-east-1.amazonaws.com."
)
_CONNECTION_FAULTS = (
    *s3fs.core.S3_RETRYABLE_ERRORS,
    botocore.exceptions.ConnectionError,
    botocore.exceptions.IncompleteReadError,
    aiohttp.ClientError,
    ConnectionError,
    TimeoutError,
)

Outcome = TypeVar("Outcome")


def own_endpoint(providers: ProvidersSettings) -> str | None:
    variables = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    return providers.s3_endpoint_url or variables or None


class Buckets:
    def __init__(self, providers: ProvidersSettings) -> None:
        self._providers = providers
        # An instance of its own keeps the user's s3:// URLs signed, and no cached listing hides a late scan.
        self._s3 = s3fs.S3FileSystem(
            anon=True,
            endpoint_url=own_endpoint(providers),
            skip_instance_cache=True,
            use_listings_cache=False,
            client_kwargs={"region_name": "us-east-1"},
            config_kwargs={
                "retries": {"total_max_attempts": 1},
                "connect_timeout": providers.timeout_s,
                "read_timeout": providers.timeout_s,
                "max_pool_connections": providers.parallel_downloads,
            },
        )
        self._s3.retries = 1
        self._call(self._s3.connect)

    def exists(self, bucket: str) -> bool:
        return self._call(lambda: self._s3.call_s3("list_objects_v2", Bucket=bucket, MaxKeys=1)) is not None

    def sizes(self, prefix: str) -> dict[str, int]:
        """Of the files in a folder, by key; none if it is absent."""
        entries = self._call(lambda: self._s3.ls(prefix, detail=True)) or []
        return {entry["name"]: entry["size"] for entry in entries if entry["type"] == "file"}

    def read(self, key: str, start: int | None = None, stop: int | None = None) -> bytes | None:
        """A file, or a range of its bytes; None if it is absent."""
        return self._call(lambda: self._s3.cat_file(key, start=start, end=stop))

    def _call(self, action: Callable[[], Outcome]) -> Outcome | None:
        def attempt() -> Outcome | None:
            try:
                return action()
            except FileNotFoundError:
                return None
            except (OSError, ValueError, botocore.exceptions.BotoCoreError, *_CONNECTION_FAULTS) as error:
                raise _sort_fault(error) from None

        return retry(attempt, NAME, self._providers)


def _sort_fault(error: Exception) -> Exception:
    cause = error.__cause__
    if isinstance(cause, botocore.exceptions.ClientError):
        reply = cause.response.get("ResponseMetadata", {})
        if reply.get("HTTPStatusCode") in PASSING_STATUSES:
            return PassingFault(f"HTTP {reply['HTTPStatusCode']}", asked_wait_s(reply.get("HTTPHeaders", {})))
    elif not is_bad_certificate(error) and any(isinstance(fault, _CONNECTION_FAULTS) for fault in (error, cause)):
        return PassingFault(error)
    return InputError(NAME, f"cannot be read: {redact(error)}.", ENDPOINT_CURE)
