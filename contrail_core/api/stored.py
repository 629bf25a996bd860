"""A store whose partitions give back the results that were written to it."""

import os
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from contrail_core.api.arguments import Source, TimeLike
from contrail_core.api.extent import Extent
from contrail_core.api.results import Attribution, Result
from contrail_core.base.columns import TABLES
from contrail_core.base.frame import FrameResult
from contrail_core.base.settings import load_settings
from contrail_core.read.paths import is_zarr
from contrail_core.store import reading
from contrail_core.store.masks import StoredFrames

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class StoredResult(reading.Partition):
    """One partition of a store. It answers as the result that was written to it does."""

    def result(self) -> Attribution:
        """The result as `attribute` returned it. Its tables and images are read when they are first asked for."""
        return self._result

    @property
    def detections(self) -> pd.DataFrame:
        return self._result.detections

    @property
    def contrails(self) -> pd.DataFrame:
        return self._result.contrails

    @property
    def flights(self) -> pd.DataFrame:
        return self._result.flights

    @property
    def stretches(self) -> pd.DataFrame:
        return self._result.stretches

    def explain(self, contrail_id: str) -> pd.DataFrame:
        """As `Attribution.explain`."""
        return self._result.explain(contrail_id)

    def plot(self, contrail_id: str | None = None, *, time: TimeLike | None = None) -> "Figure":
        """As `Attribution.plot`."""
        from contrail_core.api.plots import CHOICE_COLUMNS, choose_time

        if contrail_id is not None:
            return self._result.plot(contrail_id, time=time)
        frames = self.table("frames")
        shown = choose_time(self.table("detections", CHOICE_COLUMNS), pd.DatetimeIndex(frames.frame_time), time)
        tables = {"frames": frames, "detections": self._detections_at(shown)}
        images = images_of(self, tables["detections"])
        return Result(self._extent, load_settings(), self.record, tables, images, self.grid).plot(time=shown)

    @property
    def _extent(self) -> Extent:
        return Extent(self.window, self.window, self.box)

    @cached_property
    def _result(self) -> Attribution:
        datasets = {name: found for name in ("wind_error", "flown") if (found := self.dataset(name)) is not None}
        tables, images = _Tables(self), images_of(self)
        return Attribution(self._extent, load_settings(), self.record, tables, images, self.grid, datasets)


class _Tables(Mapping[str, pd.DataFrame]):
    """The tables that a partition has, each read once."""

    def __init__(self, partition: reading.Partition) -> None:
        self._partition = partition
        self._read: dict[str, pd.DataFrame] = {}

    def __iter__(self) -> Iterator[str]:
        return filter(self._partition.has, TABLES)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, name: str) -> pd.DataFrame:
        if not self._partition.has(name):
            raise KeyError(name)
        if name not in self._read:
            self._read[name] = self._partition.table(name)
        return self._read[name]


def open_store(url: str | os.PathLike[str]) -> reading.Store[StoredResult]:
    """Open a store of any release.

    Args:
        url: Its folder, or an `s3://` URL.

    Returns:
        The store. Its `table(name)` joins a table over all days, and each of its `partitions` is one run's result.

    Examples:
        >>> store = cc.open_store("demo/store.zarr")
        >>> len(store.table("contrails")) == len(store.partitions[0].result().contrails)
        True
    """
    return reading.open_store_as(StoredResult, url)


def images_of(partition: reading.Partition, detections: pd.DataFrame | None = None) -> Sequence[FrameResult]:
    """Each with its own of the `detections`, by default of the partition's."""
    masks, grid = partition.open("masks", scaled=False), partition.grid
    if masks is None or grid is None:
        return ()
    tables = partition.table("frames"), partition.table("detections") if detections is None else detections
    return StoredFrames(masks, grid, *tables, partition.ash_jpeg, partition.record.simulated)


def is_store(source: Source) -> bool:
    return source.is_on_disk and len(source.content) == 1 and is_zarr(source.content[0])
