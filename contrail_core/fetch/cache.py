"""The download cache: capped in size, and shared by threads and processes.

A file's name, size and modification time follow from its content alone, so they come back the same after an
eviction. Its access time says when it was last used. A run lists the files that it needs in a lease, which counts for
as long as the run holds the lease's lock; the operating system frees that lock if the run dies.
"""

import os
import re
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
from filelock import FileLock, Timeout

from contrail_core.base.errors import InputError
from contrail_core.base.files import PARTIAL_PREFIX, written_whole
from contrail_core.base.ledger import KINDS
from contrail_core.base.settings import Settings

ABANDONED_AFTER_S = 86_400
_PLAIN_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.+-]*")

_handed_out: list[tuple[frozenset[str], "Cache"]] = []
_handed_out_lock = threading.Lock()


class Cache:
    """One fetch's view of the cache. What it `claim`s stays until `close`."""

    def __init__(self, settings: Settings) -> None:
        self.root = settings.cache.directory / "downloads"
        self.cap_bytes = int(settings.cache.max_size_gb * 1e9)
        self._lease = self.root / "leases" / f"{uuid.uuid4().hex}.txt"
        self._lease_lock = FileLock(self._lease.with_suffix(".lock"), thread_local=False)
        try:
            self._lease.parent.mkdir(parents=True, exist_ok=True)
            with self.lock("index"):
                self._lease.touch()
                self._lease_lock.acquire()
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
        with self.lock("index"):
            with self._lease.open("a", encoding="utf-8") as lease:
                lease.writelines(f"{path.relative_to(self.root)}\n" for path in paths)
            for path in paths:
                with suppress(FileNotFoundError, PermissionError):
                    os.utime(path, ns=(time.time_ns(), path.stat().st_mtime_ns))

    @contextmanager
    def writing(self, path: Path, data_time: pd.Timestamp) -> Iterator[Path]:
        with written_whole(path) as scratch:
            yield scratch
            os.utime(scratch, ns=(time.time_ns(), max(data_time.floor("s").value, 0)))

    def trim(self, incoming_bytes: int = 0) -> int:
        """Evict the least recently used files that no live run needs. Returns the bytes left, the incoming included."""
        with self.lock("index"):
            in_use, files = self._files_in_use(), _list_files(self.root)
            total = incoming_bytes + sum(status.st_size for status in files.values())
            for path in sorted(files.keys() - in_use, key=lambda path: (files[path].st_atime_ns, path)):
                if path.name.startswith(PARTIAL_PREFIX):
                    unwanted = time.time() - files[path].st_ctime > ABANDONED_AFTER_S
                else:
                    unwanted = total > self.cap_bytes
                if unwanted:
                    path.unlink(missing_ok=True)
                    total -= files[path].st_size
        return total

    def keep_until_released(self, paths: Sequence[str]) -> None:
        with _handed_out_lock:
            _handed_out.append((frozenset(paths), self))

    def size(self) -> int:
        return sum(status.st_size for status in _list_files(self.root).values())

    def close(self, trim: bool = True) -> None:
        self._lease_lock.release()
        if trim:
            self.trim()

    def _files_in_use(self) -> set[Path]:
        in_use: set[Path] = set()
        for lease in self._lease.parent.glob("*.txt"):
            if _is_locked(lease.with_suffix(".lock")):
                in_use.update(self.root / line for line in lease.read_text(encoding="utf-8").splitlines())
            else:
                lease.unlink()
                lease.with_suffix(".lock").unlink(missing_ok=True)
        return in_use


def release(paths: Sequence[str]) -> None:
    """Say that what one `fetch` returned has been read, so that it may be evicted. Other paths are passed over."""
    wanted = frozenset(paths)
    with _handed_out_lock:
        entry = next((entry for entry in _handed_out if entry[0] == wanted), None)
        if entry is None:
            return
        _handed_out.remove(entry)
    entry[1].close()


def _is_locked(path: Path) -> bool:
    try:
        with FileLock(path, blocking=False):
            return False
    except Timeout:
        return True


def _list_files(root: Path) -> dict[Path, os.stat_result]:
    files = {}
    for kind in KINDS:
        for folder, _, names in os.walk(root / kind):
            for name in names:
                with suppress(FileNotFoundError):
                    files[Path(folder, name)] = Path(folder, name).lstat()
    return files
