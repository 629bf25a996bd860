"""Sum the masks of many frames by cell. Each Dask task holds one frame at a time and returns only sums."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from pyorbital.astronomy import cos_zen

from contrail_core.base.frame import PROBABILITY_STEPS
from contrail_core.base.geometry.extent import Window
from contrail_core.base.geometry.geodesy import EARTH_RADIUS_KM
from contrail_core.products.climatology.cells import CellPatches, MapCells, cut_into_patches
from contrail_core.products.climatology.corrections import Correction
from contrail_core.products.climatology.stores import PartitionOutline

SEEN_KM2, MARKED_KM2, CORRECTED_KM2, LOOKS = range(4)
DAY, NIGHT = range(2)
_FRAMES_PER_TASK = 48
_CUT = 0.5 - 0.5 / PROBABILITY_STEPS  # between two stored steps, so that rounding cannot move it
_MIN_OUTBREAK_VIEW_KM2 = 50_000.0  # in a sliver of a swath, a single contrail would pass for an outbreak
_SHORTEST_TRAFFIC = pd.Timedelta(minutes=10)  # distances are counted in steps of a minute


class FrameRange(NamedTuple):
    """Consecutive frames of one partition and one month."""

    part: PartitionOutline
    start: int
    stop: int


class RangeSums(NamedTuple):
    by_cell: np.ndarray  # (quantity, day or night, cell)
    by_frame: np.ndarray  # (frame, quantity)
    traffic: np.ndarray | None  # (2, cell): km flown, and km2 h in which it was flown; with a partition's first batch
    with_traffic: np.ndarray | None  # (quantity, cell), over the frames at whose time the traffic is known


def plan_batches(parts: Sequence[PartitionOutline]) -> Iterator[FrameRange]:
    for part in parts:
        edges = np.flatnonzero(np.diff(part.times.month, prepend=0, append=0)).tolist()
        for first, end in pairwise(edges):
            for start in range(first, end, _FRAMES_PER_TASK):
                yield FrameRange(part, start, min(start + _FRAMES_PER_TASK, end))


def sum_batch(batch: FrameRange, cells: MapCells, corrections: tuple[Correction, Correction]) -> RangeSums:
    part = batch.part
    partition = part.open()
    masks, flown = partition.masks(), partition.dataset("flown")
    assert masks is not None
    patches = cut_into_patches(part.grid, part.box, cells)
    by_cell, by_frame, with_traffic = np.zeros((4, 2, cells.size)), [], np.zeros((4, cells.size))
    gaps = [Window(gap.start, gap.end) for gap in partition.record.ledger.gaps if gap.kind == "traffic"]
    for index in range(batch.start, batch.stop):
        probability, spread_k = (
            masks[name].data[index].compute(scheduler="synchronous") for name in ("probability", "background_spread_k")
        )
        night = cos_zen(part.times[index].to_datetime64(), cells.lon, cells.lat[:, None]).ravel() <= 0
        sums = sum_frame(probability, spread_k, night, patches, corrections)
        by_cell += np.stack([sums * ~night, sums * night], axis=1)
        by_frame.append(sums.sum(axis=1))
        with_traffic += sums * (not any(gap.contains(part.times[index]) for gap in gaps))
    if flown is None or part.window.end - part.window.start < _SHORTEST_TRAFFIC:
        return RangeSums(by_cell, np.array(by_frame), None, None)
    traffic = None
    if batch.start == 0:
        minutes = pd.date_range(part.window.start, part.window.end, freq="min", inclusive="left")
        known = 1 - np.any([np.zeros(len(minutes)), *(gap.contains(minutes) for gap in gaps)], axis=0).mean()
        hours = known * (part.window.end - part.window.start) / pd.Timedelta(hours=1)
        cell = cells.index(flown.lon.values, flown.lat.values[:, None])
        flown_km = _by_cell(cell, flown.flown_km.transpose("lat", "lon").values, cells.size)
        traffic = np.stack([flown_km, _area_in_box_km2(cells, part) * hours])
    return RangeSums(by_cell, np.array(by_frame), traffic, with_traffic)


def sum_frame(
    probability: np.ndarray,
    spread_k: np.ndarray,
    night: np.ndarray,
    patches: CellPatches,
    corrections: tuple[Correction, Correction],
) -> np.ndarray:
    """The four quantities of each cell. The correction is made block by block, with this frame's own background."""
    size = len(patches.cell)
    marked = np.bincount(patches.of_pixel[probability > _CUT], minlength=size)
    seen = patches.pixels - np.bincount(patches.of_pixel[np.isnan(probability)], minlength=size)
    by_day, by_night = (one.apply(marked, seen, spread_k.ravel()[patches.block]) for one in corrections)
    corrected = np.where(night[patches.cell], by_night, by_day)
    areas = [_by_cell(patches.cell, pixels * patches.pixel_km2, len(night)) for pixels in (seen, marked, corrected)]
    return np.stack([*areas, areas[SEEN_KM2] > 0])


@dataclass
class CoverageSums:
    """Its size depends on the cells and the days, not on the frames."""

    cells: MapCells
    outbreak_coverage: float
    by_month: dict[int, np.ndarray] = field(default_factory=dict)  # each (quantity, day or night, cell)
    by_day: dict[pd.Timestamp, dict[str, float]] = field(default_factory=dict)
    with_traffic: np.ndarray | None = None  # (quantity, cell), over the frames whose traffic is known
    traffic: np.ndarray | None = None

    def add(self, batch: FrameRange, sums: RangeSums) -> None:
        times = batch.part.times[batch.start : batch.stop]
        self.by_month[times[0].month] = sums.by_cell + self.by_month.get(times[0].month, 0)
        if sums.with_traffic is not None:
            self.with_traffic = sums.with_traffic + (0 if self.with_traffic is None else self.with_traffic)
        if sums.traffic is not None:
            self.traffic = sums.traffic + (0 if self.traffic is None else self.traffic)
        for time, (seen, marked, corrected, _) in zip(times, sums.by_frame, strict=True):
            day = self.by_day.setdefault(time.normalize(), defaultdict(float))
            share = marked / seen if seen >= _MIN_OUTBREAK_VIEW_KM2 else 0.0
            outbreak = share > self.outbreak_coverage
            counts = {"frames": 1, "seen": seen, "marked": marked, "corrected": corrected}
            for name, value in (counts | {"outbreak_frames": outbreak, "outbreak_marked": outbreak * marked}).items():
                day[name] += value


def _by_cell(cell: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(cell.ravel() + 1, values.ravel(), size + 1)[1:]


def _area_in_box_km2(cells: MapCells, part: PartitionOutline) -> np.ndarray:
    """Traffic is counted in all of the box, also where the grid does not reach."""
    box, half = part.box, cells.step_deg / 2
    east_of_west = (cells.lon - box.west + half) % 360 - half
    width_deg = (east_of_west + half).clip(0, box.width_deg) - (east_of_west - half).clip(0, box.width_deg)
    south, north = (np.sin(np.radians((cells.lat + side).clip(box.south, box.north))) for side in (-half, half))
    return EARTH_RADIUS_KM**2 * np.outer(north - south, np.radians(width_deg)).ravel()
