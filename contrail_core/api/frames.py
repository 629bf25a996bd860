"""Finished frames wait on disk, so that memory does not grow with their number, and are cached for later runs."""

import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import zstandard
from filelock import FileLock, Timeout

from contrail_core.base.errors import InputError
from contrail_core.base.files import written_whole
from contrail_core.base.frame import FrameResult
from contrail_core.base.settings import Settings
from contrail_core.base.workers import is_local
from contrail_core.detection.packing import PackedFrame, pack_frame, unpack_frame

if TYPE_CHECKING:
    from distributed import Client

_CLAIMS: dict[Path, threading.Event] = {}
_CLAIMS_LOCK = threading.Lock()


class FrameFolder:
    """The frames of one result, a file each. The folder is removed with the last reference to it."""

    def __init__(self, settings: Settings) -> None:
        parent = settings.cache.directory / "work"
        try:
            parent.mkdir(parents=True, exist_ok=True)
            with FileLock(parent / ".lock"):
                _clear_abandoned(parent)
                self.path = Path(tempfile.mkdtemp(prefix="run-", dir=parent))
                in_use = FileLock(self.path / ".lock", thread_local=False)
                in_use.acquire()
        except (PermissionError, NotADirectoryError) as error:
            cause = f"cannot serve as the cache ({error.strerror})."
            cure = "Set cache.directory to a folder you may write to."
            raise InputError(settings.cache.directory, cause, cure) from error
        weakref.finalize(self, _remove, self.path, in_use)

    def save(self, name: str, content: bytes) -> Path:
        with written_whole(self.path / name) as scratch:
            scratch.write_bytes(content)
        return self.path / name

    def read(self, name: str) -> bytes:
        return (self.path / name).read_bytes()

    def frames(self, names: Iterable[str]) -> "LazyFrames":
        return LazyFrames([_Packed(partial(self.read, name), self.path / name) for name in names])


def _clear_abandoned(parent: Path) -> None:
    """The lock of a run that was killed has come free."""
    for folder in parent.glob("run-*"):
        with suppress(Timeout, OSError), FileLock(folder / ".lock", timeout=0):
            shutil.rmtree(folder, ignore_errors=True)


def _remove(folder: Path, in_use: FileLock) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    in_use.release()


@dataclass(frozen=True)
class _Packed:
    """Loads a frame from its compressed bytes."""

    read: Callable[[], bytes]
    path: Path | None = None  # of the file that holds them

    def __call__(self) -> FrameResult:
        return unpack_frame(self.read())


class LazyFrames(Sequence[FrameResult]):
    """Frames in time order, each loaded from its file or its store when it is asked for. A slice loads nothing."""

    def __init__(self, loaders: Sequence[Callable[[], FrameResult]]) -> None:
        self._loaders = loaders

    @classmethod
    def joining(cls, *parts: Sequence[FrameResult]) -> "LazyFrames":
        loaders: list[Callable[[], FrameResult]] = []
        for part in parts:
            if isinstance(part, LazyFrames):
                loaders += part._loaders
            else:
                loaders += [partial(part.__getitem__, index) for index in range(len(part))]
        return cls(loaders)

    def __len__(self) -> int:
        return len(self._loaders)

    def __getitem__(self, index: Any) -> Any:
        return type(self)(self._loaders[index]) if isinstance(index, slice) else self._loaders[index]()

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy cannot rely on the folder, so it carries the frames, still compressed."""
        return LazyFrames, ([self._to_send(load) for load in self._loaders],)

    def _to_send(self, load: Callable[[], FrameResult]) -> _Packed:
        if isinstance(load, _Packed) and load.path:
            return _Packed(partial(bytes, np.fromfile(load.path, np.uint8)))  # an array travels without being copied
        return _Packed(partial(bytes, load.read() if isinstance(load, _Packed) else pack_frame(load())))


class _FramesNearby(LazyFrames):
    """For copies that stay on this machine, and are used while the original lives."""

    def _to_send(self, load: Callable[[], FrameResult]) -> _Packed:
        return _Packed(load.path.read_bytes) if isinstance(load, _Packed) and load.path else super()._to_send(load)


def for_workers(images: Sequence[FrameResult], client: "Client | None") -> Sequence[FrameResult]:
    """The same frames. Their slices travel to this client's workers as paths if they can, and else compressed."""
    return (_FramesNearby if is_local(client) else LazyFrames).joining(images) if client else images


class DetectionCache:
    """One file a frame. A run links the files that it needs into its own folder, so eviction never takes them away."""

    def __init__(self, settings: Settings) -> None:
        self._folder = settings.cache.directory / "detections"
        self._max_bytes = settings.cache.max_detections_gb * 1e9

    def holds(self, key: str) -> bool:
        return (self._folder / key).exists()

    @contextmanager
    def claiming(self, keys: Iterable[str]) -> Iterator[dict[str, threading.Event]]:
        """Tell other threads that these frames are being made. Yields those that others make, with their ends."""
        finished, paths = threading.Event(), {key: self._folder / key for key in keys if not self.holds(key)}
        with _CLAIMS_LOCK:
            makers = {key: _CLAIMS.setdefault(path, finished) for key, path in paths.items()}
        try:
            yield {key: maker for key, maker in makers.items() if maker is not finished}
        finally:
            with _CLAIMS_LOCK:
                for key, maker in makers.items():
                    if maker is finished:
                        del _CLAIMS[paths[key]]
            finished.set()

    def fetch(self, key: str, target: FrameFolder) -> PackedFrame | None:
        try:
            _link(self._folder / key, target.path / key)
            (self._folder / key).touch()
            content = target.read(key)
            return PackedFrame.of(unpack_frame(content), content)
        except (FileNotFoundError, zstandard.ZstdError):  # the checksum finds a file that a power cut has spoilt
            (target.path / key).unlink(missing_ok=True)
            return None

    def keep(self, key: str, source: Path) -> None:
        with written_whole(self._folder / key) as scratch:
            scratch.unlink()
            _link(source, scratch)

    def trim(self) -> None:
        """Evict the least recently used files down to the cap."""
        files = []
        for path in self._folder.glob("*"):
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
