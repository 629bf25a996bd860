"""Sum the masks of many frames by cell. Each Dask task holds one frame at a time and returns only sums."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pyorbital.astronomy import cos_zen

from contrail_core.base.frame import STORED_CUT
from contrail_core.base.geometry.geodesy import EARTH_RADIUS_KM
from contrail_core.base.ledger import Gap, in_gaps
from contrail_core.products.climatology.cells import CellPatches, MapCells, cut_into_patches
from contrail_core.products.climatology.corrections import Correction
from contrail_core.products.climatology.stores import PartitionOutline

SEEN_KM2, MARKED_KM2, CORRECTED_KM2, LOOKS = range(4)
DAY, NIGHT = range(2)
_FRAMES_PER_TASK = 48
_SHORTEST_TRAFFIC = pd.Timedelta(minutes=10)  # distances are counted in steps of a minute


class FrameRange(NamedTuple):
    """Consecutive frames of one partition and one month."""

    part: PartitionOutline
    start: int
    stop: int


class CoverageSums(NamedTuple):
    """Of some frames. A quantity is one of SEEN_KM2, MARKED_KM2, CORRECTED_KM2 and LOOKS."""

    by_month: dict[int, np.ndarray]  # each (quantity, day or night, cell)
    by_frame: pd.DataFrame  # a column for each quantity, by the frame's time
    with_traffic: np.ndarray  # (quantity, cell), over the frames at whose time the traffic is known
    traffic: np.ndarray  # (2, cell): the km flown, and the km2 h in which they were flown


def plan_batches(parts: Sequence[PartitionOutline]) -> Iterator[FrameRange]:
    for part in parts:
        edges = np.flatnonzero(np.diff(part.times.month, prepend=0, append=0)).tolist()
        for first, end in pairwise(edges):
            for start in range(first, end, _FRAMES_PER_TASK):
                yield FrameRange(part, start, min(start + _FRAMES_PER_TASK, end))


def sum_batch(batch: FrameRange, cells: MapCells, corrections: tuple[Correction, Correction]) -> CoverageSums:
    part, partition = batch.part, batch.part.open()
    masks, flown = partition.masks(), partition.dataset("flown")
    assert masks is not None
    patches = cut_into_patches(part.grid, part.box, cells)
    has_traffic = flown is not None and part.window.end - part.window.start >= _SHORTEST_TRAFFIC
    gaps = partition.record.ledger.gaps
    by_cell, by_frame, with_traffic = np.zeros((4, 2, cells.size)), [], np.zeros((4, cells.size))
    times = part.times[batch.start : batch.stop]
    lacks_traffic = in_gaps(part.times, gaps, "traffic")
    for index, time in enumerate(times, batch.start):
        frame = masks[["probability", "background_spread_k"]].isel(time=index).compute(scheduler="synchronous")
        night = cos_zen(time.to_datetime64(), cells.lon, cells.lat[:, None]).ravel() <= 0
        sums = _sum_frame(frame.probability.values, frame.background_spread_k.values, night, patches, corrections)
        by_cell += np.stack([sums * ~night, sums * night], axis=1)
        by_frame.append(sums.sum(axis=1))
        with_traffic += sums * (has_traffic and not lacks_traffic[index])
    traffic = _traffic(flown, gaps, part, cells) if has_traffic and batch.start == 0 else np.zeros((2, cells.size))
    return CoverageSums({times[0].month: by_cell}, pd.DataFrame(by_frame, times), with_traffic, traffic)


def add_up(batches: Iterable[CoverageSums], cells: MapCells) -> CoverageSums:
    by_month: dict[int, np.ndarray] = {}
    by_frame, with_traffic, traffic = [], np.zeros((4, cells.size)), np.zeros((2, cells.size))
    for batch in batches:
        by_month |= {month: sums + by_month.get(month, 0) for month, sums in batch.by_month.items()}
        by_frame.append(batch.by_frame)
        with_traffic += batch.with_traffic
        traffic += batch.traffic
    return CoverageSums(by_month, pd.concat(by_frame), with_traffic, traffic)


def _sum_frame(
    probability: np.ndarray,
    spread_k: np.ndarray,
    night: np.ndarray,
    patches: CellPatches,
    corrections: tuple[Correction, Correction],
) -> np.ndarray:
    """The four quantities of each cell. The correction is made block by block, with this frame's own background."""
    size = len(patches.cell)
    marked = np.bincount(patches.of_pixel[probability > STORED_CUT], minlength=size)
    seen = patches.pixels - np.bincount(patches.of_pixel[np.isnan(probability)], minlength=size)
    by_day, by_night = (one.apply(marked, seen, spread_k.ravel()[patches.block]) for one in corrections)
    corrected = np.where(night[patches.cell], by_night, by_day)
    areas = [_by_cell(patches.cell, pixels * patches.pixel_km2, len(night)) for pixels in (seen, marked, corrected)]
    return np.stack([*areas, areas[SEEN_KM2] > 0])


def _traffic(flown: Any, gaps: list[Gap], part: PartitionOutline, cells: MapCells) -> np.ndarray:
    minutes = pd.date_range(part.window.start, part.window.end, freq="min", inclusive="left")
    known = 1 - in_gaps(minutes, gaps, "traffic").mean()
    hours = known * (part.window.end - part.window.start) / pd.Timedelta(hours=1)
    cell = cells.index(flown.lon.values, flown.lat.values[:, None])
    flown_km = _by_cell(cell, flown.flown_km.transpose("lat", "lon").values, cells.size)
    return np.stack([flown_km, _area_in_box_km2(cells, part) * hours])


def _by_cell(cell: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(cell.ravel() + 1, values.ravel(), size + 1)[1:]


def _area_in_box_km2(cells: MapCells, part: PartitionOutline) -> np.ndarray:
    """Traffic is counted in all of the box, also where the grid does not reach."""
    box, half = part.box, cells.step_deg / 2
    east_of_west = (cells.lon - box.west + half) % 360 - half
    width_deg = (east_of_west + half).clip(0, box.width_deg) - (east_of_west - half).clip(0, box.width_deg)
    south, north = (np.sin(np.radians((cells.lat + side).clip(box.south, box.north))) for side in (-half, half))
    return EARTH_RADIUS_KM**2 * np.outer(north - south, np.radians(width_deg)).ravel()
