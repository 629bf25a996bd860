"""Compare the plain and the symmetric U-Net on labelled tiles: each learns from one half and is scored on the other.

Each of the four runs takes a quarter of an hour of one core, and carries on after a stop. Needs the `train` extra.
"""

import argparse
import logging
from pathlib import Path

import numpy as np
import torch

from contrail_core.training.batches import CropSource
from contrail_core.training.calibration import best_shift, dice, predict_logits
from contrail_core.training.fit import Fit
from contrail_core.training.recipe import Recipe
from contrail_core.training.tiles import Tiles, read_tiles
from contrail_core.training.unet import UNet

STEPS, WIDTH = 2500, 32


def held_out_dice(tiles: Tiles, fold: int, symmetric: bool, checkpoint: Path) -> float:
    by_contrail = tiles.contrail_pixels.argsort(kind="stable")
    held_out, learnt = (tiles.select(np.sort(by_contrail[first::2])) for first in (fold, 1 - fold))
    recipe = Recipe(STEPS, fold, 16, WIDTH, 0.004, synthetic_share=0, synthetic_scenes=0, held_out_share=0.5)
    torch.manual_seed(recipe.seed)
    fit = Fit(UNet(WIDTH, symmetric), recipe, "", torch.device("cpu"))
    if checkpoint.exists():
        fit.resume(checkpoint)
    fit.run(CropSource(learnt), CropSource(learnt), None, checkpoint)
    logits = predict_logits(fit.average, held_out)
    return dice(logits, held_out, best_shift(logits, held_out))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tiles", type=Path, help="labelled tiles, as for contrail train")
    parser.add_argument("--work", type=Path, default=Path("build/cross-validation"), help="keeps the checkpoints")
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    tiles = read_tiles(arguments.tiles)
    for fold in (0, 1):
        for name, symmetric in (("symmetric", True), ("plain", False)):
            score = held_out_dice(tiles, fold, symmetric, arguments.work / f"{name}-{fold}.checkpoint")
            print(f"{name}, fold {fold}: Dice {score:.3f}", flush=True)


if __name__ == "__main__":
    main()
