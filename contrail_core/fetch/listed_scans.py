"""Scans that have been listed but not fetched. Whoever detects one fetches it, so a cached frame costs no download."""

import logging
import shutil
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import pandas as pd

from contrail_core.base.errors import ContrailError, InputError, ProviderError
from contrail_core.base.geometry.extent import Window
from contrail_core.base.settings import Settings, load_settings
from contrail_core.fetch.buckets import Buckets, RemoteFile, cached_path, own_endpoint
from contrail_core.fetch.cache import Cache

logger = logging.getLogger(__name__)

WITHDRAWN = "was withdrawn after it had been listed."
_BUCKETS: dict[str, Buckets] = {}


@dataclass(frozen=True)
class ListedScans:
    files: dict[str, tuple[RemoteFile, pd.Timestamp]]  # with the scan's start, by their place in the run's cache
    needed: frozenset[str]  # the others hold optional bands
    own: Window
    settings: Settings
    is_elsewhere: bool = False

    def for_workers(self, are_local: bool) -> Self:
        """Workers have an environment of their own, and on other machines a cache of their own."""
        providers = self.settings.providers.model_copy(update={"s3_endpoint_url": own_endpoint(self.settings)})
        settings = self.settings.model_copy(update={"providers": providers})
        return replace(self, settings=settings, is_elsewhere=not are_local)

    @contextmanager
    def making_room(self, paths: Sequence[str]) -> Iterator[None]:
        """Keep the run's cache free for these files, if they go there."""
        with closing(Cache(self.settings)) as cache:
            if not self.is_elsewhere:
                make_room({Path(path): self.files[path][0].size for path in paths}, cache)
            yield

    def fetch(self, paths: Sequence[str]) -> dict[str, bytes] | ContrailError:
        """The content of one scan's files. An error is returned if the run can go on, and raised if it cannot."""
        settings = self.settings
        if self.is_elsewhere:
            settings = settings.model_copy(update={"cache": load_settings().cache})
        cache, contents = Cache(settings), {}
        try:
            for path in paths:
                file, start = self.files[path]
                cache.claim([cached_path(file, start, cache)])
                try:
                    copy = _connected(settings).download(file, start, cache)
                except (InputError, ProviderError) as error:
                    if self.own.contains(start):
                        raise
                    return ProviderError(error.source, error.cause, error.cure)
                if copy is not None:
                    contents[path] = copy.read_bytes()
                elif path in self.needed:
                    return InputError(file.name, WITHDRAWN, "Run again later.")
                else:
                    logger.warning("%s %s Its scan is used without that optional band.", file.name, WITHDRAWN)
        finally:
            cache.close(trim=self.is_elsewhere)
        return contents


def make_room(sizes: dict[Path, int], cache: Cache) -> None:
    cache.claim(list(sizes))
    if missing := [size for path, size in sizes.items() if not path.exists()]:
        cache.trim(incoming_bytes=sum(missing))
        if sum(missing) > (free := shutil.disk_usage(cache.root).free):
            cause = f"has {free / 1e9:.2g} GB free, and the imagery takes {sum(missing) / 1e9:.2g} GB."
            raise ContrailError(cache.root, cause, "Free some space, move cache.directory or shorten the window.")
        logger.info("Downloading %d of %d imagery files, %.0f MB", len(missing), len(sizes), sum(missing) / 1e6)


def _connected(settings: Settings) -> Buckets:
    """A worker keeps its connections from one scan to the next."""
    key = settings.providers.model_dump_json()
    return _BUCKETS.get(key) or _BUCKETS.setdefault(key, Buckets(settings))
