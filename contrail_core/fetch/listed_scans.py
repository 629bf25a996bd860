"""Scans that have been listed but not fetched. Whoever detects one fetches it, so a cached frame costs no download."""

import logging
import shutil
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Self

import pandas as pd

from contrail_core.base.errors import ContrailError, InputError, ProviderError
from contrail_core.base.geometry.extent import Window
from contrail_core.base.settings import Settings, load_settings
from contrail_core.base.settings.providers import ProvidersSettings
from contrail_core.fetch.cache import Cache
from contrail_core.fetch.meteosat_imagery import MeteosatArchive
from contrail_core.fetch.noaa_imagery import GoesArchive, HimawariArchive
from contrail_core.fetch.scan_archive import Archive, RemoteFile

logger = logging.getLogger(__name__)

_WITHDRAWN = "was withdrawn after it had been listed."
_LOCKS = 256
_ARCHIVES: dict[str, Callable[[ProvidersSettings], Archive]] = {
    "abi": GoesArchive,
    "ahi": HimawariArchive,
    "meteosat": MeteosatArchive,
}


@dataclass(frozen=True)
class ListedScans:
    instrument: str
    files: dict[str, tuple[RemoteFile, pd.Timestamp]]  # with the scan's start, by their place in the run's cache
    needed: frozenset[str]  # the others hold optional bands
    own: Window
    settings: Settings
    is_elsewhere: bool = False

    @property
    def starts(self) -> dict[str, pd.Timestamp]:
        return {path: start for path, (_, start) in self.files.items()}

    def for_workers(self, are_local: bool) -> Self:
        """Workers on other machines have a cache of their own."""
        return replace(self, is_elsewhere=not are_local)

    @contextmanager
    def making_room(self, paths: Sequence[str]) -> Iterator[None]:
        """Keep the run's cache free for these files, if they go there."""
        with closing(Cache(self.settings)) as cache:
            if not self.is_elsewhere:
                self.make_room(paths, cache)
            yield

    def make_room(self, paths: Sequence[str], cache: Cache) -> None:
        cache.claim(list(map(Path, paths)))
        if missing := [self.files[path][0].size for path in paths if not Path(path).exists()]:
            cache.trim(incoming_bytes=sum(missing))
            if sum(missing) > (free := shutil.disk_usage(cache.root).free):
                cause = f"has {free / 1e9:.2g} GB free, and the imagery takes {sum(missing) / 1e9:.2g} GB."
                raise ContrailError(cache.root, cause, "Free some space, move cache.directory or shorten the window.")
            logger.info("Downloading %d of %d imagery files, %.0f MB", len(missing), len(paths), sum(missing) / 1e6)

    def fetch(self, paths: Sequence[str]) -> dict[str, bytes] | ContrailError:
        """The content of one scan's files, or the error of `download`."""
        cache = Cache(load_settings() if self.is_elsewhere else self.settings)
        try:
            if isinstance(copies := self.download(paths, cache), ContrailError):
                return copies
            return {path: copy.read_bytes() for path, copy in copies.items()}
        finally:
            cache.close(trim=self.is_elsewhere)

    def download(self, paths: Sequence[str], cache: Cache) -> dict[str, Path] | ContrailError:
        """The copies of one scan's files. An error is returned if the run can go on, and raised if it cannot."""
        copies, archive = {}, open_archive(self.instrument, self.settings.providers)
        for path in paths:
            (file, start), cause = self.files[path], _WITHDRAWN
            try:
                if copy := download_file(archive, file, start, cache):
                    copies[path] = copy
                    continue
            except (InputError, ProviderError) as error:
                if path in self.needed and self.own.contains(start):
                    raise
                if path in self.needed:
                    return ProviderError(error.source, error.cause, error.cure)
                cause = error.cause
            if path in self.needed:
                return InputError(file.name, cause, "Run again later.")
            logger.warning("%s %s Its scan is used without that optional band.", file.name, cause)
        return copies


@lru_cache(maxsize=4)
def open_archive(instrument: str, providers: ProvidersSettings) -> Archive:
    """A worker keeps its connections from one scan to the next."""
    return _ARCHIVES[instrument](providers)


def cached_path(file: RemoteFile, scan_start: pd.Timestamp, cache: Cache) -> Path:
    return cache.path("imagery", f"{scan_start:%Y-%m-%d}", file.name)


def download_file(archive: Archive, file: RemoteFile, scan_start: pd.Timestamp, cache: Cache) -> Path | None:
    """The cached copy, or None if the file has been withdrawn."""
    cache.claim([path := cached_path(file, scan_start, cache)])
    with cache.lock(f"imagery-{zlib.crc32(file.name.encode()) % _LOCKS}"):
        if not file.is_copied_to(path):
            if (content := archive.read(file)) is None:
                return None
            with cache.writing(path, scan_start) as scratch:
                scratch.write_bytes(content)
    return path
