"""Arrays that are compressed once, by whoever makes them.

The same bytes then travel from the worker, wait in the cache, and become a chunk of the store.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import zstandard

# Noise has few repeats. Hardly looking for them saves a third of the time, and leaves the size as it is.
_ZSTD = zstandard.ZstdCompressionParameters.from_level(1, min_match=7, hash_log=8)


@dataclass(frozen=True)
class Compressed:
    """An array as a chunk of Zarr's default codecs: little-endian, row by row, in Zstandard."""

    shape: tuple[int, ...]
    dtype: np.dtype
    chunk: bytes

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        values = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
        return cls(values.shape, values.dtype, zstandard.ZstdCompressor(compression_params=_ZSTD).compress(values.data))

    def unpack(self) -> np.ndarray:
        values = np.empty(self.shape, self.dtype)
        zstandard.ZstdDecompressor().stream_reader(self.chunk).readinto(values.data)
        return values


class CompressedFields:
    """For a dataclass whose `ArrayField`s are pickled compressed, and stay so until they are read."""

    _given: dict[str, np.ndarray | Compressed | None]

    def compressed(self, name: str) -> Compressed | None:
        """A field's bytes. They are made anew only if the field was given as an array."""
        given = self._given[name]
        return Compressed.of(given) if isinstance(given, np.ndarray) else given

    def __getstate__(self) -> dict[str, Any]:
        others = {name: value for name, value in vars(self).items() if name not in self._given}
        return others | {"_given": {name: self.compressed(name) for name in self._given}}


class ArrayField:
    """Takes an array, a compressed one or None. Reads as an array or None. An `optional` one is None by default."""

    def __init__(self, optional: bool = False) -> None:
        self._optional = optional

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: CompressedFields, given: np.ndarray | Compressed | None) -> None:
        vars(instance).setdefault("_given", {})[self._name] = given

    def __get__(self, instance: CompressedFields | None, owner: type) -> Any:
        if instance is None and not self._optional:
            raise AttributeError(self._name)  # which tells a dataclass that there is no default
        given = None if instance is None else instance._given[self._name]
        if not isinstance(given, Compressed):
            return given
        unpacked = vars(instance)
        if self._name not in unpacked:
            unpacked[self._name] = given.unpack()
        return unpacked[self._name]
