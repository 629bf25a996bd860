"""A frame as the default follower sees it: thin ice, weighed by the network's probability."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import ndimage

from contrail_core.base.frame import PROBABILITY_STEPS, UNSEEN, Band, Frame, FrameResult, pack_probability
from contrail_core.base.ledger import Ledger
from contrail_core.detection.evidence import thin_ice_evidence
from contrail_core.detection.interface import Detector
from contrail_core.detection.tiling import map_contrails

_NETWORK_WEIGHT = 1.0  # against the thin ice: it sees faint contrails, but fuses neighbours that the ice keeps apart
_CLOUD_WEIGHT = 0.3  # of ice that the network does not mark, in the shared drift: cirrus moves with the contrails


def difference_k(frame: Frame) -> np.ndarray:
    return frame.kelvin[Band.WINDOW] - frame.kelvin[Band.DIRTY_WINDOW]


@dataclass(frozen=True)
class RidgeView:
    """`ridges` and `pattern` have no unit, average zero and are zero where nothing was seen."""

    difference_k: np.ndarray
    ridges: np.ndarray  # about 1 on a plain contrail
    pattern: np.ndarray  # what moves at the contrails' height

    @classmethod
    def of(cls, frame: Frame, probability: np.ndarray) -> Self:
        ice = ndimage.gaussian_filter(np.nan_to_num(thin_ice_evidence(frame.kelvin)), 0.5)
        marked = np.sqrt(probability)  # lifts the faint ones
        # The hyperbolic tangents keep the edges of thick clouds from outweighing the contrails.
        ridges = 1.5 * np.tanh(ice / 3) + _NETWORK_WEIGHT * (marked - ndimage.uniform_filter(marked, 11))
        pattern = np.tanh(ice / 2) * (_CLOUD_WEIGHT + ndimage.uniform_filter(marked, 7))
        return cls(difference_k(frame), ridges, pattern)


class Probabilities:
    """The network's answer to each frame. It is kept compressed, so that the two passes run the network only once."""

    def __init__(self, network: Detector, tile_px: int, ledger: Ledger, known: Iterable[FrameResult] = ()) -> None:
        self._network, self._tile_px, self._ledger = network, tile_px, ledger
        self._kept: dict[pd.Timestamp, bytes] = {
            result.time: zlib.compress(result.packed_probability.tobytes(), 1) for result in known
        }

    def of(self, frame: Frame) -> np.ndarray:
        """Zero where nothing was seen, and everywhere if the frame lacks one of the network's channels."""
        if frame.time not in self._kept:
            if missing := [f"{band.value}" for band in self._network.bands if band not in frame.kelvin]:
                self._ledger.warn(
                    f"The imagery has no channel near {' or '.join(missing)} micrometres, "
                    "so contrails are followed without the network's help."
                )
                return np.zeros(frame.grid.shape, np.float32)
            probability = map_contrails(frame, self._network, self._tile_px).probability
            self._kept[frame.time] = zlib.compress(pack_probability(probability).tobytes(), 1)
        packed = np.frombuffer(zlib.decompress(self._kept[frame.time]), np.uint8).reshape(frame.grid.shape)
        return np.where(packed == UNSEEN, 0, packed) / np.float32(PROBABILITY_STEPS)
