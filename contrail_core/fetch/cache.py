"""The download cache: capped in size, and shared by threads and processes.

A file's name, size and modification time follow from its content alone, so they come back the same after an
eviction. A run lists the files that it needs in a lease, which shields them until the run ends or dies.
"""

import math
import os
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
from filelock import FileLock

from contrail_core.base.errors import InputError
from contrail_core.base.files import Lease, evict, live_leases, mark_as_used, written_whole
from contrail_core.base.ledger import KINDS
from contrail_core.base.settings import Settings

_PLAIN_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.,+-]*")
_CLAIMS = "claims.txt"


class Cache:
    """One run's view of the cache. What it `claim`s stays until `close`."""

    def __init__(self, settings: Settings) -> None:
        self.root = settings.cache.directory / "downloads"
        self.cap_bytes = int(settings.cache.max_size_gb * 1e9)
        try:
            self._lease = Lease(self.root / "leases")
        except OSError as error:
            cure = "Set cache.directory to a folder that you may write to, on a disk with room."
            raise InputError(self.root, f"cannot hold the cache ({error.strerror}).", cure) from None

    def path(self, *names: str) -> Path:
        """A place in the cache. Names come partly from providers, so anything but a plain one is refused."""
        for name in names:
            if not _PLAIN_NAME.fullmatch(name):
                raise InputError(repr(name), "is no name for a cached file.", "Check the provider's address.")
        return self.root.joinpath(*names)

    def lock(self, name: str) -> FileLock:
        return FileLock(self.path("locks", f"{name}.lock"))

    def claim(self, paths: Sequence[Path]) -> None:
        """Shield these files from eviction, whether they exist yet or not, and mark them as used now."""
        with self.lock("index"), (self._lease.folder / _CLAIMS).open("a", encoding="utf-8") as claims:
            for path in paths:
                print(path.relative_to(self.root), file=claims)
                mark_as_used(path)

    @contextmanager
    def writing(self, path: Path, data_time: pd.Timestamp) -> Iterator[Path]:
        with written_whole(path) as scratch:
            yield scratch
            os.utime(scratch, ns=(time.time_ns(), max(data_time.floor("s").value, 0)))

    def trim(self, incoming_bytes: int = 0) -> int:
        """Evict the least recently used files that no live run needs. Returns the bytes left, the incoming included."""
        with self.lock("index"):
            claimed = []
            for lease in live_leases(self.root / "leases"):
                with suppress(FileNotFoundError):
                    claimed += (lease / _CLAIMS).read_text(encoding="utf-8").splitlines()
            folders, in_use = [self.root / kind for kind in KINDS], {self.root / name for name in claimed}
            return incoming_bytes + evict(folders, self.cap_bytes - incoming_bytes, in_use)

    def size(self) -> int:
        return evict([self.root / kind for kind in KINDS], math.inf)

    def close(self, trim: bool = True) -> None:
        self._lease.close()
        if trim:
            self.trim()
