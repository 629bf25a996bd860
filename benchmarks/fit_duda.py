"""Fit the thresholds of the duda detector's six sensitivities on labelled training data.

usage: python benchmarks/fit_duda.py OPENCONTRAILS_DIR

Reads tiles/train (three channels) for the line, object and A to C thresholds, then sequences/train (five channels)
for D to F. Sensitivity n maximises the F-score that weighs recall BETAS[n] times as much as precision.
Prints the table for contrail_core/detection/duda.py.
"""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from PIL import Image

from contrail_core.base.frame import Band
from contrail_core.detection import duda, line_filter

BETAS = (0.4, 0.6, 0.85, 1.15, 1.5, 2.2)
STEPS = {
    "line": 0.1,
    "coarse_line": 0.1,
    "a": 0.6,
    "b_k": 0.4,
    "c_k": 0.25,
    "min_pixels": 6,
    "min_length_px": 3,
    "min_straightness": 0.02,
}
FIVE_CHANNEL_STEPS = {"d": 0.05, "e": 0.5, "f_k": 0.2}
LOOSEST = duda.Thresholds(line=0.8, coarse_line=0.8, a=0.0, b_k=-1, c_k=2, d=-1, e=-2, f_k=2)
CHANNELS = {Band.VAPOUR: "C08", Band.PHASE: "C11", Band.WINDOW: "C14", Band.DIRTY_WINDOW: "C15", Band.CO2: "C16"}
LABELLED_FRAME = 4

Scene = tuple[dict[Band, np.ndarray], np.ndarray]


def read_tiles(folder: Path) -> list[Scene]:
    scenes = []
    for path in sorted(folder.glob("[0-9][0-9][0-9].png")):
        red, green, blue = np.moveaxis(np.asarray(Image.open(path), np.float32) / 255, -1, 0)[:3]
        window = 243 + 60 * blue
        kelvin = {Band.PHASE: window + 4 - 9 * green, Band.WINDOW: window, Band.DIRTY_WINDOW: window - 4 + 6 * red}
        scenes.append((kelvin, np.asarray(Image.open(path.with_suffix(".mask.png"))) > 0))
    return scenes


def read_sequences(folder: Path) -> list[Scene]:
    datasets = map(xr.load_dataset, sorted(folder.glob("*.nc")))
    return [
        ({band: one[name].values[LABELLED_FRAME] for band, name in CHANNELS.items()}, one.contrail_label.values > 0)
        for one in datasets
    ]


class Trial:
    """Filters the scenes once, and keeps every pixel and direction that any thresholds could let through."""

    def __init__(self, scenes: Sequence[Scene]) -> None:
        self.labels = np.stack([label for _, label in scenes])
        passes: list[list[dict[str, np.ndarray]]] = [[], [], []]
        for number, (kelvin, _) in enumerate(scenes):
            for found, resolution in zip(passes, duda.resolutions(kelvin, len(passes)), strict=True):
                image, evidence = duda.gather_evidence(resolution)
                rows, columns = np.nonzero(duda.passes_masks(evidence, LOOSEST))
                responses = line_filter.line_responses(image, rows, columns).T
                direction, pixel = np.nonzero(responses > LOOSEST.line)
                rows, columns = rows[pixel], columns[pixel]
                found.append(
                    {letter: values[rows, columns] for letter, values in evidence.items()}
                    | {"response": responses[direction, pixel], "scene": np.full(len(rows), number)}
                    | {"row": rows, "column": columns}
                    | {"stacked_row": (number * line_filter.DIRECTIONS + direction) * (len(image) + 1) + rows}
                )
        self.passes = [{name: np.concatenate([one[name] for one in found]) for name in found[0]} for found in passes]

    def count(self, level: duda.Thresholds) -> tuple[int, int, int]:
        """Pixels that are hits, marked, and labelled. The labels lie half a pixel right of and below the image."""
        count, height, width = self.labels.shape
        mask = np.zeros(self.labels.shape, np.uint8)
        for step, found in enumerate(self.passes[: level.passes]):
            above = found["response"] > (level.coarse_line if step else level.line)
            kept = np.flatnonzero(above & duda.passes_masks(found, level))
            kept = kept[
                line_filter.in_straight_object(found["stacked_row"][kept], found["column"][kept], level.objects)
            ]
            blocks = mask.reshape(count, height >> step, 2**step, width >> step, 2**step)
            blocks[found["scene"][kept], found["row"][kept], :, found["column"][kept], :] = 1
        mask = np.pad(mask, ((0, 0), (1, 0), (1, 0)), mode="edge")
        mask = mask[:, 1:] + mask[:, :-1]
        marked = mask[:, :, 1:] + mask[:, :, :-1] >= 2
        return np.count_nonzero(marked & self.labels), np.count_nonzero(marked), np.count_nonzero(self.labels)

    def f_score(self, level: duda.Thresholds, beta: float) -> float:
        hits, marked, labelled = self.count(level)
        return (1 + beta**2) * hits / (marked + beta**2 * labelled)


def climb(
    score: Callable[[duda.Thresholds], float], level: duda.Thresholds, steps: dict[str, float]
) -> duda.Thresholds:
    """Move one threshold at a time while that gains more than a thousandth."""
    best, tried, moved = score(level), {level}, True
    while moved:
        moved = False
        for name, step in steps.items():
            for change in (step, -step):
                while (trial := level._replace(**{name: round(getattr(level, name) + change, 3)})) not in tried:
                    tried.add(trial)
                    if not is_stricter_than_loosest(trial) or (value := score(trial)) < best * 1.001:
                        break
                    level, best, moved = trial, value, True
    return level


def is_stricter_than_loosest(level: duda.Thresholds) -> bool:
    floors, ceilings = ("line", "coarse_line", "a", "b_k", "d", "e"), ("c_k", "f_k")
    return all(getattr(level, name) >= getattr(LOOSEST, name) for name in floors) and all(
        getattr(level, name) <= getattr(LOOSEST, name) for name in ceilings
    )


def main(folder: Path) -> None:
    tiles = Trial(read_tiles(folder / "tiles" / "train"))
    sequences = Trial(read_sequences(folder / "sequences" / "train"))
    level = duda.Thresholds(line=1.6, coarse_line=2.4, a=1.65)
    for sensitivity, beta in enumerate(BETAS):
        level = level._replace(passes=3 if sensitivity == len(BETAS) - 1 else 2)
        level = climb(lambda trial, beta=beta: tiles.f_score(trial, beta), level, STEPS)
        level = climb(lambda trial, beta=beta: sequences.f_score(trial, beta), level, FIVE_CHANNEL_STEPS)
        hits, marked, labelled = tiles.count(level)
        print(
            f"    Thresholds{tuple(level)},  # CDA{sensitivity}: Dice {2 * hits / (marked + labelled):.3f}, "
            f"bias {marked / labelled:.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
