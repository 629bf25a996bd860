"""The halves of the labelled tiles in cross-validation, and the networks that cross_validate.py leaves for them."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from contrail_core.detection.network import NetworkDetector
from contrail_core.training.tiles import Tiles

FOLDS = (0, 1)


def halves(tiles: Tiles, fold: int) -> tuple[Tiles, Tiles]:
    """The tiles to learn from and those held out, alike in their amounts of contrail."""
    by_contrail = tiles.contrail_pixels.argsort(kind="stable")
    learnt, held_out = (tiles.select(np.sort(by_contrail[first::2])) for first in (1 - fold, fold))
    return learnt, held_out


def networks_with_unseen_tiles(folder: Path, tiles: Tiles) -> Iterator[tuple[NetworkDetector, Tiles]]:
    """A network does better on the tiles that it learnt from than it will anywhere else, so fits use these."""
    for fold in FOLDS:
        yield NetworkDetector(str(folder / f"symmetric-{fold}.onnx")), halves(tiles, fold)[1]
