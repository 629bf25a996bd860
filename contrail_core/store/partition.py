"""Read one partition: a result as it lies in a store."""

import base64
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from contrail_core.base.columns import COCIP_DEPTH, OF_COCIP, empty
from contrail_core.base.errors import InputError
from contrail_core.base.frame import FrameResult
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.settings import Settings
from contrail_core.store import migration
from contrail_core.store.encoding import LINES, SCHEMAS, dataset_to_table, unpack
from contrail_core.store.layout import COCIP_POINTER, Location, Pointer
from contrail_core.store.masks import StoredFrames
from contrail_core.store.record import Record

ROOT_TABLE = "detections"  # lies in the partition's own group; the other tables are groups inside it


class PartitionGoneError(InputError):
    @classmethod
    def at(cls, source: object) -> "PartitionGoneError":
        cause = "is missing: a rerun has just replaced this partition, or the store was copied only in part."
        return cls(source, cause, "Open the store again. If that does not help, run this window again.")


DAMAGE = (PartitionGoneError, FileNotFoundError, ValueError, RuntimeError)  # the last two are Zarr's, of spoilt files


class _EveryChunkRequired(WrapperStore):
    """Zarr reads a missing chunk as fill values. We write every chunk, so a missing one is an error."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = await super().get(key, prototype, byte_range)
        if content is None and "c" in key.split("/")[1:]:
            raise PartitionGoneError.at(f"{self._store}/{key}")
        return content


class Partition:
    """The contents of a stored `Result`. Each part is read when it is asked for."""

    def __init__(self, location: Location, pointer: Pointer) -> None:
        self.name, self.window, self.box = pointer.partition, pointer.window, pointer.box
        self.url = f"{location.url}/partitions/{self.name}"
        self.location = location

    @cached_property
    def record(self) -> Record:
        return migration.read_record(self._attributes, self)

    @cached_property
    def settings(self) -> Settings:
        return self.record.settings_used()

    @property
    def grid(self) -> Grid | None:
        return Grid(**self._attributes["grid"]) if self._attributes["grid"] else None

    @property
    def is_pruned(self) -> bool:
        return bool(self._attributes.get("pruned"))

    @cached_property
    def cocip(self) -> "Partition | None":
        """What CoCiP has added later: the table `cocip`, and further columns of the stretches and flights."""
        pointer = self.location.read_attributes("partitions", self.name, COCIP_POINTER)
        return Partition(self.location, Pointer(pointer["partition"], self.window, self.box)) if pointer else None

    @property
    def revision(self) -> str:
        return (self.cocip or self).name

    def has(self, name: str) -> bool:
        is_derived = name == LINES and migration.lacks_lines(self._attributes)
        is_added = name == "cocip" and self.cocip is not None
        return name == ROOT_TABLE or is_derived or is_added or name in self._attributes["groups"]

    def table(self, name: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        if name == LINES and migration.lacks_lines(self._attributes):
            return migration.lines_among(self.table(ROOT_TABLE), columns)
        dataset = self._with_cocip(name, columns)
        table = empty(SCHEMAS[name]) if dataset is None else dataset_to_table(dataset, name, columns)
        return table[list(columns)] if columns else table

    def detections_at(self, frame_time: pd.Timestamp | None) -> pd.DataFrame:
        """Of one frame. Parsing the geometries of all takes seconds."""
        dataset, rows = self._open(ROOT_TABLE), np.flatnonzero(self.array("frame_time", as_time=True) == frame_time)
        if dataset is None or not len(rows):
            return empty(SCHEMAS[ROOT_TABLE])
        return dataset_to_table(dataset.isel(dict.fromkeys(dataset.dims, rows)), ROOT_TABLE)

    def coded_stretches(self, columns: Sequence[str]) -> pd.DataFrame:
        stretches = self._with_cocip("stretches", columns)
        return self.table("stretches", columns) if stretches is None else unpack(stretches, columns)

    def earliest_stretch(self) -> pd.Timestamp:
        attributes = self.location.read_attributes("partitions", self.name, "stretches") or {}
        return pd.Timestamp(attributes.get("earliest"))

    def dataset(self, name: str) -> xr.Dataset | None:
        dataset = self._open(name)
        return None if dataset is None else dataset.load()

    def array(self, path: str, as_time: bool = False) -> Any:
        """One variable as it is stored, ten times as fast as through its group."""
        values = np.asarray(zarr.open_array(self._zarr_store(), path=path, mode="r", zarr_format=3)[...])
        return pd.DatetimeIndex(values.astype("datetime64[us]")).as_unit("ns") if as_time else values

    def frame_times(self) -> pd.DatetimeIndex:
        return self.array("frames/frame_time", as_time=True) if self.has("frames") else pd.DatetimeIndex([])

    def flown_km(self) -> np.ndarray | None:
        return self.array("flown/flown_km") if self.has("flown") else None

    @cached_property
    def images(self) -> Sequence[FrameResult]:
        self._require_images()
        masks, grid = self._open("masks", scaled=False), self.grid
        if masks is None or grid is None:
            return ()
        return StoredFrames(masks, grid, self.table("frames"), self.ash_jpeg, self.record.simulated)

    def masks(self) -> xr.Dataset | None:
        self._require_images()
        return self._open("masks", chunks={"time": 1, "y": -1, "x": -1})

    def ash_jpeg(self, index: int) -> bytes:
        self._require_images()
        return base64.b64decode(self._pictures[index : index + 1 or None][0])

    def _require_images(self) -> None:
        if self.is_pruned:
            cause = f"has no images for {self.window}, since contrail prune has dropped them; its tables are all there."
            cure = "Choose days that have images, or bring them back with contrail backfill --force."
            raise InputError(self.location.url, cause, cure)

    @cached_property
    def _pictures(self) -> Any:
        return zarr.open_array(self._zarr_store(), path="pictures/ash_jpeg", mode="r")

    @cached_property
    def _attributes(self) -> dict[str, Any]:
        attributes = self.location.read_attributes("partitions", self.name)
        if attributes is None:
            raise PartitionGoneError.at(self.url)
        return attributes

    def _with_cocip(self, name: str, columns: Sequence[str] | None) -> xr.Dataset | None:
        is_asked = name in ("cocip", "stretches", "flights") and (
            name == "cocip" or not columns or {*columns} & {*OF_COCIP, COCIP_DEPTH}
        )
        if not (is_asked and self.cocip and (added := self.cocip._open(name)) is not None):
            return self._open(name)
        own = None if name == "cocip" else self._open(name)
        return added if own is None else own.assign(added)

    def _open(self, name: str, chunks: dict[str, int] | None = None, scaled: bool = True) -> xr.Dataset | None:
        """A group as it is stored, lazily; None if the run made none. Unless `scaled`, packed numbers stay whole."""
        if not self.has(name):
            return None
        options: dict[str, Any] = {"consolidated": True, "decode_timedelta": False, "mask_and_scale": scaled}
        try:
            return xr.open_zarr(self._zarr_store(), None if name == ROOT_TABLE else name, chunks=chunks, **options)
        except FileNotFoundError:
            raise PartitionGoneError.at(self.url) from None

    def _zarr_store(self) -> Any:
        if self.location.is_local:
            return _EveryChunkRequired(LocalStore(self.location.path("partitions", self.name), read_only=True))
        return _EveryChunkRequired(FsspecStore.from_url(self.url, {"use_listings_cache": False}, read_only=True))
