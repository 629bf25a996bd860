"""Cut a frame into overlapping tiles, and join the answers so that the cuts leave no trace."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from contrail_core.base.frame import Frame
from contrail_core.base.workers import spread
from contrail_core.detection.interface import ContrailMap, Detector, Instance, TileResponse

if TYPE_CHECKING:
    from distributed import Client

Area = tuple[slice, slice]


@dataclass(frozen=True)
class Tile:
    """A piece of a frame. Its answer is kept for the `core`, which lies a margin inside `window`."""

    frame: Frame
    core: Area
    window: Area


@dataclass(frozen=True)
class Answer:
    core: Area
    response: TileResponse  # layers of the core alone; instances in the frame's pixels


def plan_cores(shape: tuple[int, int], tile_px: int, alignment_px: int) -> list[Area]:
    """Areas of about equal size that cover the frame once."""

    def split(size: int) -> list[slice]:
        step = _round_up(-(-size // -(-size // tile_px)), alignment_px)
        return [slice(start, min(start + step, size)) for start in range(0, size, step)]

    return [(rows, columns) for rows in split(shape[0]) for columns in split(shape[1])]


def cut_tile(frame: Frame, core: Area, detector: Detector) -> Tile | None:
    """The tile around what is seen of an area, or None if nothing is."""
    seen = np.isfinite(frame.kelvin[detector.bands[0]][core])
    if not seen.any():
        return None
    tight, window = [], []
    for axis, (span, size) in enumerate(zip(core, frame.grid.shape, strict=True)):
        first, last = span.start + np.flatnonzero(seen.any(axis=1 - axis))[[0, -1]]
        start = max(first - detector.margin_px, 0) // detector.alignment_px * detector.alignment_px
        stop = min(_round_up(last + 1 + detector.margin_px, detector.alignment_px), size)
        tight.append(slice(int(first), int(last) + 1))
        window.append(slice(int(start), int(stop)))
    return Tile(frame.crop(*window), (tight[0], tight[1]), (window[0], window[1]))


def answer_tile(tile: Tile, detector: Detector) -> Answer:
    response = detector.respond(tile.frame)
    top, left = (span.start for span in tile.window)
    rows, columns = tile.core
    layers = response.layers[:, rows.start - top : rows.stop - top, columns.start - left : columns.stop - left]
    instances = tuple(Instance(one.rows + top, one.columns + left, one.score) for one in response.instances)
    return Answer(tile.core, TileResponse(layers, instances))


def stitch(frame: Frame, answers: Sequence[Answer], detector: Detector) -> ContrailMap:
    """The detector's conclusion for the whole frame, with NaN for the probability of what was not seen."""
    seen = np.isfinite(frame.kelvin[detector.bands[0]])
    if not answers:
        return ContrailMap(np.full(frame.grid.shape, np.nan, np.float32))
    first = answers[0].response.layers
    layers = np.zeros((len(first), *frame.grid.shape), first.dtype)
    for answer in answers:
        # Unseen pixels are zero whether or not a tile happened to cover them.
        np.copyto(layers[(slice(None), *answer.core)], answer.response.layers, where=seen[answer.core])
    instances = tuple(instance for answer in answers for instance in answer.response.instances)
    found = detector.conclude(TileResponse(layers, instances), frame)
    probability = found.probability.astype(np.result_type(found.probability, np.float32), copy=False)
    probability[~seen] = np.nan
    return replace(found, probability=probability)


def map_contrails(
    frame: Frame, detector: Detector, tile_px: int, client: "Client | None" = None, threads: int | None = 1
) -> ContrailMap:
    """By default one tile after another, in this process."""
    tiles = (cut_tile(frame, core, detector) for core in plan_cores(frame.grid.shape, tile_px, detector.alignment_px))
    answer = partial(answer_tile, detector=detector)
    return stitch(
        frame, list(spread(answer, filter(None, tiles), client, "detecting a tile", threads=threads)), detector
    )


def respond_in_windows(
    image: np.ndarray, predict: Callable[[np.ndarray], TileResponse], shape: tuple[int | None, ...], margin_px: int
) -> TileResponse:
    """Run a network that takes (channel, y, x) of at most this `shape`, in which None is any size.

    Windows step by the shorter side less two margins. They fall alike in all tiles that are aligned to that step.
    """
    step = min(filter(None, shape), default=0) - 2 * margin_px
    spans = [
        [slice(start, start + most) for start in range(0, max(size - most, 0) + step, step)]
        if most
        else [slice(0, size)]
        for size, most in zip(image.shape[1:], shape, strict=True)
    ]
    layers = np.zeros((1, *image.shape[1:]), np.float32)
    instances: list[Instance] = []
    for rows, columns in product(*spans):
        window = image[:, rows, columns]
        if np.isnan(window).any(axis=0).all():
            continue
        answer = predict(window)
        # A window overwrites the one before, except with its own leading margin.
        top, left = (margin_px if span.start else 0 for span in (rows, columns))
        layers[:, rows, columns][:, top:, left:] = answer.layers[:, top:, left:]
        instances += [Instance(i.rows + rows.start, i.columns + columns.start, i.score) for i in answer.instances]
    return TileResponse(layers, tuple(instances))


def _round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple
