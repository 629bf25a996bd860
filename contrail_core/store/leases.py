"""Tell what a live run is at work on from what a dead one left behind, and clear the latter.

S3 has no locks, so a lease is a file whose name ends in its owner. It lapses when the owner's process has ended.
"""

import hashlib
import json
import os
import re
import socket
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
from botocore.exceptions import BotoCoreError
from fsspec import AbstractFileSystem

from contrail_core.base.errors import ContrailError
from contrail_core.base.files import PARTIAL_PREFIX
from contrail_core.store.layout import LEASE_PREFIX, Location, standing, window_name

# A process on another machine cannot be asked, so its lease lapses after this long without being written.
LAPSES_AFTER_S = 6 * 3600
_OWNER = re.compile(r"(?P<machine>\w+)-(?P<pid>\d+)-[0-9a-f]{8}$")
_CLOCK_SLACK_S = _RENEW_AFTER_S = 60


class StoreLease:
    """Keeps the partition of this name from being cleared. If its owner dies, its `last_word` stays to be recorded."""

    def __init__(self, location: Location, name: str, last_word: dict[str, Any] | None = None) -> None:
        self._location, self._name, self._last_word = location, name, last_word or {}
        self._path = location.path(LEASE_PREFIX + name)
        self._written_at: float | None = None

    @property
    def is_taken(self) -> bool:
        return self._written_at is not None

    def keep(self) -> None:
        """Take it, or renew it if that is due."""
        if self._written_at is None or time.monotonic() - self._written_at > _RENEW_AFTER_S:
            self.require()
            self._written_at = time.monotonic()
            self._location.write_whole((LEASE_PREFIX + self._name,), self._last_word, self._name)

    def require(self) -> None:
        if self.is_taken and not self._location.fs.exists(self._path):
            cause = "this run stalled so long that another cleared its work."
            raise ContrailError(self._location.url, cause, "Run again.")

    def release(self) -> None:
        with suppress(OSError, BotoCoreError):
            self._location.fs.rm_file(self._path)


def new_owner() -> str:
    """Unique, and says which process on which machine made it."""
    return f"{_machine()}-{os.getpid()}-{uuid.uuid4().hex[:8]}"


def _has_owner(name: str) -> bool:
    return _OWNER.search(name) is not None


def is_held(fs: AbstractFileSystem, path: str | os.PathLike[str]) -> bool:
    """Whether the lease exists and its owner may still be at work."""
    if not (owner := _OWNER.search(os.fspath(path))):
        return False
    try:
        written_s = fs.modified(os.fspath(path)).timestamp()
        if owner["machine"] != _machine():
            return bool(time.time() - written_s < LAPSES_AFTER_S)
        process = psutil.Process(int(owner["pid"]))
        # After a reboot, a younger process may have the same number.
        return process.status() != psutil.STATUS_ZOMBIE and process.create_time() < written_s + _CLOCK_SLACK_S
    except (psutil.NoSuchProcess, FileNotFoundError):
        return False


def _machine() -> str:
    """Differs wherever process ids mean something else, as between containers that share a host name."""
    namespace = Path("/proc/self/ns/pid")
    identity = socket.gethostname() + (str(namespace.readlink()) if namespace.is_symlink() else "")
    return hashlib.sha256(identity.encode()).hexdigest()[:8]


def sweep(location: Location) -> None:
    """Remove every partition that is neither current nor being written.

    A writer takes its lease, writes data, sets the pointer and drops the lease. Looking at data, leases and pointers
    in that same order therefore never mistakes a partition on its way to being current for a leftover.
    """
    partitions = set(filter(_has_owner, location.names("partitions")))
    being_written = live_writers(location)
    pointers = location.pointers()
    current = standing(pointers)
    for pointer in pointers:
        if pointer not in current:
            location.remove("current", window_name(pointer.window))
    for name in partitions - being_written - {pointer.partition for pointer in current}:
        location.remove("partitions", name)


def live_writers(location: Location) -> set[str]:
    """Clears on the way what dead ones left, unless it is a last word."""
    alive = set()
    for file in location.names():
        if file.startswith((LEASE_PREFIX, PARTIAL_PREFIX)) and _has_owner(file):
            if is_held(location.fs, location.path(file)):
                alive.add(file.removeprefix(LEASE_PREFIX))
            elif not _last_word(location, file):
                location.remove(file)
    return alive


def last_words(location: Location) -> dict[str, dict[str, Any]]:
    """Those of the lapsed leases, by file name. Whoever records one removes its file."""
    files = (file for file in location.names() if file.startswith(LEASE_PREFIX))
    lapsed = (file for file in files if not is_held(location.fs, location.path(file)))
    return {file: word for file in lapsed if (word := _last_word(location, file))}


def _last_word(location: Location, file: str) -> dict[str, Any]:
    with suppress(FileNotFoundError, ValueError):  # it has just ended well, or was copied in part
        return json.loads(location.fs.cat_file(location.path(file))) if file.startswith(LEASE_PREFIX) else {}
    return {}
