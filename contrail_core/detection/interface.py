"""What a detector must offer to be run on tiles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from contrail_core.base.frame import Band, Frame


@dataclass(frozen=True)
class TileResponse:
    """A detector's answer for one tile, margin included."""

    layers: np.ndarray  # (layer, y, x); the margins are cut off and the rest is stitched
    instances: tuple["Instance", ...] = ()  # in the tile's own pixels; gathered over all tiles


@dataclass(frozen=True)
class Instance:
    """The pixels of one contrail, from a detector that separates contrails itself."""

    rows: np.ndarray
    columns: np.ndarray
    score: float

    def shifted(self, down: int, right: int) -> "Instance":
        return Instance(self.rows + down, self.columns + right, self.score)


@dataclass(frozen=True)
class ContrailMap:
    probability: np.ndarray  # (y, x); 0.5 or more is contrail
    instances: tuple[Instance, ...] | None = None  # if given, these are the separate contrails
    # For the lines that are cut from `probability`. Without it, each gets its mean probability.
    score_lines: Callable[[Sequence[Instance], np.ndarray, Frame], np.ndarray] | None = None


class Detector(Protocol):
    """Picklable, since it travels to Dask workers."""

    name: str
    version: str
    bands: tuple[Band, ...]
    optional_bands: tuple[Band, ...] = ()
    margin_px: int  # pixels further away than this have no effect on a pixel's layers
    alignment_px: int  # tiles start at multiples of this, for detectors that halve the resolution
    least_contrast_k: float = 0.0  # of the first pass; with 0, all that is seen is looked at
    is_thread_safe: bool = True

    def respond(self, tile: Frame) -> TileResponse:
        """The local work, on a tile of any size that may hold NaN."""

    def conclude(self, stitched: TileResponse, frame: Frame) -> ContrailMap:
        """The work on whole objects, which may span tiles. Instances arrive in the frame's pixels."""
