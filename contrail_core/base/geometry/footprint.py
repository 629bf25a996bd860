"""The ground that one pixel covers, which grows with the angle from which the satellite looks."""

from typing import Any, NamedTuple

import numpy as np

from contrail_core.base.geometry.geodesy import EQUATORIAL_RADIUS_M, bearing_deg
from contrail_core.base.geometry.parallax import GEOSTATIONARY_HEIGHT_M, cos_view_zenith

SHARP_PIXEL_KM = 2.0  # of the detection grid, and of ABI, AHI and FCI below the satellite
BLUR_PX = 1.5  # the width at which a sensor and the regridding show a hairline, in footprints
_LOWEST_COSINE = 0.1  # 84 degrees; keeps places at the limb and beyond it finite


class PixelFootprint(NamedTuple):
    """An ellipse whose axes are the distances between the sensor's samples. Each field is a number or an array."""

    short_km: Any
    long_km: Any
    towards_satellite_rad: Any  # the long axis, clockwise from north

    @property
    def size_km(self) -> Any:
        """The side of a square pixel of the same area."""
        return np.sqrt(self.short_km * self.long_km)

    def across_km(self, heading_rad: Any) -> Any:
        """Its extent across a line that runs in this direction, clockwise from north."""
        turn_rad = heading_rad - self.towards_satellite_rad
        return np.hypot(self.short_km * np.cos(turn_rad), self.long_km * np.sin(turn_rad))


def pixel_footprint(lon: Any, lat: Any, satellite_longitude: Any, nadir_pixel_km: Any) -> PixelFootprint:
    """At places as seen. It is never under SHARP_PIXEL_KM, which also stands for an unknown (NaN) pixel size.

    A polar orbiter, whose longitude is NaN, is taken to look straight down.
    """
    with np.errstate(invalid="ignore"):
        cosine = np.nan_to_num(cos_view_zenith(lon, lat, satellite_longitude), nan=1.0).clip(_LOWEST_COSINE, 1)
        towards_rad = np.nan_to_num(np.radians(bearing_deg(lon, lat, satellite_longitude, 0.0)))
    radius = EQUATORIAL_RADIUS_M / GEOSTATIONARY_HEIGHT_M
    distance = np.sqrt((1 + radius) ** 2 - radius**2 * (1 - cosine**2)) - radius * cosine  # in satellite's heights
    short_km = np.nan_to_num(nadir_pixel_km, nan=SHARP_PIXEL_KM) * distance
    return PixelFootprint(
        np.maximum(short_km, SHARP_PIXEL_KM), np.maximum(short_km / cosine, SHARP_PIXEL_KM), towards_rad
    )
