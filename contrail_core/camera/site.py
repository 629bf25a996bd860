"""From a camera's site to points in the sky and back, on the curved Earth and through refracting air.

A direction is a unit vector (east, north, up) on a last axis, and always the apparent one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import ephem
import ephem.stars
import numpy as np
import pandas as pd

from contrail_core.base.errors import InputError
from contrail_core.base.geometry import atmosphere
from contrail_core.base.geometry.geodesy import (
    EARTH_RADIUS_KM,
    EQUATORIAL_RADIUS_M,
    POLAR_RADIUS_M,
    to_earth_centred_m,
    wrap_longitude,
)

REFRACTIVITY_K_HPA = 7.9e-5  # n - 1 = this * p / T, for green light in dry air
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_REFRACTION_ROUNDS = 4
_SOLAR_SYSTEM = ("Sun", "Moon", "Mercury", "Venus", "Mars", "Jupiter", "Saturn")
BODIES = {name.lower(): name for name in (*_SOLAR_SYSTEM, *ephem.stars.stars)}


def to_direction(azimuth_deg: Any, elevation_deg: Any) -> np.ndarray:
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    return np.stack([np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation)], -1)


def to_angles_deg(direction: np.ndarray) -> tuple[Any, Any]:
    """Azimuth, clockwise from north in [0, 360), and elevation. The vector may have any length."""
    east, north, up = direction[..., 0], direction[..., 1], direction[..., 2]
    return (np.degrees(np.arctan2(east, north)) + 360) % 360, np.degrees(np.arctan2(up, np.hypot(east, north)))


def separation_deg(first: np.ndarray, second: np.ndarray) -> Any:
    return np.degrees(2 * np.arcsin(np.minimum(np.linalg.norm(first - second, axis=-1) / 2, 1)))


@dataclass(frozen=True)
class Site:
    latitude: float
    longitude: float
    altitude_m: float

    def __post_init__(self) -> None:
        if not (abs(self.latitude) <= 90 and abs(self.longitude) <= 360 and -500 <= self.altitude_m <= 9000):
            raise ValueError("the site is not a place on the ground")

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            latitude, longitude, altitude_m = map(float, text.replace("\N{MINUS SIGN}", "-").split(","))
            return cls(latitude, longitude, altitude_m)
        except ValueError:
            cure = "Give latitude, longitude and metres above sea level, as in --site 43.07,-89.41,325."
            raise InputError(f"--site {text}", "is not a place on the ground.", cure) from None

    @cached_property
    def _position_m(self) -> np.ndarray:
        return to_earth_centred_m(self.longitude, self.latitude, self.altitude_m)

    @cached_property
    def _axes(self) -> np.ndarray:
        """East, north and up, as rows in Earth-centred coordinates."""
        lon, lat = np.radians([self.longitude, self.latitude])
        east = np.array([-np.sin(lon), np.cos(lon), 0])
        up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        return np.stack([east, np.cross(up, east), up])

    def offset_m(self, lon: Any, lat: Any, altitude_m: Any) -> np.ndarray:
        """The straight line to a point, as (east, north, up)."""
        return (to_earth_centred_m(*map(np.asarray, (lon, lat, altitude_m))) - self._position_m) @ self._axes.T

    def direction_to(self, lon: Any, lat: Any, altitude_m: Any) -> np.ndarray:
        """Where a point appears (Eqs. 27-29, on the ellipsoid and with refraction)."""
        offset_m = self.offset_m(lon, lat, altitude_m)
        azimuth_deg, elevation_deg = to_angles_deg(offset_m)
        lift_deg = refraction_deg(elevation_deg, np.linalg.norm(offset_m, axis=-1), self.altitude_m)
        return to_direction(azimuth_deg, elevation_deg + lift_deg)

    def position_at(self, direction: np.ndarray, altitude_m: Any) -> tuple[Any, Any]:
        """Longitude and latitude at which a line of sight has climbed to an altitude (Eqs. 25-26, likewise).

        NaN for a line of sight below the horizon, and for an altitude below the site.
        """
        azimuth_deg, apparent_deg = to_angles_deg(direction)
        altitude_m = np.where(np.greater(altitude_m, self.altitude_m) & (apparent_deg > -1e-6), altitude_m, np.nan)
        radii_m = altitude_m[..., None] + [EQUATORIAL_RADIUS_M, EQUATORIAL_RADIUS_M, POLAR_RADIUS_M]
        start, elevation_deg = self._position_m / radii_m, apparent_deg
        for _ in range(_REFRACTION_ROUNDS):
            ray = to_direction(azimuth_deg, elevation_deg) @ self._axes / radii_m
            a, b, c = (ray * ray).sum(-1), (ray * start).sum(-1), (start * start).sum(-1) - 1
            distance_m = (np.sqrt(np.maximum(b * b - a * c, 0)) - b) / a
            elevation_deg = apparent_deg - refraction_deg(elevation_deg, distance_m, self.altitude_m)
        x, y, z = np.moveaxis((start + distance_m[..., None] * ray) / radii_m, -1, 0)
        return wrap_longitude(np.degrees(np.arctan2(y, x))), np.degrees(np.arctan2(z, np.hypot(x, y)))


def refraction_deg(elevation_deg: Any, distance_m: Any, site_altitude_m: float) -> Any:
    """How much higher than the straight line an object at a finite distance appears, in the standard atmosphere.

    The ray's curvature, weighted by the share of the way that is still to go, is summed along the line.
    """
    elevation, distance_m = np.radians(elevation_deg)[..., None], np.asarray(distance_m)[..., None]
    share = (_NODES + 1) / 2
    level_m = distance_m * share * np.cos(elevation)
    rising_m = distance_m * share * np.sin(elevation) + EARTH_RADIUS_KM * 1000 + site_altitude_m
    height_m = np.maximum(np.hypot(level_m, rising_m) - EARTH_RADIUS_KM * 1000, -500)
    temperature_k = atmosphere.standard_temperature_k(height_m)
    refractivity = REFRACTIVITY_K_HPA * atmosphere.standard_pressure_hpa(height_m) / temperature_k
    # Blending the lapse rate over the tropopause keeps the result smooth for the fits.
    lapse_k_m = atmosphere.LAPSE_K_M * (1 - np.tanh((height_m - atmosphere.TROPOPAUSE_M) / 1000)) / 2
    thinning_per_m = (atmosphere.GRAVITY_M_S2 / atmosphere.DRY_AIR_GAS_CONSTANT_J_KG_K - lapse_k_m) / temperature_k
    curvature_per_m = refractivity * thinning_per_m * np.cos(elevation)
    return np.degrees((curvature_per_m * distance_m * (1 - share)) @ _WEIGHTS / 2)


def direction_of(target: str, time: pd.Timestamp, site: Site) -> np.ndarray:
    """Where one of BODIES appears, with the refraction of the standard atmosphere. PyEphem needs no download."""
    observer = ephem.Observer()
    observer.lat, observer.lon = np.radians([site.latitude, site.longitude])
    observer.elevation = site.altitude_m
    observer.pressure = atmosphere.standard_pressure_hpa(site.altitude_m)
    observer.temp = atmosphere.standard_temperature_k(site.altitude_m) - 273.15
    observer.date = time.round("us").to_pydatetime()
    name = BODIES[target]
    body = getattr(ephem, name)() if name in _SOLAR_SYSTEM else ephem.star(name)
    body.compute(observer)
    return to_direction(np.degrees(body.az), np.degrees(body.alt))
