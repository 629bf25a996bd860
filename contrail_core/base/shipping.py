"""Pickle values for another process of the same installation, leaving what is large on disk at both ends."""

import io
import pickle
import shutil
import tempfile
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any, Self

import cloudpickle
import numpy as np
import shapely


class TravellingFile:
    """A file whose pickle holds its content, and unpickles as a temporary file of the same name."""

    def __init__(self, path: Path, owner: object = None) -> None:
        self.path, self._owner = path, owner  # the file lasts as long as its owner

    @classmethod
    def holding(cls, content: Any, name: str = "content") -> Self:
        """A temporary file, removed with the last reference to it."""
        file = cls(Path(tempfile.mkdtemp(prefix="contrail-"), name))
        weakref.finalize(file, shutil.rmtree, file.path.parent, ignore_errors=True)
        file.path.write_bytes(content)
        return file

    def __reduce__(self) -> tuple[Callable[..., Self], tuple[np.ndarray, str]]:
        return self.holding, (np.fromfile(self.path, np.uint8), self.path.name)  # Dask sends an array without a copy

    def __sizeof__(self) -> int:
        """Dask goes by this when it moves several at once."""
        return self.path.stat().st_size


def dumps(value: Any) -> bytes:
    _ShapePickler(content := io.BytesIO()).dump(value)
    return content.getvalue()


def to_files(value: Any) -> list[TravellingFile]:
    """The value's pickle, and then the files that the value holds, which are not read."""
    files = [TravellingFile.holding(b"")]
    with files[0].path.open("wb") as stream:
        _FilePickler(stream, files).dump(value)
    return files


def from_files(files: Sequence[TravellingFile]) -> Any:
    with files[0].path.open("rb") as stream:
        return _FileUnpickler(stream, files).load()


class _ShapePickler(cloudpickle.Pickler):
    """Converts a table's shapes in one call. One by one, they take many times longer than all its other columns."""

    def reducer_override(self, value: Any) -> Any:
        if type(value) is np.ndarray and value.dtype == object and value.ndim and shapely.is_valid_input(value).all():
            kinds = shapely.get_type_id(value)
            # Well-known binary would turn a ring into a line.
            if (kinds >= 0).any() and not (kinds == shapely.GeometryType.LINEARRING).any():
                return shapely.from_wkb, (shapely.to_wkb(value),)
        return super().reducer_override(value)


class _FilePickler(_ShapePickler):
    def __init__(self, stream: IO[bytes], files: list[TravellingFile]) -> None:
        super().__init__(stream)
        self._files = files

    def persistent_id(self, value: Any) -> int | None:
        if not isinstance(value, TravellingFile):
            return None
        self._files.append(value)
        return len(self._files) - 1


class _FileUnpickler(pickle.Unpickler):
    def __init__(self, stream: IO[bytes], files: Sequence[TravellingFile]) -> None:
        super().__init__(stream)
        self._files = files

    def persistent_load(self, number: int) -> TravellingFile:
        return self._files[number]
