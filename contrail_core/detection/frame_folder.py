"""Finished frames wait on disk, so that memory does not grow with their number."""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from contrail_core.base.errors import InputError
from contrail_core.base.files import Lease, written_whole
from contrail_core.base.frame import FrameResult
from contrail_core.base.settings import Settings
from contrail_core.base.shipping import TravellingFile
from contrail_core.base.workers import count_threads, spread
from contrail_core.detection.packed_frame import pack_frame, unpack_frame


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

    def __iter__(self) -> Iterator[FrameResult]:
        """A spare core loads the next few."""
        return spread(operator.call, self._loaders, threads=min(count_threads(), 2))

    def __reduce__(self) -> tuple[Any, ...]:
        """Frames travel as files, also those that come from a store."""
        files = [
            load if isinstance(load, _FrameFile) else _FrameFile(TravellingFile.holding(pack_frame(load())))
            for load in self._loaders
        ]
        return LazyFrames, (files,)
