"""Open the stores, and refuse those that cannot be summed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box, Window, iso
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.ledger import Ledger
from contrail_core.store.layout import Location, Pointer
from contrail_core.store.provenance import sources_of
from contrail_core.store.reading import open_store
from contrail_core.store.record import Record
from contrail_core.store.result import Result

_SAME_SATELLITE_DEG = 0.5
_TOUCHING_DEG = 1e-3


@dataclass(frozen=True)
class PartitionOutline:
    """What is kept of a partition: little, since there may be thousands, and fit to be sent to a worker."""

    store_url: str
    name: str
    window: Window
    box: Box
    grid: Grid
    times: pd.DatetimeIndex
    satellite_longitudes: np.ndarray
    detector: str
    record: Record  # only its sources

    def open(self) -> Result:
        return Result.stored(Location(self.store_url), Pointer(self.name, self.window, self.box))


def gather_parts(urls: Sequence[str], ledger: Ledger) -> list[PartitionOutline]:
    """The partitions that have masks, in time order."""
    parts = sorted((part for url in urls for part in _parts_of(url, ledger)), key=lambda part: part.window.start)
    first = parts[0]
    for part in parts:
        if part.detector != first.detector:
            cause = f"come from different detectors ({first.detector}; {part.detector}), whose coverages do not add up."
            raise InputError(_both(first, part), cause, "Make a climatology of each, or detect again with one.")
        if part.record.simulated != first.record.simulated:
            raise InputError(_both(first, part), "mix simulated and real imagery.", "Leave the simulated store out.")
    running: list[PartitionOutline] = []
    for part in parts:
        running = [other for other in running if other.window.overlaps(part.window)]
        for other in running:
            _refuse_same_look(other, part)
        running.append(part)
    return parts


def _parts_of(url: str, ledger: Ledger) -> list[PartitionOutline]:
    store, parts = open_store(url), []
    total = len(store.partitions)
    while store.partitions:
        # Popped, so that its record is freed.
        partition = store.partitions.pop()
        if (grid := partition.grid) is None or partition.is_pruned:
            continue
        frames, record = partition.table("frames", ["frame_time", "satellite_longitude"]), partition.record
        looks = pd.DatetimeIndex(frames.frame_time), frames.satellite_longitude.to_numpy()
        detector = record.versions.get("detector", "unknown")
        place = store.url, partition.name, partition.window, partition.box, grid
        parts.append(PartitionOutline(*place, *looks, detector, sources_of(record)))
    if not parts:
        cause = "has no masks, so it does not say where the satellite looked and found nothing."
        raise InputError(url, cause, "Give one that was made from imagery, and whose images contrail prune has kept.")
    if left_out := total - len(parts):
        ledger.warn(f"{url}: {left_out} of {total} partitions are pruned or had no imagery, and are left out.")
    return parts


def _refuse_same_look(one: PartitionOutline, other: PartitionOutline) -> None:
    if not _inner(one.box).overlaps(_inner(other.box)):
        return
    shared, here, there = np.intersect1d(one.times, other.times, return_indices=True)
    ours, theirs = one.satellite_longitudes[here], other.satellite_longitudes[there]
    same = (np.abs(ours - theirs) < _SAME_SATELLITE_DEG) | (np.isnan(ours) & np.isnan(theirs))
    if same.any():
        cause = f"both hold the scan of {iso(shared[same][0])} over the same ground, which would count twice."
        raise InputError(_both(one, other), cause, "Give each store once, with times or regions that do not overlap.")


def _inner(box: Box) -> Box:
    margin = _TOUCHING_DEG
    return Box.from_width(box.west + margin, box.width_deg - 2 * margin, box.south + margin, box.north - margin)


def _both(one: PartitionOutline, other: PartitionOutline) -> str:
    if one.store_url == other.store_url and one.name != other.name:
        return f"{one.store_url}, partitions {one.window} and {other.window}"
    return f"{one.store_url} and {other.store_url}"
