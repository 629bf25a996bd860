"""Distances and directions on the Earth. Angles are in degrees, and arguments broadcast."""

from typing import Any

import numpy as np

EARTH_RADIUS_KM = 6371.0088  # IUGG mean radius
KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180
EQUATORIAL_RADIUS_M = 6_378_137.0  # WGS 84
POLAR_RADIUS_M = 6_356_752.314245
ECCENTRICITY_SQUARED = 1 - (POLAR_RADIUS_M / EQUATORIAL_RADIUS_M) ** 2


def wrap_longitude(lon: Any) -> Any:
    """Into [-180, 180). Values already inside come back exactly as they are."""
    return lon - 360 * np.floor((lon + 180) / 360)


def distance_km(lon1: Any, lat1: Any, lon2: Any, lat2: Any) -> Any:
    """Great-circle distance, by the haversine formula."""
    lat1, lat2, lon_step = np.radians(lat1), np.radians(lat2), np.radians(np.subtract(lon2, lon1))
    haversine = np.sin((lat2 - lat1) / 2) ** 2 + np.cos(lat1) * np.cos(lat2) * np.sin(lon_step / 2) ** 2
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def bearing_deg(lon1: Any, lat1: Any, lon2: Any, lat2: Any) -> Any:
    """Initial direction from the first point to the second, clockwise from north, in [0, 360)."""
    lat1, lat2, lon_step = np.radians(lat1), np.radians(lat2), np.radians(np.subtract(lon2, lon1))
    north = np.cos(lat1) * np.sin(lat2) - np.sin(lat1) * np.cos(lat2) * np.cos(lon_step)
    return np.degrees(np.arctan2(np.sin(lon_step) * np.cos(lat2), north)) % 360


def midpoint(lon1: Any, lat1: Any, lon2: Any, lat2: Any) -> tuple[Any, Any]:
    """Of a short line, which may cross the antimeridian. The longitude is counted on from `lon1`."""
    return lon1 + wrap_longitude(lon2 - lon1) / 2, (lat1 + lat2) / 2


def offset_km(lon: Any, lat: Any, origin_lon: Any, origin_lat: Any) -> tuple[Any, Any]:
    """East and north of a nearby origin, on a flat map that is true halfway between the two."""
    east_deg = wrap_longitude(lon - origin_lon) * np.cos(np.radians((lat + origin_lat) / 2))
    return east_deg * KM_PER_DEGREE, (lat - origin_lat) * KM_PER_DEGREE


def displace(lon: Any, lat: Any, east_km: Any, north_km: Any) -> tuple[Any, Any]:
    """The inverse of `offset_km`. Longitudes are not wrapped, so that lines stay continuous."""
    new_lat = lat + north_km / KM_PER_DEGREE
    return lon + east_km / (KM_PER_DEGREE * np.cos(np.radians((lat + new_lat) / 2))), new_lat


def to_earth_centred_m(lon: Any, lat: Any, height_m: Any = 0.0) -> np.ndarray:
    """Earth-centred, Earth-fixed coordinates, with x, y and z on a last axis."""
    lon, (from_axis_m, z_m) = np.radians(lon), to_meridian_plane_m(lat, height_m)
    return np.stack(np.broadcast_arrays(from_axis_m * np.cos(lon), from_axis_m * np.sin(lon), z_m), axis=-1)


def to_meridian_plane_m(lat: Any, height_m: Any) -> tuple[Any, Any]:
    """The distances from the Earth's axis and from the equator's plane."""
    lat = np.radians(lat)
    sine = np.sin(lat)
    normal_m = EQUATORIAL_RADIUS_M / np.sqrt(1 - ECCENTRICITY_SQUARED * sine**2)
    return (normal_m + height_m) * np.cos(lat), (normal_m * (1 - ECCENTRICITY_SQUARED) + height_m) * sine
