"""Pickle values for another process of the same installation."""

import io
from typing import IO, Any

import cloudpickle
import numpy as np
import shapely


def dump(value: Any, file: IO[bytes]) -> None:
    _Pickler(file).dump(value)


def dumps(value: Any) -> bytes:
    dump(value, content := io.BytesIO())
    return content.getvalue()


class _Pickler(cloudpickle.Pickler):
    """Converts a table's shapes in one call. One by one, they take many times longer than all its other columns."""

    def reducer_override(self, value: Any) -> Any:
        if type(value) is np.ndarray and value.dtype == object and value.ndim and shapely.is_valid_input(value).all():
            kinds = shapely.get_type_id(value)
            # Well-known binary would turn a ring into a line.
            if (kinds >= 0).any() and not (kinds == shapely.GeometryType.LINEARRING).any():
                return shapely.from_wkb, (shapely.to_wkb(value),)
        return super().reducer_override(value)
