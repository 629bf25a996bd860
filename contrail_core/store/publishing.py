"""Write a partition so that it appears whole or not at all."""

import os
import time
import uuid
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
import zarr
from botocore.exceptions import BotoCoreError
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore

from contrail_core.base.columns import TABLES, conform, conform_keeping_own, empty, is_among
from contrail_core.base.cores import ahead
from contrail_core.base.errors import ContrailError, InputError
from contrail_core.base.files import PARTIAL_PREFIX
from contrail_core.base.frame import FrameResult
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.store import leases
from contrail_core.store.encoding import CONVENTIONS, TIME_ENCODING, table_to_dataset
from contrail_core.store.layout import (
    FORMAT_NAME,
    FORMAT_VERSION,
    LEASE_PREFIX,
    Location,
    Pointer,
    covers,
    window_name,
)
from contrail_core.store.masks import MaskWriter
from contrail_core.store.reading import ROOT_TABLE, Partition
from contrail_core.store.record import Record

_CHUNK_NUMBERS, _CHUNK_TEXTS = 1 << 18, 1 << 14
_WRITING_CURE = "Check that you may write there and, for S3, that the bucket exists."


def check_writable(
    url: str | os.PathLike[str], window: Window | None = None, box: Box | None = None, least_share: float = 0
) -> None:
    """Refuse, before any work, a place that is not our store or a result that would clash with what it holds.

    A region may replace another that it touches, if it has at least `least_share` of its size.
    """
    location = Location(url)
    if location.is_local:
        nearest = next(path for path in (Path(location.root), *Path(location.root).parents) if path.exists())
        if nearest != Path(location.root) and not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            raise InputError(
                url, f"cannot be made, since {nearest} is not a folder you may write to.", "Choose another."
            )
    if not location.is_store() or window is None:
        return
    for held in location.current():
        if not held.window.overlaps(window):
            continue
        if not covers(window, held.window):
            cause = f"already holds {held.window}, which {window} overlaps in part; contrails would be counted twice."
            raise InputError(url, cause, "Run a window that covers it whole, or write to another store.")
        if box is not None and not (box.overlaps(held.box) and _size(box) >= least_share * _size(held.box)):
            cause = f"already holds {held.window} for another region ({held.box}), which this run would replace."
            raise InputError(url, cause, "Give each region its own store.")


def try_writing(url: str | os.PathLike[str]) -> None:
    """Write and remove a small file, since only that shows a read-only disk or a bucket that may only be read."""
    location = Location(url)
    folder = location.root
    if location.is_local:
        folder = str(next(path for path in (Path(folder), *Path(folder).parents) if path.exists()))
    probe = f"{folder}/{PARTIAL_PREFIX}{uuid.uuid4().hex}"
    try:
        location.fs.pipe_file(probe, b"")
        location.fs.rm_file(probe)
    except (OSError, BotoCoreError) as error:
        raise InputError(location.url, f"cannot be written to ({error}).", _WRITING_CURE) from error


def _size(box: Box) -> float:
    return box.width_deg * (box.north - box.south)


def _encoding_of(variable: xr.Variable) -> dict[str, Any]:
    """Left to itself, Zarr cuts a day's tables into a thousand small files, and spends its time on those."""
    encoding: dict[str, Any] = {"compressors": [ZstdCodec(level=1)]}
    if variable.ndim == 1:
        encoding["chunks"] = (
            min(max(variable.size, 1), _CHUNK_TEXTS if variable.dtype.kind == "T" else _CHUNK_NUMBERS),
        )
    return encoding | (TIME_ENCODING if variable.dtype.kind == "M" else {})


class Draft:
    """A partition being written. The store is not touched until there is something to write."""

    def __init__(self, location: Location, window: Window, box: Box, record: Record) -> None:
        self.location, self.window, self.box, self.record = location, window, box, record
        self.name = leases.new_partition_name(window)
        self.pointer = Pointer(self.name, window, box)
        self._lease = location.path(LEASE_PREFIX + self.name)
        self._renewed_at: float | None = None
        self._masks: MaskWriter | None = None
        self._written: list[str] = []
        # Zarr makes about ten requests for each file that it writes. Staged in memory, each costs S3 one, side by side.
        self._staged: dict[str, Any] = {}
        self._store = MemoryStore(self._staged)
        self._flusher = ThreadPoolExecutor(1)  # waits for the disk while the next files are made
        self._flushes: list[Future[None]] = []

    def add_frame(self, frame: FrameResult) -> None:
        """Keep a frame's mask and picture. Frames come in time order; their detections are written as a table."""
        self._masks = self._masks or MaskWriter(self._store, frame)
        self._send(self._masks.append(frame))
        self.record.simulated |= frame.simulated

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        self.write_dataset(name, self._as_dataset(name, table))

    def write_tables(self, tables: Mapping[str, pd.DataFrame]) -> None:
        """Each is encoded while the one before is compressed and written."""
        for name, dataset in ahead((name, self._as_dataset(name, table)) for name, table in tables.items()):
            self.write_dataset(name, dataset)

    def write_dataset(self, name: str, dataset: xr.Dataset) -> None:
        encoding = {key: _encoding_of(variable) for key, variable in dataset.variables.items()}
        dataset.drop_encoding().to_zarr(
            self._store,
            group=None if name == ROOT_TABLE else name,
            mode="a",
            zarr_format=3,
            consolidated=False,
            encoding=encoding,
            write_empty_chunks=True,
        )
        self._written.append(name)
        self._send_chunks()

    def commit(self) -> None:
        if self._renewed_at is not None:
            self._require_lease()
        self._complete()
        check_writable(self.location.url, self.window, self.box)
        self._require_lease()
        self.location.write_group(("current", window_name(self.window)), self.pointer.attributes(), self.name)

    def release(self) -> None:
        """Give up the lease, and clear this draft if it did not become current."""
        self._flusher.shutdown(cancel_futures=True)
        if self._renewed_at is not None:
            with suppress(OSError, BotoCoreError):
                self.location.fs.rm_file(self._lease)
            with suppress(OSError, BotoCoreError):
                leases.sweep(self.location)

    def _as_dataset(self, name: str, table: pd.DataFrame) -> xr.Dataset:
        table = (conform_keeping_own if name == "flights" else conform)(table, TABLES[name])
        return table_to_dataset(self._with_unique_ids(table) if name == "detections" else table, name)

    def _complete(self) -> None:
        if self._masks and "frames" not in self._written:
            self.write_table("frames", self._masks.frames())
        if ROOT_TABLE not in self._written:
            self.write_table(ROOT_TABLE, empty(TABLES[ROOT_TABLE]))
        if self._masks:
            self._masks.finish()
        groups = [name for name in self._written if name != ROOT_TABLE] + (["masks", "pictures"] if self._masks else [])
        attributes = {
            **CONVENTIONS,
            "title": "Contrails seen from a satellite, and the flights behind them",
            "time_coverage_start": self.window.start.isoformat() + "Z",
            "time_coverage_end": self.window.end.isoformat() + "Z",
            "groups": groups,
            "grid": asdict(self._masks.grid) if self._masks else None,
            "record": self.record.as_attributes(),
        }
        zarr.open_group(self._store, mode="r+").update_attributes(attributes)
        with warnings.catch_warnings():
            # xarray looks for it first, and warns where it is absent.
            warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
            for group in (*groups, None):
                zarr.consolidate_metadata(self._store, path=group)
        self._send(self._unstage(list(self._staged)))
        for flush in self._flushes:
            flush.result()

    def _send_chunks(self) -> None:
        """The metadata stay, since they change until the partition is complete."""
        self._send(self._unstage([key for key in self._staged if not key.endswith("zarr.json")]))

    def _unstage(self, keys: list[str]) -> dict[str, bytes]:
        return {key: self._staged.pop(key).to_bytes() for key in keys}

    def _send(self, files: dict[str, bytes]) -> None:
        if self._renewed_at is None:
            self._begin()
        elif time.monotonic() - self._renewed_at > leases.RENEW_AFTER_S:
            self._require_lease()
            self._renew_lease()
        self.location.write_files(("partitions", self.name), files)
        if self.location.is_local:
            folder = Path(self.location.path("partitions", self.name))
            self._flushes.append(self._flusher.submit(_flush_to_disk, [folder / name for name in files]))

    def _begin(self) -> None:
        location = self.location
        try:
            if location.is_local:
                Path(location.root).mkdir(parents=True, exist_ok=True)
            self._renew_lease()
        except (PermissionError, FileNotFoundError) as error:
            raise InputError(location.url, f"cannot be written to ({error}).", _WRITING_CURE) from error
        # An earlier release would misread what is about to be written, so an older store's version is raised.
        if not location.is_store() or (location.read_attributes() or {})["format_version"] < FORMAT_VERSION:
            location.write_group((), {"format": FORMAT_NAME, "format_version": FORMAT_VERSION}, self.name)
        for group in ("partitions", "current"):
            if location.read_attributes(group) is None:
                location.write_group((group,), {}, self.name)
        leases.sweep(location)

    def _renew_lease(self) -> None:
        self._renewed_at = time.monotonic()
        self.location.fs.pipe_file(self._lease, b"")

    def _require_lease(self) -> None:
        if not self.location.fs.exists(self._lease):
            raise ContrailError(
                self.location.url, "this run stalled so long that another cleared its work.", "Run again."
            )

    def _with_unique_ids(self, detections: pd.DataFrame) -> pd.DataFrame:
        """Ids that came with the detections are kept, unless another window of the store already uses them."""
        if not detections.origin.isin(("given", "seed")).any():
            return detections
        others = [it for it in self.location.current() if not covers(self.window, it.window)]
        for pointer in others:
            taken = Partition(self.location, pointer).table("detections", ["detection_id"]).detection_id
            if is_among(detections.detection_id, taken).any():
                prefix = f"{self.window.start:%Y%m%dT%H%M%S}-"
                self.record.ledger.warn(f"The store already has these detection ids, so they now start with {prefix}.")
                return detections.assign(detection_id=prefix + detections.detection_id)
        return detections


@contextmanager
def publish(url: str | os.PathLike[str], window: Window, box: Box, record: Record) -> Iterator[Draft]:
    """What the block writes replaces the window in one step, if the block succeeds. The record is read then."""
    check_writable(url, window, box)
    draft = Draft(Location(url), window, box, record)
    try:
        yield draft
        draft.commit()
    except BotoCoreError as error:
        raise ContrailError(url, f"could not be written ({error}).", "Check the network, and run again.") from error
    finally:
        draft.release()


def _flush_to_disk(files: list[Path]) -> None:
    """Otherwise a power cut could keep the pointer and lose what it points to."""
    for path in files:
        with path.open("r+b") as file:
            os.fsync(file.fileno())
