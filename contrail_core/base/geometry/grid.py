"""A regular grid on a map projection, north up."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal, Self

import numpy as np
import pyproj

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box


@dataclass(frozen=True)
class Grid:
    """Pixel (row, column) has its centre at (left_m + column * step_m, top_m - row * row_step_m)."""

    crs_wkt: str
    left_m: float
    top_m: float
    step_m: float
    height: int
    width: int
    aspect: float = 1.0  # row spacing over column spacing

    @classmethod
    def covering(cls, box: Box, step_m: float = 2000.0, projection: Literal["laea", "ortho"] = "laea") -> Self:
        """The smallest grid centred on the box that holds it: equal-area, or orthographic."""
        lon_0, lat_0 = (round(value, 2) for value in box.centre)
        crs_wkt = pyproj.CRS(proj=projection, lon_0=lon_0, lat_0=lat_0, datum="WGS84").to_wkt()
        lon, lat = np.meshgrid(box.west + np.linspace(0, box.width_deg, 65), np.linspace(box.south, box.north, 65))
        x_m, y_m = _projection(crs_wkt).transform(lon, lat)
        if not np.isfinite([x_m, y_m]).all():
            raise InputError(box, "is too large for one map.", "Split it into smaller regions with --bbox.")
        left, right = np.floor(x_m.min() / step_m), np.ceil(x_m.max() / step_m)
        bottom, top = np.floor(y_m.min() / step_m), np.ceil(y_m.max() / step_m)
        return cls(
            crs_wkt, float(left * step_m), float(top * step_m), step_m, int(top - bottom) + 1, int(right - left) + 1
        )

    @property
    def crs(self) -> pyproj.CRS:
        return pyproj.CRS(self.crs_wkt)

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def step_km(self) -> float:
        return self.step_m / 1000

    @property
    def row_step_m(self) -> float:
        return self.step_m * self.aspect

    @property
    def x_m(self) -> np.ndarray:
        return self.left_m + np.arange(self.width) * self.step_m

    @property
    def y_m(self) -> np.ndarray:
        return self.top_m - np.arange(self.height) * self.row_step_m

    @property
    def box(self) -> Box:
        rows, columns = np.meshgrid(np.linspace(0, self.height - 1, 65), np.linspace(0, self.width - 1, 65))
        return Box.around(*self.lonlat(rows, columns))

    def lonlat(self, rows: Any, columns: Any) -> tuple[Any, Any]:
        """Longitude and latitude of (fractional) pixels; infinite off the map."""
        x_m, y_m = self.left_m + np.asarray(columns) * self.step_m, self.top_m - np.asarray(rows) * self.row_step_m
        x_m, y_m = np.broadcast_arrays(x_m, y_m)
        return _projection(self.crs_wkt).transform(x_m, y_m, direction="INVERSE")

    def pixel(self, lon: Any, lat: Any) -> tuple[Any, Any]:
        """Fractional rows and columns of places."""
        x_m, y_m = _projection(self.crs_wkt).transform(lon, lat)
        return (self.top_m - y_m) / self.row_step_m, (x_m - self.left_m) / self.step_m

    def crop(self, rows: slice, columns: slice) -> Self:
        kept_rows, kept_columns = range(self.height)[rows], range(self.width)[columns]
        return replace(
            self,
            left_m=self.left_m + kept_columns.start * self.step_m,
            top_m=self.top_m - kept_rows.start * self.row_step_m,
            height=len(kept_rows),
            width=len(kept_columns),
        )


@lru_cache(maxsize=16)
def _projection(crs_wkt: str) -> pyproj.Transformer:
    crs = pyproj.CRS(crs_wkt)
    return pyproj.Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True)
