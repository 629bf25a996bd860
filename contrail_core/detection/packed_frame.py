"""A finished frame as compressed bytes, in which it waits on disk and travels between processes."""

import pickle
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import pandas as pd
import zstandard

from contrail_core.base import shipping
from contrail_core.base.frame import FrameResult
from contrail_core.store.masks import frame_row

# Noise has few repeats. Hardly looking for them saves a third of the time, and leaves the size as it is.
_ZSTD = zstandard.ZstdCompressionParameters.from_level(1, min_match=7, hash_log=8, write_checksum=True)


@dataclass(frozen=True)
class PackedFrame:
    """With the small tables beside the bytes, so that whoever gathers frames need not unpack them."""

    content: bytes
    row: dict[str, Any]  # of the `frames` table
    detections: pd.DataFrame
    simulated: bool

    @classmethod
    def of(cls, frame: FrameResult, content: bytes | None = None) -> Self:
        return cls(content or pack_frame(frame), frame_row(frame), frame.detections, frame.simulated)


class _Unpacked(FrameResult):
    """Each large image is inflated when it is first asked for, since most stages need only one or two."""

    deflated: dict[str, bytes]

    packed_probability = cached_property(lambda self: _inflate(self.deflated["packed_probability"]))
    packed_evidence = cached_property(lambda self: _inflate(self.deflated["packed_evidence"]))
    packed_window = cached_property(lambda self: _inflate(self.deflated["packed_window"]))


def pack_frame(frame: FrameResult) -> bytes:
    """For this installation's own passing use only: nothing that is kept for good is pickled."""
    parts = {field.name: getattr(frame, field.name) for field in fields(frame)}
    deflated = {name: _deflate(parts.pop(name)) for name in ("packed_probability", "packed_evidence", "packed_window")}
    return _deflate(parts | {"deflated": deflated})


def unpack_frame(content: bytes) -> FrameResult:
    vars(frame := object.__new__(_Unpacked)).update(_inflate(content))
    return frame


def _deflate(value: Any) -> bytes:
    return zstandard.ZstdCompressor(compression_params=_ZSTD).compress(shipping.dumps(value))


def _inflate(content: bytes) -> Any:
    return pickle.loads(zstandard.decompress(content))
