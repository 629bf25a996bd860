"""Append frames to a partition one at a time, so that memory does not grow with their number."""

import base64
from typing import Any

import numpy as np
import pandas as pd
import zarr

from contrail_core.frame import BLOCK_PX, PROBABILITY_STEPS, UNSEEN, FrameResult
from contrail_core.store.encoding import TIME_ENCODING, grid_to_dataset

_CHUNK_PX = 2048
PROBABILITY_ATTRIBUTES = {
    "long_name": "probability of contrail; 0.5 or more is contrail, missing is unseen",
    "units": "1",
    "grid_mapping": "crs",
    "scale_factor": 1 / PROBABILITY_STEPS,
    "_FillValue": UNSEEN,
}
_SPREAD_ATTRIBUTES = {
    "long_name": f"local standard deviation near 12 micrometres, over blocks of {BLOCK_PX} pixels",
    "units": "K",
}


def frame_row(frame: FrameResult) -> dict[str, Any]:
    """The frame's row in the `frames` table."""
    return {"frame_time": frame.time, "satellite_longitude": frame.satellite_longitude, "footprint": frame.footprint}


class MaskWriter:
    def __init__(self, store: Any, first: FrameResult) -> None:
        self.grid, self._store = first.grid, store
        self._rows: list[dict[str, Any]] = []
        self._probability = self._create(
            "masks/probability", first.grid.shape, "uint8", ("y", "x"), PROBABILITY_ATTRIBUTES
        )
        self._spread = self._create(
            "masks/background_spread_k",
            first.background_spread_k.shape,
            "float32",
            ("block_y", "block_x"),
            _SPREAD_ATTRIBUTES,
        )
        self._pictures = self._create("pictures/ash_jpeg", (), str, (), {"long_name": "ash colours, as JPEG in base64"})

    def append(self, frame: FrameResult) -> None:
        self._probability.append(frame.packed_probability[None])
        self._spread.append(frame.background_spread_k[None])
        self._pictures.append(np.array([base64.b64encode(frame.ash_jpeg).decode()], np.dtypes.StringDType()))
        self._rows.append(frame_row(frame))

    def frames(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows)

    def finish(self) -> None:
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
            chunks=(1, *(min(size, _CHUNK_PX) for size in shape)),
            dtype=dtype,
            dimension_names=("time", *dimensions),
            attributes=attributes,
            config={"write_empty_chunks": True},
        )
