"""Write a partition so that it appears whole or not at all."""

import errno
import os
import uuid
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
import zarr
from botocore.exceptions import BotoCoreError
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore

from contrail_core.base.columns import CODED_TABLES, conform, conform_keeping_own, empty, is_among
from contrail_core.base.errors import ContrailError, InputError
from contrail_core.base.files import NO_SPACE, PARTIAL_PREFIX
from contrail_core.base.frame import FrameResult
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.store import leases
from contrail_core.store.encoding import SCHEMAS, TIME_ENCODING, table_to_dataset
from contrail_core.store.layout import FORMAT_VERSION, Location, Pointer, window_name
from contrail_core.store.masks import MaskWriter
from contrail_core.store.partition import ROOT_TABLE, Partition
from contrail_core.store.provenance import provenance
from contrail_core.store.record import Record
from contrail_core.store.replacing import Holdings, check_replacing

_CHUNK_NUMBERS, _CHUNK_TEXTS = 1 << 18, 1 << 14
_SPACE_CURE = "Free some space and run again. The store's results are as they were."
_WRITING_CURE = "Check that you may write there and, for S3, that the bucket exists."


def check_writable(url: str | os.PathLike[str]) -> None:
    """Refuse, before any work, a place that is not our store or cannot be written to."""
    Location(url).is_store()
    try_writing(url)


def try_writing(url: str | os.PathLike[str]) -> None:
    """Write and remove a small file. Only that shows a full or read-only disk, or a bucket that may only be read."""
    location = Location(url)
    folder = location.root
    if location.is_local:
        folder = str(next(path for path in (Path(folder), *Path(folder).parents) if path.exists()))
    probe = f"{folder}/{PARTIAL_PREFIX}{uuid.uuid4().hex}"
    try:
        location.fs.pipe_file(probe, bytes(4096))
    except (OSError, BotoCoreError) as error:
        if isinstance(error, OSError) and error.errno in NO_SPACE:
            raise ContrailError(location.url, "is on a full disk.", _SPACE_CURE) from error
        raise InputError(location.url, f"cannot be written to ({error}).", _WRITING_CURE) from error
    finally:
        with suppress(OSError, BotoCoreError):
            location.fs.rm_file(probe)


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
        self.location, self.window, self.box, self.record = location, window, box, record.model_copy(deep=True)
        self.name = f"{window_name(window)}-{leases.new_owner()}"
        self.folder, self.pointer = self.name, Pointer(self.name, window, box)
        self.lease = leases.StoreLease(location, self.name)
        self._masks: MaskWriter | None = None
        self._written: list[str] = []
        # Zarr makes about ten requests for each file that it writes. Staged in memory, each costs S3 one, side by side.
        self._staged: dict[str, Any] = {}
        self._store = MemoryStore(self._staged)

    def add_frame(self, frame: FrameResult) -> None:
        """Keep a frame's mask and picture. Frames come in time order; their detections are written as a table."""
        self._masks = self._masks or MaskWriter(self._store, frame)
        self._masks.append(frame)
        self._send_chunks()
        self.record.simulated |= frame.simulated

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        schema = SCHEMAS[name]
        table = (
            conform_keeping_own(table, schema) if name == "flights" else conform(table, schema, name in CODED_TABLES)
        )
        self.write_dataset(name, table_to_dataset(self._with_unique_ids(table) if name == ROOT_TABLE else table, name))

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

    def commit(self, replace: bool) -> None:
        self.lease.require()
        self._complete()
        holdings = Holdings.of(self.window, self.box, Partition(self.location, self.pointer))
        # Asked again at the last moment, since another run may have published meanwhile.
        replaced = check_replacing(self.location.url, holdings, replace)
        self.pointer = Pointer(self.name, self.window, self.box, tuple(replaced))
        self.lease.require()
        self.location.write_group(("current", window_name(self.window)), self.pointer.attributes(), self.name)

    def close(self) -> None:
        """Give up the lease, and clear this draft if it did not become current."""
        if self.lease.is_taken:
            self.lease.release()
            with suppress(OSError, BotoCoreError):
                leases.sweep(self.location)

    def _complete(self) -> None:
        if self._masks and "frames" not in self._written:
            self.write_table("frames", self._masks.frames())
        if ROOT_TABLE not in self._written:
            self.write_table(ROOT_TABLE, empty(SCHEMAS[ROOT_TABLE]))
        if self._masks:
            self._masks.finish()
            seen_km2 = sum(self._masks.seen_km2) / len(self._masks.seen_km2)
            self.record.statistics["seen_share"] = round(min(seen_km2 / max(self.box.area_km2, 1), 1), 3)
        groups = [name for name in self._written if name != ROOT_TABLE] + (["masks", "pictures"] if self._masks else [])
        attributes = {
            **provenance(
                "Contrails seen from a satellite, and the flights behind them", [], self.window, [self.record]
            ),
            "format_version": FORMAT_VERSION,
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
        self._send(list(self._staged))
        if self.location.is_local:
            _flush_to_disk(Path(self.location.path("partitions", self.folder)))

    def _send_chunks(self) -> None:
        """The metadata stay, since they change until the partition is complete."""
        self._send([key for key in self._staged if not key.endswith("zarr.json")])

    def _send(self, keys: list[str]) -> None:
        if not self.lease.is_taken:
            self._begin()
        self.lease.keep()
        self.location.write_files(("partitions", self.folder), {key: self._staged.pop(key).to_bytes() for key in keys})

    def _begin(self) -> None:
        location = self.location
        self.lease.keep()
        location.mark_as_store(self.name)
        for group in ("partitions", "current"):
            if location.read_attributes(group) is None:
                location.write_group((group,), {}, self.name)
        leases.sweep(location)

    def _with_unique_ids(self, detections: pd.DataFrame) -> pd.DataFrame:
        """Ids that came with the detections are kept, unless another window of the store already uses them."""
        if not detections.origin.isin(("given", "seed")).any():
            return detections
        others = [it for it in self.location.current() if not self.window.overlaps(it.window)]
        for pointer in others:
            taken = Partition(self.location, pointer).table("detections", ["detection_id"]).detection_id
            if is_among(detections.detection_id, taken).any():
                prefix = f"{self.window.start:%Y%m%dT%H%M%S}-"
                self.record.ledger.warn(f"The store already has these detection ids, so they now start with {prefix}.")
                return detections.assign(detection_id=prefix + detections.detection_id)
        return detections


@contextmanager
def publish(
    url: str | os.PathLike[str], window: Window, box: Box, record: Record, replace: bool = False
) -> Iterator[Draft]:
    """What the block writes replaces the window in one step, if the block succeeds and `check_replacing` allows it."""
    draft = Draft(Location(url), window, box, record)
    with writing_to(url), closing(draft):
        yield draft
        draft.commit(replace)


@contextmanager
def writing_to(url: str | os.PathLike[str]) -> Iterator[None]:
    """Checks the place first, and gives the cure for what may go wrong with it later."""
    check_writable(url)
    try:
        yield
    except BotoCoreError as error:
        raise ContrailError(url, f"could not be written ({error}).", "Check the network, and run again.") from error
    except OSError as error:
        if error.errno in NO_SPACE:
            raise ContrailError(url, "could not be written, since the disk is full.", _SPACE_CURE) from error
        if isinstance(error, PermissionError) or error.errno in (errno.EROFS, errno.EFBIG, errno.EIO):
            raise ContrailError(url, f"could not be written ({error}).", _WRITING_CURE) from error
        raise


def _flush_to_disk(folder: Path) -> None:
    """Otherwise a power cut could keep the pointer and lose what it points to."""
    for path in filter(Path.is_file, folder.rglob("*")):
        with path.open("r+b") as file:
            os.fsync(file.fileno())
