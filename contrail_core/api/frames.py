"""Finished frames wait on disk, so that memory does not grow with their number, and are cached for later runs."""

import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import zstandard
from filelock import FileLock, Timeout

from contrail_core.base.errors import InputError
from contrail_core.base.files import Lease, evict, mark_as_used, written_whole
from contrail_core.base.frame import FrameResult
from contrail_core.base.settings import Settings
from contrail_core.base.shipping import TravellingFile
from contrail_core.detection.packed_frame import PackedFrame, pack_frame, unpack_frame


class FrameFolder:
    """The frames of one result, a file each. The folder is removed with the last reference to it."""

    def __init__(self, settings: Settings) -> None:
        try:
            self._lease = Lease(settings.cache.directory / "work")
        except (PermissionError, NotADirectoryError) as error:
            cause = f"cannot serve as the cache ({error.strerror})."
            cure = "Set cache.directory to a folder you may write to."
            raise InputError(settings.cache.directory, cause, cure) from error
        self.path = self._lease.folder

    def save(self, name: str, content: bytes) -> Path:
        with written_whole(self.path / name) as scratch:
            scratch.write_bytes(content)
        return self.path / name

    def frames(self, names: Iterable[str]) -> "LazyFrames":
        return LazyFrames([_FrameFile(TravellingFile(self.path / name, owner=self)) for name in names])


@dataclass(frozen=True)
class _FrameFile:
    file: TravellingFile

    def __call__(self) -> FrameResult:
        return unpack_frame(self.file.path.read_bytes())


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
        """Frames travel as files, also those that come from a store."""
        files = [
            load if isinstance(load, _FrameFile) else _FrameFile(TravellingFile.holding(pack_frame(load())))
            for load in self._loaders
        ]
        return LazyFrames, (files,)


class DetectionCache:
    """One file a frame. A run links the files that it needs into its own folder, so eviction never takes them away."""

    def __init__(self, settings: Settings) -> None:
        self._folder = settings.cache.directory / "detections"
        self._claims = settings.cache.directory / "work" / "claims"
        self._max_bytes = settings.cache.max_detections_gb * 1e9

    def holds(self, key: str) -> bool:
        return (self._folder / key).exists()

    @contextmanager
    def claiming(self, keys: Iterable[str]) -> Iterator[dict[str, Path]]:
        """Tell other runs that these frames are being made. Yields those that others make, with the claim to wait for.

        A claim is a list of keys, beside a lock that its maker holds. That of a killed run is therefore void.
        """
        self._claims.mkdir(parents=True, exist_ok=True)
        own, wanted = self._claims / uuid4().hex, {key for key in keys if not self.holds(key)}
        with ExitStack() as until_made:
            with FileLock(self._claims / "turn.lock"):
                theirs = {
                    key: claim for claim in self._live_claims() for key in wanted & set(claim.read_text().split())
                }
                until_made.enter_context(FileLock(own.with_suffix(".lock")))
                own.with_suffix(".keys").write_text("\n".join(wanted - theirs.keys()))
            yield theirs

    def _live_claims(self) -> Iterator[Path]:
        for claim in self._claims.glob("*.keys"):
            try:
                self.wait_for(claim, timeout_s=0)
            except Timeout:
                yield claim
            else:
                claim.unlink()
                claim.with_suffix(".lock").unlink(missing_ok=True)

    def wait_for(self, claim: Path, timeout_s: float = -1) -> None:
        with FileLock(claim.with_suffix(".lock"), timeout=timeout_s):
            pass

    def fetch(self, key: str, target: FrameFolder) -> PackedFrame | None:
        try:
            _link(self._folder / key, target.path / key)
            mark_as_used(self._folder / key)
            content = (target.path / key).read_bytes()
            return PackedFrame.of(unpack_frame(content), content)
        except (FileNotFoundError, zstandard.ZstdError):  # the checksum finds a file that a power cut has spoilt
            (target.path / key).unlink(missing_ok=True)
            return None

    def keep(self, key: str, source: Path) -> None:
        with written_whole(self._folder / key) as scratch:
            scratch.unlink()
            _link(source, scratch)

    def trim(self) -> None:
        evict([self._folder], self._max_bytes)


def _link(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
