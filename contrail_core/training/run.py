"""One run of `contrail train`, from tiles to an ONNX file."""

import hashlib
import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from contrail_core.base.errors import InputError
from contrail_core.training.calibration import best_shift, dice, predict_logits
from contrail_core.training.fit import Fit, Recipe
from contrail_core.training.onnx_file import Network, TrainedNetwork, read_onnx, write_onnx
from contrail_core.training.resnet import pretrained_teacher
from contrail_core.training.scenes import synthesise_tiles
from contrail_core.training.teachers import taught_tiles
from contrail_core.training.tiles import Tiles, read_tiles, read_unlabelled, split_tiles
from contrail_core.training.unet import TURNS, UNet

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Material:
    """What a run learns from."""

    tiles: Path
    shifted: bool | None = None  # as for read_tiles
    start: Path | None = None
    pretrained: bool = False  # start from ResNet-18, to make a teacher
    teachers: Sequence[Path] = ()
    unlabelled: Sequence[Path] = ()
    symmetric: bool = False  # start from a U-Net that is alike in four directions


def train(material: Material, target: Path, recipe: Recipe, device: str = "auto") -> None:
    """Train, calibrate and write `target`. A checkpoint beside it lets the same call carry on after a stop."""
    if target.suffix != ".onnx" or target.is_dir():
        raise InputError(target, "is not the name of an ONNX file.", "Give --to a file name that ends in .onnx.")
    processor = _choose_device(device)
    torch.manual_seed(recipe.seed)
    before = _starting_network(material, recipe)
    tiles, held_out = split_tiles(read_tiles(material.tiles, material.shifted), recipe.held_out_share)
    _check_tiles(tiles, recipe, material.tiles)
    taught = _taught_tiles(material, tiles, held_out, target.with_suffix(".labels.npz"))

    fit = Fit(before.network, recipe, _digest(tiles, taught, before.network), processor)
    checkpoint = target.with_suffix(".checkpoint")
    if checkpoint.exists():
        fit.resume(checkpoint)
    else:
        fit.save(checkpoint)  # so that a folder that cannot be written is found now
    if fit.step < recipe.steps:
        fit.run(tiles, _synthetic_tiles(tiles, recipe), taught, checkpoint)

    shift, scores = _calibrate(fit.average, held_out, before.logit_shift)
    record = asdict(recipe) | {"tiles": len(tiles), "cpu_hours": round(fit.cpu_s / 3600, 3)} | scores
    if taught:
        record |= {"teachers": [path.name for path in material.teachers], "taught_tiles": len(taught)}
    trained = TrainedNetwork(fit.average, shift, (*before.runs, record))
    # A teacher's answers matter more than its speed.
    write_onnx(trained, target, integers_fitted_to=tiles if isinstance(fit.average, UNet) else None)
    logger.info("Wrote %s. Use it with --model.", target)


def _starting_network(material: Material, recipe: Recipe) -> TrainedNetwork:
    starts = {"--pretrained": material.pretrained, "--symmetric": material.symmetric, "--from": material.start}
    if len(given := [flag for flag, value in starts.items() if value]) > 1:
        raise InputError(given[0], f"and {given[1]} both say where to start.", "Give one of them.")
    if material.symmetric and recipe.width % (2 * TURNS):
        raise InputError("--symmetric", f"does not fit a width of {recipe.width}.", "Give --width a multiple of 8.")
    if material.start is None:
        if recipe.kept_share:
            raise InputError("--keep", "needs a network whose answers to keep.", "Add --from FILE.onnx.")
        network = pretrained_teacher() if material.pretrained else UNet(recipe.width, material.symmetric)
        return TrainedNetwork(network, 0.0, ())
    before = read_onnx(material.start)
    if isinstance(before.network, UNet) and (width := before.network.head.in_channels) != recipe.width:
        raise InputError(material.start, f"has a width of {width}, not {recipe.width}.", f"Add --width {width}.")
    return before


def _taught_tiles(material: Material, tiles: Tiles, held_out: Tiles, cache: Path) -> Tiles | None:
    if not material.teachers:
        if material.unlabelled:
            raise InputError("--unlabelled", "needs a network to label its tiles.", "Add --teacher FILE.onnx.")
        return None
    images = np.concatenate([tiles.ash, *(read_unlabelled(folder, held_out) for folder in material.unlabelled)])
    return taught_tiles(images, material.teachers, cache)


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


def _digest(tiles: Tiles, taught: Tiles | None, network: Network) -> str:
    arrays = [tiles.label_shift_px, tiles.ash, tiles.label, *(each.detach().numpy() for each in network.parameters())]
    if taught:
        arrays.append(taught.label)
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def _synthetic_tiles(tiles: Tiles, recipe: Recipe) -> Tiles:
    if recipe.synthetic_share == 0:
        return tiles.select(np.arange(0))
    return synthesise_tiles(tiles.select(tiles.contrail_pixels == 0), recipe.synthetic_scenes, recipe.seed)


def _calibrate(network: Network, held_out: Tiles, shift: float) -> tuple[float, dict[str, Any]]:
    if not held_out.contrail_pixels.any():
        logger.info("No contrail is held out, so the logits keep their shift of %+.2f.", shift)
        return shift, {}
    logits = predict_logits(network, held_out)
    shift = best_shift(logits, held_out)
    score = dice(logits, held_out, shift)
    logger.info("Dice %.3f on %d held-out tiles, with the logits shifted by %+.2f.", score, len(held_out), shift)
    return shift, {"held_out_dice": round(score, 3)}
