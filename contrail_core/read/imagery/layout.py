"""Where the pixels of an image lie on the Earth."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pyproj

from contrail_core.base.geometry.geodesy import distance_km, wrap_longitude

_SAMPLES = 201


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
