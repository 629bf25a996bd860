"""Append frames to a partition and read them back one at a time, so that memory does not grow with their number."""

import base64
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from zarr.buffer import cpu
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore

from contrail_core.base.columns import DETECTIONS, empty
from contrail_core.base.frame import (
    BLOCK_PX,
    EVIDENCE_STEP,
    PROBABILITY_STEPS,
    UNSEEN,
    WINDOW_BLOCK_PX,
    WINDOW_STEP_K,
    FrameResult,
)
from contrail_core.base.geometry.grid import Grid
from contrail_core.store.encoding import TIME_ENCODING, grid_to_dataset

_PICTURES = "pictures/ash_jpeg"
PROBABILITY_ATTRIBUTES = {
    "long_name": "probability of contrail; 0.5 or more is contrail, missing is unseen",
    "units": "1",
    "grid_mapping": "crs",
    "scale_factor": 1 / PROBABILITY_STEPS,
    "_FillValue": UNSEEN,
}


class _StoredImage(NamedTuple):
    """How one of a frame's images is stored."""

    variable: str
    dtype: str
    dimensions: tuple[str, str]
    attributes: dict[str, Any]


# By their field in FrameResult.
_IMAGES = {
    "packed_probability": _StoredImage("probability", "uint8", ("y", "x"), PROBABILITY_ATTRIBUTES),
    "background_spread_k": _StoredImage(
        "background_spread_k",
        "float32",
        ("block_y", "block_x"),
        {"long_name": f"local standard deviation near 12 micrometres, over blocks of {BLOCK_PX} pixels", "units": "K"},
    ),
    "window_k": _StoredImage(
        "window_k",
        "float32",
        ("window_y", "window_x"),
        {"long_name": f"mean temperature near 11 micrometres, over blocks of {WINDOW_BLOCK_PX} pixels", "units": "K"},
    ),
    "packed_evidence": _StoredImage(
        "evidence",
        "int8",
        ("y", "x"),
        {
            "long_name": "signal of thin ice less its surroundings', in their standard deviations",
            "units": "1",
            "scale_factor": EVIDENCE_STEP,
        },
    ),
    "packed_window": _StoredImage(
        "window_departure_k",
        "int8",
        ("y", "x"),
        {"long_name": "temperature near 11 micrometres less window_k", "units": "K", "scale_factor": WINDOW_STEP_K},
    ),
}


def frame_row(frame: FrameResult) -> dict[str, Any]:
    """The frame's row in the `frames` table."""
    return {
        "frame_time": frame.time,
        "satellite_longitude": frame.satellite_longitude,
        "footprint": frame.footprint,
        "nadir_pixel_km": frame.nadir_pixel_km,
    }


class MaskWriter:
    """A frame is one chunk of each array."""

    def __init__(self, store: MemoryStore, first: FrameResult) -> None:
        self.grid, self._store = first.grid, store
        self.seen_km2: list[float] = []
        self._rows: list[dict[str, Any]] = []
        self._pictures = self._create(_PICTURES, (), str, (), {"long_name": "ash colours, as JPEG in base64"})
        self._images = {
            field: self._create(f"masks/{it.variable}", image.shape, it.dtype, it.dimensions, it.attributes)
            for field, it in _IMAGES.items()
            if (image := getattr(first, field)) is not None
        }

    def append(self, frame: FrameResult) -> None:
        self._pictures.append(np.array([base64.b64encode(frame.ash_jpeg).decode()], np.dtypes.StringDType()))
        assert frame.grid.shape == self.grid.shape
        for field, array in self._images.items():  # a frame that comes from a file is compressed already
            chunk = cpu.Buffer.from_bytes(frame.deflated(field, _IMAGES[field].dtype))
            self._store.set_sync(f"{array.path}/c/{len(self._rows)}/0/0", chunk)
        self.seen_km2.append(
            np.count_nonzero(frame.packed_probability != UNSEEN) * self.grid.step_km**2 * self.grid.aspect
        )
        self._rows.append(frame_row(frame))

    def frames(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows)

    def finish(self) -> None:
        for array in self._images.values():
            array.resize((len(self._rows), *array.shape[1:]))
        times = ("time", self.frames().frame_time.to_numpy("datetime64[ns]"), {"standard_name": "time"})
        coordinates = grid_to_dataset(self.grid).assign_coords(time=times)
        encoding = {"time": TIME_ENCODING}
        for group, dataset in (("masks", coordinates), ("pictures", coordinates[["time"]])):
            dataset.to_zarr(
                self._store, "a", group=group, encoding=encoding, consolidated=False, write_empty_chunks=True
            )

    def _create(
        self, name: str, shape: tuple[int, ...], dtype: Any, dimensions: tuple[str, ...], attributes: dict[str, Any]
    ) -> zarr.Array:
        return zarr.create_array(
            self._store,
            name=name,
            shape=(0, *shape),
            chunks=(1, *shape),
            compressors=ZstdCodec(level=1),
            dtype=dtype,
            dimension_names=("time", *dimensions),
            attributes=attributes,
            config={"write_empty_chunks": True},
        )


def masks_in_memory(images: Sequence[FrameResult]) -> xr.Dataset:
    """The dataset that a store would give. Its frames are kept compressed."""
    writer = MaskWriter(store := MemoryStore(), images[0])
    for image in images:
        writer.append(image)
    writer.finish()
    return xr.open_zarr(store, "masks", chunks={"time": 1, "y": -1, "x": -1}, consolidated=False)


@dataclass(frozen=True)
class StoredFrames(Sequence[FrameResult]):
    """A partition's frames in time order, each read when it is asked for. Images that were not stored are None."""

    masks: xr.Dataset  # as it is stored, not scaled
    grid: Grid
    frames: pd.DataFrame
    ash_jpeg: Callable[[int], bytes]
    simulated: bool = False
    numbers: range | None = None  # of a slice's frames in the partition

    @property
    def _numbers(self) -> range:
        return range(len(self)) if self.numbers is None else self.numbers

    def __len__(self) -> int:
        return self.masks.sizes["time"]

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return replace(self, masks=self.masks.isel(time=index), numbers=self._numbers[index])
        index = range(len(self))[index]
        masks = self.masks.isel(time=index)
        row = self.frames.iloc[(self.frames["frame_time"] - masks["time"].to_numpy()).abs().argmin()]
        images = {field: masks[it.variable].to_numpy() for field, it in _IMAGES.items() if it.variable in masks}
        return FrameResult(
            time=row["frame_time"],
            grid=self.grid,
            satellite_longitude=row["satellite_longitude"],
            footprint=row["footprint"],
            ash_jpeg=self.ash_jpeg(self._numbers[index]),
            detections=empty(DETECTIONS),
            simulated=self.simulated,
            nadir_pixel_km=row["nadir_pixel_km"],
            **images,
        )
