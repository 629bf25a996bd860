"""`contrail train`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from contrail_core.base.errors import needs_extra


def train(
    tiles: Annotated[
        Path, typer.Argument(metavar="TILES", help="A folder of labelled tiles or OpenContrails records.")
    ],
    to: Annotated[Path, Option(metavar="FILE.onnx", help="The network to write. FILE.checkpoint is kept beside it.")],
    start: Annotated[
        Path | None, Option("--from", metavar="FILE.onnx", help="Start from a network that this command wrote.")
    ] = None,
    steps: Annotated[int, Option(min=1, help="Batches to learn from.")] = 20_000,
    batch_size: Annotated[int, Option(min=2, help="Crops of 96 by 96 pixels in a batch.")] = 16,
    width: Annotated[int, Option(min=4, help="Channels at half resolution; the cost goes with its square.")] = 32,
    learning_rate: Annotated[float, Option(min=0, max=1, help="At its highest.")] = 0.004,
    synthetic_share: Annotated[float, Option(min=0, max=1, help="Share of crops from synthetic scenes.")] = 0.5,
    synthetic_scenes: Annotated[int, Option(min=1, help="How many synthetic scenes to make.")] = 2000,
    held_out: Annotated[float, Option(min=0, max=0.5, help="Share of tiles kept back to calibrate on.")] = 0.15,
    coarse_share: Annotated[
        float, Option(min=0, max=1, help="Share of crops that are blurred to FCI, SEVIRI or ABI near its limb.")
    ] = 0.5,
    keep: Annotated[
        float, Option(min=0, max=1, help="Share of each label that is the answer of --from, so that it forgets less.")
    ] = 0.0,
    seed: Annotated[int, Option(min=0, max=2**32 - 1, help="Of the first weights, the scenes and the crops.")] = 0,
    device: Annotated[str, Option(help="auto, cpu or cuda.")] = "auto",
    label_shift: Annotated[
        bool | None,
        Option(
            "--label-shift/--no-label-shift",
            help="Whether labels lie half a pixel right of and below the image, as in OpenContrails of 2023. "
            "By default they do, except in tiles from contrail export.",
        ),
    ] = None,
    pretrained: Annotated[
        bool, Option("--pretrained", help="Fine-tune ResNet-18 at twice the resolution, to make a teacher.")
    ] = False,
    symmetric: Annotated[
        bool, Option("--symmetric", help="Share the weights between four directions, which helps with few tiles.")
    ] = False,
    teacher: Annotated[
        list[Path] | None, Option(metavar="FILE.onnx", help="Also learn from this network's answers. May repeat.")
    ] = None,
    unlabelled: Annotated[
        list[Path] | None, Option(metavar="FOLDER", help="More tiles, for the teachers to label. May repeat.")
    ] = None,
) -> None:
    """Train the detector's network. After a stop, the same command carries on where it was."""
    with needs_extra("train", "contrail train"):
        from contrail_core.training import run
        from contrail_core.training.fit import Recipe

    recipe = Recipe(
        steps, seed, batch_size, width, learning_rate, synthetic_share, synthetic_scenes, held_out, coarse_share, keep
    )
    material = run.Material(tiles, label_shift, start, pretrained, teacher or (), unlabelled or (), symmetric)
    run.train(material, to, recipe, device)
