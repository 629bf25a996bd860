"""Pickle values for another process of the same installation."""

import io
import pickle
from typing import IO, Any

import cloudpickle
import numpy as np
import shapely

_LEAST_BYTES_APART = 1 << 17
_ALIGNMENT_BYTES = 16


def dump(value: Any, file: IO[bytes]) -> None:
    _Pickler(file).dump(value)


def dumps(value: Any) -> bytes:
    dump(value, content := io.BytesIO())
    return content.getvalue()


def in_parts(value: Any) -> list[np.ndarray]:
    """The pickle, and then the value's large arrays, which are not copied. Each part is an array of bytes."""
    apart: list[memoryview] = []

    def keep_within(buffer: pickle.PickleBuffer) -> bool:
        if not (is_small := buffer.raw().nbytes < _LEAST_BYTES_APART):
            apart.append(buffer.raw())
        return is_small

    _Pickler(content := io.BytesIO(), buffer_callback=keep_within).dump(value)
    return [np.frombuffer(part, np.uint8) for part in (memoryview(content.getvalue()), *apart)]


def from_parts(parts: list[np.ndarray]) -> Any:
    # On its way a part may have come to lie at an odd address, which compiled loops would refuse.
    apart = [part.copy() if part.ctypes.data % _ALIGNMENT_BYTES else part for part in parts[1:]]
    return pickle.loads(parts[0].data, buffers=[part.data for part in apart])


class _Pickler(cloudpickle.Pickler):
    """Converts a table's shapes in one call. One by one, they take many times longer than all its other columns."""

    def reducer_override(self, value: Any) -> Any:
        if type(value) is np.ndarray and value.dtype == object and value.ndim and shapely.is_valid_input(value).all():
            kinds = shapely.get_type_id(value)
            # Well-known binary would turn a ring into a line.
            if (kinds >= 0).any() and not (kinds == shapely.GeometryType.LINEARRING).any():
                return shapely.from_wkb, (shapely.to_wkb(value),)
        return super().reducer_override(value)
