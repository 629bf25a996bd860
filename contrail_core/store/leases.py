"""Tell what a live run is at work on from what a dead one left behind, and clear the latter.

S3 has no locks, so a lease is a file whose name ends in its owner. It lapses when the owner's process has ended.
"""

import hashlib
import os
import re
import socket
import time
import uuid
from pathlib import Path

import psutil
from fsspec import AbstractFileSystem

from contrail_core.base.files import PARTIAL_PREFIX
from contrail_core.store.layout import LEASE_PREFIX, Location, standing, window_name

# A process on another machine cannot be asked, so its lease lapses after this long without being written.
ABANDONED_AFTER_S = 6 * 3600
_OWNER = re.compile(r"(?P<machine>\w+)-(?P<pid>\d+)-[0-9a-f]{8}$")
_CLOCK_SLACK_S = 60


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
            return bool(time.time() - written_s < ABANDONED_AFTER_S)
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
    being_written = _live_writers(location)
    pointers = location.pointers()
    current = standing(pointers)
    for pointer in pointers:
        if pointer not in current:
            location.remove("current", window_name(pointer.window))
    for name in partitions - being_written - {pointer.partition for pointer in current}:
        location.remove("partitions", name)


def _live_writers(location: Location) -> set[str]:
    alive = set()
    for file in location.names():
        if file.startswith((LEASE_PREFIX, PARTIAL_PREFIX)) and _has_owner(file):
            if is_held(location.fs, location.path(file)):
                alive.add(file.removeprefix(LEASE_PREFIX))
            else:
                location.remove(file)
    return alive
