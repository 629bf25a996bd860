"""Tell a partition that is being written from one that a dead run left behind, and clear the latter."""

import hashlib
import os
import socket
import time
import uuid
from contextlib import suppress
from pathlib import Path

import psutil

from contrail_core.base.files import PARTIAL_PREFIX
from contrail_core.base.geometry.extent import Window
from contrail_core.store.layout import LEASE_PREFIX, Location, unshadowed, window_name

RENEW_AFTER_S = 60
# A writer on another machine cannot be asked, so it counts as dead after this long without a sign of life.
ABANDONED_AFTER_S = 6 * 3600


def new_partition_name(window: Window) -> str:
    """The name says which process writes it."""
    return f"{window_name(window)}-{_machine()}-{os.getpid()}-{uuid.uuid4().hex[:8]}"


def sweep(location: Location) -> None:
    """Remove every partition that is neither current nor being written.

    A writer takes its lease, writes data, sets the pointer and drops the lease. Looking at data, leases and pointers
    in that same order therefore never mistakes a partition on its way to being current for a leftover.
    """
    partitions = [name for name in location.names("partitions") if name != "zarr.json"]
    being_written = _live_writers(location)
    pointers = location.pointers()
    current = unshadowed(pointers)
    for pointer in pointers:
        if pointer not in current:
            _remove(location, "current", window_name(pointer.window))
    for name in set(partitions) - being_written - {pointer.partition for pointer in current}:
        if _is_partition_name(name):
            _remove(location, "partitions", name)


def _live_writers(location: Location) -> set[str]:
    alive = set()
    for file in location.names():
        name = file.removeprefix(LEASE_PREFIX).removeprefix(PARTIAL_PREFIX)
        if name == file or not _is_partition_name(name):
            continue
        if _is_alive(location, name):
            alive.add(name)
        else:
            _remove(location, file)
    return alive


def _is_alive(location: Location, name: str) -> bool:
    _, machine, pid, _ = name.split("-")
    try:
        if machine == _machine() and psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE:
            return False
        renewed = location.fs.modified(location.path(LEASE_PREFIX + name))
    except (psutil.NoSuchProcess, FileNotFoundError):
        return False
    return bool(time.time() - renewed.timestamp() < ABANDONED_AFTER_S)


def _is_partition_name(name: str) -> bool:
    parts = name.split("-")
    return len(parts) == 4 and parts[2].isdigit()


def _machine() -> str:
    """Differs wherever process ids mean something else, as between containers that share a host name."""
    namespace = Path("/proc/self/ns/pid")
    identity = socket.gethostname() + (str(namespace.readlink()) if namespace.is_symlink() else "")
    return hashlib.sha256(identity.encode()).hexdigest()[:8]


def _remove(location: Location, *parts: str) -> None:
    # Another run may be removing the same thing; whatever stays is cleared next time.
    with suppress(OSError):
        paths = location.fs.find(location.path(*parts), withdirs=location.is_local)
        if location.is_local:
            for path in map(Path, sorted(paths, reverse=True)):
                path.rmdir() if path.is_dir() else path.unlink()
        elif paths:
            location.fs.rm(paths)
