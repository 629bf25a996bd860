"""Files that nobody ever sees half of, folders that outlive no process, and caches that keep their size."""

import errno
import os
import shutil
import tempfile
import threading
import time
import uuid
import weakref
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from contrail_core.base.errors import InputError

PARTIAL_PREFIX = ".partial-"
ABANDONED_AFTER_S = 86_400
NO_SPACE = (errno.ENOSPC, errno.EDQUOT)
READING = threading.RLock()  # for whoever reads inputs beside other threads: the NetCDF library would crash


@contextmanager
def written_whole(target: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the target's suffix, and rename it onto the target if the block succeeds."""
    if "://" in str(target):
        raise InputError(target, "is a URL, but this output is a local file.", "Write it locally, then upload it.")
    path = Path(target)
    if path.is_dir():
        raise InputError(path, "is a folder.", "Give the name of a file to write.")
    scratch = path.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch()
    except OSError as error:
        if error.errno in NO_SPACE:
            raise
        raise InputError(path, f"cannot be written ({error.strerror}).", "Choose a folder you may write to.") from error
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


class Lease:
    """A new folder, which goes at `close` or with this object. If its process is killed, the next lease removes it.

    The holder has a lock in the folder, which the operating system frees when the process ends.
    """

    def __init__(self, parent: Path, prefix: str = "run-") -> None:
        from filelock import FileLock  # slow to import

        parent.mkdir(parents=True, exist_ok=True)
        live_leases(parent, prefix)
        self.folder = Path(tempfile.mkdtemp(prefix=prefix, dir=parent))
        lock = FileLock(self.folder / ".lock", thread_local=False)
        lock.acquire()
        (self.folder / ".leased").touch()  # only now may others try the lock

        def end(folder: Path, holder: int) -> None:
            if os.getpid() == holder:  # and not a child that was forked from it
                shutil.rmtree(folder, ignore_errors=True)
                lock.release()

        self.close = weakref.finalize(self, end, self.folder, os.getpid())


def live_leases(parent: Path, prefix: str = "run-") -> list[Path]:
    """The folders that are held. The others are removed."""
    from filelock import FileLock, Timeout

    live = []
    for folder in (mark.parent for mark in parent.glob(f"{prefix}*/.leased")):
        try:
            with FileLock(folder / ".lock", blocking=False):
                shutil.rmtree(folder, ignore_errors=True)
        except Timeout:
            live.append(folder)
        except OSError:
            continue  # it went meanwhile
    return live


def mark_as_used(path: Path) -> None:
    """The access time tells, since a cached file's modification time is part of its identity."""
    with suppress(FileNotFoundError, PermissionError):
        os.utime(path, ns=(time.time_ns(), path.stat().st_mtime_ns))


def evict(folders: Iterable[Path], cap_bytes: float, in_use: Container[Path] = ()) -> int:
    """Remove the least recently used files down to the cap, and abandoned scratch files. Returns the bytes left."""
    files = {}
    for path in (path for folder in folders for path in folder.rglob("*") if not path.is_dir()):
        with suppress(FileNotFoundError):
            files[path] = path.lstat()
    total_bytes = sum(status.st_size for status in files.values())
    for path in sorted(files, key=lambda path: (files[path].st_atime_ns, path)):
        if path.name.startswith(PARTIAL_PREFIX):
            is_unwanted = time.time() - files[path].st_ctime > ABANDONED_AFTER_S
        else:
            is_unwanted = total_bytes > cap_bytes and path not in in_use
        if is_unwanted:
            path.unlink(missing_ok=True)
            total_bytes -= files[path].st_size
    return total_bytes
