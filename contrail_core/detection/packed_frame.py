"""A finished frame as compressed bytes, in which it waits on disk and travels between processes."""

import pickle
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import zstandard

from contrail_core.base import shipping
from contrail_core.base.frame import FrameResult, deflate
from contrail_core.store.masks import frame_row

_LARGE_IMAGES = {"packed_probability": "uint8", "packed_evidence": "int8", "packed_window": "int8"}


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
    """Each large image is inflated when it is first asked for. Most stages need one or two, and the store none."""

    packed_probability = cached_property(lambda self: self._inflated("packed_probability"))
    packed_evidence = cached_property(lambda self: self._inflated("packed_evidence"))
    packed_window = cached_property(lambda self: self._inflated("packed_window"))

    def deflated(self, image: str, dtype: str) -> bytes:
        held = vars(self).get(f"deflated_{image}")
        return held[0] if held else super().deflated(image, dtype)

    def _inflated(self, image: str) -> np.ndarray:
        content, shape = vars(self)[f"deflated_{image}"]
        return np.frombuffer(zstandard.decompress(content), _LARGE_IMAGES[image]).reshape(shape)


def pack_frame(frame: FrameResult) -> bytes:
    """For this installation's own passing use only: nothing that is kept for good is pickled."""
    parts = {field.name: getattr(frame, field.name) for field in fields(frame)}
    for image, dtype in _LARGE_IMAGES.items():
        if parts[image] is not None:
            parts[f"deflated_{image}"] = frame.deflated(image, dtype), parts.pop(image).shape
    return deflate(shipping.dumps(parts))


def unpack_frame(content: bytes) -> FrameResult:
    vars(frame := object.__new__(_Unpacked)).update(pickle.loads(zstandard.decompress(content)))
    return frame
