"""Open a store and read its current partitions."""

import base64
import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from contrail_core.base.columns import DETECTIONS, TABLES, empty
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Window
from contrail_core.base.geometry.grid import Grid
from contrail_core.store.encoding import dataset_to_table
from contrail_core.store.joining import join
from contrail_core.store.layout import Location, Pointer
from contrail_core.store.record import Record

ROOT_TABLE = "detections"  # lies in the partition's own group; the other tables are groups inside it


class PartitionGoneError(InputError):
    @classmethod
    def at(cls, source: object) -> "PartitionGoneError":
        cause = "is missing: a rerun has just replaced this partition, or the store was copied only in part."
        return cls(source, cause, "Open the store again. If that does not help, run this window again.")


class _EveryChunkRequired(WrapperStore):
    """Zarr reads a missing chunk as fill values. We write every chunk, so a missing one is an error."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = await super().get(key, prototype, byte_range)
        if content is None and "c" in key.split("/")[1:]:
            raise PartitionGoneError.at(f"{self._store}/{key}")
        return content


def _partition_store(location: Location, name: str) -> Any:
    store: Any
    if location.is_local:
        store = LocalStore(location.path("partitions", name), read_only=True)
    else:
        options = {"use_listings_cache": False}
        store = FsspecStore.from_url(f"{location.url}/partitions/{name}", options, read_only=True)
    return _EveryChunkRequired(store)


class Partition:
    """One run's result for one window."""

    def __init__(self, location: Location, pointer: Pointer) -> None:
        self.name, self.window, self.box = pointer.partition, pointer.window, pointer.box
        self.url = f"{location.url}/partitions/{self.name}"
        self._location = location

    def __repr__(self) -> str:
        return f"Partition({self.window})"

    @cached_property
    def record(self) -> Record:
        return Record.model_validate(self._attributes["record"])

    @property
    def grid(self) -> Grid | None:
        return Grid(**self._attributes["grid"]) if self._attributes["grid"] else None

    def table(self, name: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """A table by its name, such as `detections`, `contrails` or `flights`; empty if the run made none."""
        if name not in TABLES:
            raise InputError(f"table {name!r}", "does not exist.", f"Choose from {', '.join(TABLES)}.")
        dataset = self.open(name)
        table = empty(TABLES[name]) if dataset is None else dataset_to_table(dataset, name, columns)
        return table[list(columns)] if columns else table

    def _detections_at(self, frame_time: pd.Timestamp | None) -> pd.DataFrame:
        """Of one frame. Parsing the geometries of all takes seconds."""
        dataset = self.open(ROOT_TABLE)
        assert dataset is not None
        rows = np.flatnonzero(self.table(ROOT_TABLE, ["frame_time"]).frame_time == frame_time)
        return (
            dataset_to_table(dataset.isel(dict.fromkeys(dataset.dims, rows)), ROOT_TABLE)
            if len(rows)
            else empty(DETECTIONS)
        )

    def has(self, name: str) -> bool:
        """Whether the run made this table or field. One that it did not make is unknown, not empty."""
        return name == ROOT_TABLE or name in self._attributes["groups"]

    def dataset(self, name: str) -> xr.Dataset | None:
        """`wind_error` or `flown`, if the run made it."""
        dataset = self.open(name)
        return None if dataset is None else dataset.load()

    def masks(self) -> xr.Dataset | None:
        """`probability(time, y, x)` and its companions as Dask arrays; None for a run without imagery."""
        masks = self.open("masks", chunks={"time": 1, "y": -1, "x": -1})
        if masks is None:
            return None
        frames = self.table("frames", ["frame_time", "satellite_longitude"]).set_index("frame_time")
        longitude = frames.satellite_longitude.reindex(masks.indexes["time"], method="nearest")
        described = {"long_name": "longitude of the satellite; missing for a polar orbiter", "units": "degrees_east"}
        return masks.assign(satellite_longitude=("time", longitude.to_numpy(), described))

    def ash_jpeg(self, index: int) -> bytes:
        return base64.b64decode(self._pictures[index : index + 1 or None][0])

    @cached_property
    def _pictures(self) -> Any:
        return zarr.open_array(_partition_store(self._location, self.name), path="pictures/ash_jpeg", mode="r")

    @cached_property
    def _attributes(self) -> dict[str, Any]:
        attributes = self._location.read_attributes("partitions", self.name)
        if attributes is None:
            raise PartitionGoneError.at(self.url)
        return attributes

    def open(self, name: str, chunks: dict[str, int] | None = None, scaled: bool = True) -> xr.Dataset | None:
        """A group as it is stored, lazily; None if the run made none. Unless `scaled`, packed numbers stay whole."""
        if not self.has(name):
            return None
        store, group = _partition_store(self._location, self.name), None if name == ROOT_TABLE else name
        try:
            return xr.open_zarr(
                store, group=group, chunks=chunks, consolidated=True, decode_timedelta=False, mask_and_scale=scaled
            )
        except FileNotFoundError:
            raise PartitionGoneError.at(self.url) from None


AnyPartition = TypeVar("AnyPartition", bound=Partition, covariant=True)


@dataclass(frozen=True)
class Store(Generic[AnyPartition]):
    """The partitions that were current when the store was opened, in time order."""

    url: str
    partitions: list[AnyPartition]

    def table(self, name: str) -> pd.DataFrame:
        """A table over all partitions. A contrail or flight that crosses from one to the next is one row."""
        return join(name, self.partitions)

    def on_day(self, day: date) -> "Store[AnyPartition]":
        """Only the partitions that reach into a UTC day."""
        kept = [partition for partition in self.partitions if partition.window.overlaps(Window.of_day(day))]
        if not kept:
            held = (
                Window(self.partitions[0].window.start, self.partitions[-1].window.end)
                if self.partitions
                else "nothing"
            )
            raise InputError(self.url, f"has nothing on {day}; it spans {held}.", "Choose a day that was run.")
        return Store(self.url, kept)


def open_store(url: str | os.PathLike[str]) -> Store[Partition]:
    """Open a store in a folder or on S3."""
    return open_store_as(Partition, url)


def open_store_as(partition_type: type[AnyPartition], url: str | os.PathLike[str]) -> Store[AnyPartition]:
    location = Location(url)
    if not location.is_store():
        raise InputError(
            url, "is not a store: there is nothing there.", "Check the path, or make one with contrail run."
        )
    return Store(location.url, [partition_type(location, pointer) for pointer in location.current()])
