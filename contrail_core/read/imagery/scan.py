"""A scan as it was given, and the same scan in memory before it is put on the detection grid."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.frame import Band
from contrail_core.read.imagery.layout import Raster, Swath

CF_READER = "cf"


@dataclass(frozen=True, eq=False)
class HeldFrame:
    """One frame of a dataset that was given in memory."""

    dataset: xr.Dataset

    def __reduce__(self) -> tuple[Any, ...]:
        # Sent as it is, a lazy frame would take along open files, or the whole series that it was cut from.
        return HeldFrame, (self.dataset.compute(scheduler="synchronous"),)


@dataclass(frozen=True)
class Scan:
    """Where one image is. It holds paths, or its own frame alone, so that it can be sent to a worker."""

    time: pd.Timestamp
    files: tuple[str, ...]  # paths, or the names under which `held` has objects
    index: int | None = None  # along the time axis of a CF file
    reader: str = CF_READER  # or the name of a satpy reader
    series: str = ""  # satellite and sector
    held: Mapping[str, HeldFrame] = field(default_factory=dict, compare=False, repr=False)


class ChannelSource(NamedTuple):
    """Where a band of an image came from."""

    file: str
    name: str
    blanking_flags: tuple[int, ...] = ()  # ABI's quality flags, where they left no pixel of the band


@dataclass(frozen=True)
class Image:
    """Brightness temperatures in the sensor's own rows and columns."""

    kelvin: dict[Band, np.ndarray]
    layout: Raster | Swath
    row_offset_s: np.ndarray  # when each row was scanned, after the scan's time
    satellite_longitude: float  # NaN for a polar orbiter
    sensor: str
    simulated: bool = False
    view_zenith_deg: np.ndarray | None = None
    in_scan_rows: bool = False  # false where the rows may be those of a map
    rows_per_sweep: int | None = None  # the detectors that a swath's mirror sweeps side by side
    sources: Mapping[Band, ChannelSource] = field(default_factory=dict)
