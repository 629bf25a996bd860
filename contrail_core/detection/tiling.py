"""Cut a frame into overlapping tiles, and join the answers so that the cuts leave no trace."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from contrail_core.base.frame import Frame
from contrail_core.base.geometry.footprint import SHARP_PIXEL_KM
from contrail_core.base.workers import spread
from contrail_core.detection.evidence import may_show_contrail
from contrail_core.detection.interface import ContrailMap, Detector, Instance, TileResponse

if TYPE_CHECKING:
    from distributed import Client

Area = tuple[slice, slice]
_SMALLEST_SPLIT_PX = 256


def map_contrails(
    frame: Frame, detector: Detector, tile_px: int, client: "Client | None" = None, threads: int | None = 1
) -> ContrailMap:
    """The detector's conclusion for the whole frame, with NaN for the probability of what was not seen.

    A tile's answer is kept for its core, which lies a margin inside the window that the detector is shown.
    """
    wanted = seen = np.isfinite(frame.kelvin[detector.bands[0]])
    if detector.least_contrast_k:
        blurred = (SHARP_PIXEL_KM / frame.nadir_pixel_km) ** 2  # a coarse sensor lowers a line's contrast
        wanted = seen & may_show_contrail(frame.kelvin, detector.least_contrast_k * blurred)
    if not (cores := plan_cores(wanted, tile_px, detector)):
        return ContrailMap(np.where(seen, np.float32(0), np.nan))
    windows = [_window(core, seen.shape, detector) for core in cores]
    tiles = (frame.crop(*window) for window in windows)
    responses = list(spread(detector.respond, tiles, client, "detecting a tile", threads=threads))

    layers = np.zeros((len(responses[0].layers), *seen.shape), responses[0].layers.dtype)
    instances: list[Instance] = []
    for (rows, columns), window, response in zip(cores, windows, responses, strict=True):
        top, left = (span.start for span in window)
        of_core = response.layers[:, rows.start - top : rows.stop - top, columns.start - left : columns.stop - left]
        # Other pixels are zero whether or not a tile happened to cover them.
        np.copyto(layers[:, rows, columns], of_core, where=wanted[rows, columns])
        instances += [one.shifted(top, left) for one in response.instances]
    found = detector.conclude(TileResponse(layers, tuple(instances)), frame)
    return replace(found, probability=np.where(seen, found.probability, np.float32(np.nan)))


def plan_cores(wanted: np.ndarray, tile_px: int, detector: Detector) -> list[Area]:
    """Areas that cover the wanted pixels once, with as little else as their margins make worth it."""

    def split(size: int) -> list[slice]:
        step = _round_up(-(-size // -(-size // tile_px)), detector.alignment_px)
        return [slice(start, min(start + step, size)) for start in range(0, size, step)]

    return [core for area in product(*map(split, wanted.shape)) for core in _cover(wanted, detector, *area)]


def _cover(wanted: np.ndarray, detector: Detector, rows: slice, columns: slice) -> list[Area]:
    """Not a closure: one that calls itself would keep each frame's mask and network until Python looks for cycles."""
    if not (part := wanted[rows, columns]).any():
        return []
    rows, columns = _tight(rows, part.any(axis=1)), _tight(columns, part.any(axis=0))
    part, whole = wanted[rows, columns], [(rows, columns)]
    if max(part.shape) < _SMALLEST_SPLIT_PX or part.all():
        return whole
    halves = product(_halves(rows), [columns]) if len(part) > part.shape[1] else product([rows], _halves(columns))
    halved = [core for half in halves for core in _cover(wanted, detector, *half)]
    return min(whole, halved, key=lambda cores: sum(wanted[_window(it, wanted.shape, detector)].size for it in cores))


def _tight(span: slice, is_wanted: np.ndarray | np.bool) -> slice:
    first, last = span.start + np.flatnonzero(is_wanted)[[0, -1]]
    return slice(int(first), int(last) + 1)


def _halves(span: slice) -> tuple[slice, slice]:
    middle = (span.start + span.stop) // 2
    return slice(span.start, middle), slice(middle, span.stop)


def _window(core: Area, shape: tuple[int, ...], detector: Detector) -> Area:
    margin_px, step_px = detector.margin_px, detector.alignment_px
    rows, columns = (
        slice(max(span.start - margin_px, 0) // step_px * step_px, min(_round_up(span.stop + margin_px, step_px), size))
        for span, size in zip(core, shape, strict=True)
    )
    return rows, columns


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
        instances += [one.shifted(rows.start, columns.start) for one in answer.instances]
    return TileResponse(layers, tuple(instances))


def _round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple
