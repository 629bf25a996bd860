"""Write files so that nobody ever sees half of one."""

import errno
import os
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from contrail_core.base.errors import InputError

PARTIAL_PREFIX = ".partial-"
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
