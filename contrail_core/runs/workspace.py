"""Files through which a run's stages hand over their work, and the cache of finished detections."""

import os
import pickle
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from contrail_core.errors import InputError
from contrail_core.files import written_whole
from contrail_core.settings import Settings


def save(path: Path, value: object, compress: bool = True) -> Path:
    """For this installation's own passing use only: nothing that is kept for good is pickled."""
    with written_whole(path) as scratch:
        scratch.write_bytes(zlib.compress(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), level=int(compress)))
    return path


def load(path: Path) -> Any:
    return pickle.loads(zlib.decompress(path.read_bytes()))


@contextmanager
def workspace(settings: Settings) -> Iterator[Path]:
    """A folder for one run. Those of killed runs, whose locks have come free, are cleared first."""
    parent = settings.cache.directory / "work"
    try:
        parent.mkdir(parents=True, exist_ok=True)
        with FileLock(parent / ".lock"):
            for folder in parent.glob("run-*"):
                with suppress(Timeout, OSError), FileLock(folder / ".lock", timeout=0):
                    shutil.rmtree(folder, ignore_errors=True)
            folder = Path(tempfile.mkdtemp(prefix="run-", dir=parent))
            in_use = FileLock(folder / ".lock")
            in_use.acquire()
    except (PermissionError, NotADirectoryError) as error:
        cure = "Set cache.directory to a folder you may write to."
        raise InputError(settings.cache.directory, f"cannot serve as the cache ({error.strerror}).", cure) from error
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        in_use.release()


class DetectionCache:
    """One file a frame. A run links the files that it needs into its own folder, so eviction never takes them away."""

    def __init__(self, settings: Settings) -> None:
        self._folder = settings.cache.directory / "detections"
        self._max_bytes = settings.cache.max_detections_gb * 1e9
        self._folder.mkdir(parents=True, exist_ok=True)

    def fetch(self, key: str, target: Path) -> bool:
        try:
            _link(self._folder / key, target)
            zlib.decompress(target.read_bytes())  # its checksum finds a file that a power cut has spoilt
            (self._folder / key).touch()
        except (FileNotFoundError, zlib.error):
            target.unlink(missing_ok=True)
            return False
        return True

    def keep(self, key: str, source: Path) -> None:
        with written_whole(self._folder / key) as scratch:
            scratch.unlink()
            _link(source, scratch)

    def trim(self) -> None:
        """Evict the least recently used files down to the cap."""
        files = []
        for path in self._folder.iterdir():
            with suppress(FileNotFoundError):
                files.append((path.stat(), path))
        total_bytes = 0
        for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
            total_bytes += status.st_size
            if total_bytes > self._max_bytes:
                path.unlink(missing_ok=True)


def _link(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
