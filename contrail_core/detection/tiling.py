"""Cut a frame into overlapping tiles, and join the answers so that the cuts leave no trace."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from contrail_core.base.frame import Frame
from contrail_core.detection.interface import ContrailMap, Detector, Instance, TileResponse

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


def answer_tile(tile: Tile | None, detector: Detector) -> Answer | None:
    if tile is None:
        return None
    response = detector.respond(tile.frame)
    top, left = (span.start for span in tile.window)
    rows, columns = tile.core
    layers = response.layers[:, rows.start - top : rows.stop - top, columns.start - left : columns.stop - left]
    instances = tuple(Instance(one.rows + top, one.columns + left, one.score) for one in response.instances)
    return Answer(tile.core, TileResponse(layers, instances))


def stitch(frame: Frame, answers: Sequence[Answer | None], detector: Detector) -> ContrailMap:
    """The detector's conclusion for the whole frame, with NaN for the probability of what was not seen."""
    seen = np.isfinite(frame.kelvin[detector.bands[0]])
    given = [answer for answer in answers if answer is not None]
    if not given:
        return ContrailMap(np.full(frame.grid.shape, np.nan, np.float32))
    first = given[0].response.layers
    layers = np.zeros((len(first), *frame.grid.shape), first.dtype)
    for answer in given:
        # Unseen pixels are zero whether or not a tile happened to cover them.
        np.copyto(layers[(slice(None), *answer.core)], answer.response.layers, where=seen[answer.core])
    instances = tuple(instance for answer in given for instance in answer.response.instances)
    found = detector.conclude(TileResponse(layers, instances), frame)
    probability = found.probability.astype(np.result_type(found.probability, np.float32), copy=False)
    probability[~seen] = np.nan
    return replace(found, probability=probability)


def map_contrails(frame: Frame, detector: Detector, tile_px: int) -> ContrailMap:
    """All the tiles one after another, in this process."""
    cores = plan_cores(frame.grid.shape, tile_px, detector.alignment_px)
    return stitch(frame, [answer_tile(cut_tile(frame, core, detector), detector) for core in cores], detector)


def _round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple
