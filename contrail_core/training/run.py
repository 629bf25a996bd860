"""One run of `contrail train`, from tiles to an ONNX file."""

import hashlib
import logging
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch

from contrail_core.errors import InputError
from contrail_core.training.batches import CropSource
from contrail_core.training.calibration import best_shift, dice, predict_logits
from contrail_core.training.fit import Fit
from contrail_core.training.onnx_file import TrainedNetwork, read_onnx, write_onnx
from contrail_core.training.recipe import Recipe
from contrail_core.training.scenes import synthesise_tiles
from contrail_core.training.tiles import Tiles, read_tiles, split_tiles
from contrail_core.training.unet import UNet

logger = logging.getLogger(__name__)


def train(folder: Path, target: Path, recipe: Recipe, start: Path | None = None, device: str = "auto") -> None:
    """Train, calibrate and write `target`. A checkpoint beside it lets the same call carry on after a stop."""
    if target.suffix != ".onnx" or target.is_dir():
        raise InputError(target, "is not the name of an ONNX file.", "Give --to a file name that ends in .onnx.")
    processor = _choose_device(device)
    torch.manual_seed(recipe.seed)
    before = read_onnx(start) if start else TrainedNetwork(UNet(recipe.width), 0.0, ())
    if before.network.head.in_channels != recipe.width:
        width = before.network.head.in_channels
        raise InputError(start, f"has a width of {width}, not {recipe.width}.", f"Add --width {width}.")
    tiles, held_out = split_tiles(read_tiles(folder), recipe.held_out_share)
    _check_tiles(tiles, recipe, folder)

    fit = Fit(before.network, recipe, _digest(tiles, before.network), processor)
    checkpoint = target.with_suffix(".checkpoint")
    if checkpoint.exists():
        fit.resume(checkpoint)
    else:
        fit.save(checkpoint)  # so that a folder that cannot be written is found now
    if fit.step < recipe.steps:
        fit.run(CropSource(tiles), CropSource(_synthetic_tiles(tiles, recipe)), checkpoint)

    shift, scores = _calibrate(fit.average, held_out, before.logit_shift)
    record = asdict(recipe) | {"tiles": len(tiles), "cpu_hours": round(fit.cpu_s / 3600, 3)} | scores
    write_onnx(TrainedNetwork(fit.average, shift, (*before.runs, record)), target)
    logger.info("Wrote %s. Use it with --model.", target)


def _choose_device(name: str) -> torch.device:
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        torch.ones(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = f"cannot be used ({str(error).splitlines()[0]})."
        raise InputError(f"--device {name}", cause, "Give auto, cpu or cuda.") from error
    return torch.device(name)


def _check_tiles(tiles: Tiles, recipe: Recipe, folder: Path) -> None:
    has_contrails = tiles.contrail_pixels > 0
    if recipe.synthetic_share < 1 and not has_contrails.any():
        raise InputError(folder, "has no tile with a contrail to learn from.", "Add some, or give --synthetic-share 1.")
    if recipe.synthetic_share > 0 and has_contrails.all():
        cause = "has no contrail-free tile to serve as the background of synthetic scenes."
        raise InputError(folder, cause, "Add some, or give --synthetic-share 0.")


def _digest(tiles: Tiles, network: UNet) -> str:
    digest = hashlib.sha256()
    for array in (tiles.ash, tiles.label, *(each.detach().numpy() for each in network.parameters())):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def _synthetic_tiles(tiles: Tiles, recipe: Recipe) -> Tiles:
    if recipe.synthetic_share == 0:
        return tiles.select(np.arange(0))
    return synthesise_tiles(tiles.select(tiles.contrail_pixels == 0), recipe.synthetic_scenes, recipe.seed)


def _calibrate(network: UNet, held_out: Tiles, shift: float) -> tuple[float, dict[str, Any]]:
    if not held_out.contrail_pixels.any():
        logger.info("No contrail is held out, so the logits keep their shift of %+.2f.", shift)
        return shift, {}
    logits = predict_logits(network, held_out)
    shift = best_shift(logits, held_out)
    score = dice(logits, held_out, shift)
    logger.info("Dice %.3f on %d held-out tiles, with the logits shifted by %+.2f.", score, len(held_out), shift)
    return shift, {"held_out_dice": round(score, 3)}
