"""A scan as it was given, and as an image in its own pixels, which become a frame on the detection grid."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from contrail_core.base.frame import Band
from contrail_core.base.geometry.geodesy import distance_km, wrap_longitude
from contrail_core.base.geometry.parallax import GEOSTATIONARY_HEIGHT_M

CF_READER = "cf"
_SAMPLES = 201
# ABI scans in swaths of 254 rows. For a scan of about so many seconds: the rows of the full disk at which its swaths
# begin, and the seconds after its start at which their middles are seen (from NOAA's tables for GOES-16, mode 6).
_ABI_SWATHS = {
    (155, 160): (422 + np.array([0, 230, 484, 738, 992, 1246]), 3 + 30 * np.arange(6)),
    (565, 580): (np.append(0, np.linspace(162, 5238, 21).round()), np.array([2, 17, 27, 49, *range(78, 559, 30), 566])),
}
_ABI_TOP_RAD, _ABI_ROW_RAD = 0.151844, 56e-6


@dataclass(frozen=True)
class Scan:
    """Where one image is. It holds paths, or its own frame alone, so that it can be sent to a worker."""

    time: pd.Timestamp
    files: tuple[str, ...]  # paths, or the names under which `held` has objects
    index: int | None = None  # along the time axis of its first CF file
    reader: str = CF_READER  # or the name of a satpy reader
    series: str = ""  # satellite and sector
    held: Mapping[str, xr.Dataset] = field(default_factory=dict, compare=False, repr=False)
    channels_um: Mapping[str, float] = field(default_factory=dict, compare=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        # Sent as it is, a lazy frame would take along open files, or the whole series that it was cut from.
        return vars(self) | {"held": {name: it.compute(scheduler="synchronous") for name, it in self.held.items()}}


@dataclass(frozen=True)
class Raster:
    """Evenly spaced pixels in any coordinate system: (row, column) is centred at (x0 + column dx, y0 + row dy)."""

    crs_wkt: str
    x0: float
    y0: float
    dx: float
    dy: float
    height: int
    width: int

    def lonlat(self, rows: Any, columns: Any) -> tuple[np.ndarray, np.ndarray]:
        """NaN off the Earth."""
        x, y = np.broadcast_arrays(self.x0 + np.asarray(columns) * self.dx, self.y0 + np.asarray(rows) * self.dy)
        return _finite(*_transformer(self.crs_wkt).transform(x, y, direction="INVERSE"))

    def pixel(self, lon: Any, lat: Any) -> tuple[np.ndarray, np.ndarray]:
        """Fractional rows and columns; NaN where the projection cannot show the place."""
        transformer = _transformer(self.crs_wkt)
        x, y = _finite(*transformer.transform(lon, lat))
        if transformer.target_crs is not None and transformer.target_crs.is_geographic:
            middle = self.x0 + self.dx * self.width / 2
            x = middle + wrap_longitude(x - middle)
        return (y - self.y0) / self.dy, (x - self.x0) / self.dx

    @property
    def geostationary_origin(self) -> float | None:
        """The longitude that the image is seen from, if this is a satellite's own grid."""
        return _geostationary_origin(self.crs_wkt)

    def crop_rows(self, rows: slice) -> Self:
        return replace(self, y0=self.y0 + rows.start * self.dy, height=rows.stop - rows.start)


@dataclass(frozen=True, eq=False)
class Swath:
    """Pixels that each carry their own position."""

    lon: np.ndarray
    lat: np.ndarray
    geostationary_origin = None

    @property
    def height(self) -> int:
        return self.lon.shape[0]

    @property
    def width(self) -> int:
        return self.lon.shape[1]

    def lonlat(self, rows: Any, columns: Any) -> tuple[np.ndarray, np.ndarray]:
        return _finite(self.lon[rows, columns].astype(float), self.lat[rows, columns].astype(float))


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


def scanned_rows_s(layout: Raster | Swath, start_s: float, end_s: float) -> np.ndarray:
    """When each of a satellite's own rows was seen, where only the scan's start and end are told."""
    if isinstance(layout, Raster) and "Sweep X" in layout.crs_wkt:  # only ABI sweeps so
        y_rad = (layout.y0 + layout.dy * np.arange(layout.height)) / GEOSTATIONARY_HEIGHT_M
        rows = np.round((_ABI_TOP_RAD - y_rad) / _ABI_ROW_RAD)
        for (shortest_s, longest_s), (first_rows, seen_s) in _ABI_SWATHS.items():
            if shortest_s <= end_s - start_s <= longest_s and rows.min() >= first_rows[0]:
                return start_s + seen_s[first_rows.searchsorted(rows, "right") - 1]
    return np.linspace(start_s, end_s, layout.height)


def sample_pixels(layout: Raster | Swath) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns of a coarse lattice over the image, edges included."""
    rows, columns = (np.linspace(0, size - 1, min(size, _SAMPLES)).round() for size in (layout.height, layout.width))
    return rows.astype(int)[:, None], columns.astype(int)[None, :]


def pixel_size_km(layout: Raster | Swath) -> tuple[float, float]:
    """The median distance on the ground from one row to the next, and from one column to the next."""
    rows, columns = sample_pixels(layout)
    rows, columns = rows[:-1:4], columns[:, :-1:4]
    here = layout.lonlat(rows, columns)
    down, across = (distance_km(*here, *layout.lonlat(rows + i, columns + j)) for i, j in ((1, 0), (0, 1)))
    known = np.isfinite(down + across)
    return (float(np.median(down[known])), float(np.median(across[known]))) if known.any() else (np.inf, np.inf)


def _finite(x: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
    known = np.isfinite(x) & np.isfinite(y)
    return np.where(known, x, np.nan), np.where(known, y, np.nan)


@lru_cache(maxsize=16)
def _geostationary_origin(crs_wkt: str) -> float | None:
    if "Geostationary" not in crs_wkt:
        return None
    return float(pyproj.CRS(crs_wkt).to_cf()["longitude_of_projection_origin"])


@lru_cache(maxsize=16)
def _transformer(crs_wkt: str) -> pyproj.Transformer:
    crs = pyproj.CRS(crs_wkt)
    rotated_pole = crs.is_geographic and crs.is_derived
    return pyproj.Transformer.from_crs(crs.source_crs if rotated_pole else crs.geodetic_crs, crs, always_xy=True)
