"""Where a geostationary satellite sees something that is above the ground.

Results are NaN beyond the Earth's limb. A satellite longitude of NaN stands for a polar orbiter, whose
position is not kept; positions then stay as they are. Longitudes stay on the side of the antimeridian they came from.
"""

from typing import Any

import numpy as np

from contrail_core.geometry.geodesy import EQUATORIAL_RADIUS_M, POLAR_RADIUS_M, to_earth_centred_m, wrap_longitude

GEOSTATIONARY_HEIGHT_M = 35_786_023.0  # above the equator, as in the GOES-R product files


def apparent_position(lon: Any, lat: Any, height_m: Any, satellite_longitude: Any) -> tuple[Any, Any]:
    """The ground point against which an object at a geometric height above (lon, lat) is seen."""
    return _follow_ray(lon, lat, height_m, 0.0, satellite_longitude)


def true_position(lon: Any, lat: Any, height_m: Any, satellite_longitude: Any) -> tuple[Any, Any]:
    """The ground point under an object at a geometric height that is seen at (lon, lat)."""
    return _follow_ray(lon, lat, 0.0, height_m, satellite_longitude)


def cos_view_zenith(lon: Any, lat: Any, satellite_longitude: Any) -> Any:
    """Cosine of the satellite's angle from the zenith; negative where it is below the horizon."""
    sight = to_earth_centred_m(satellite_longitude, 0.0, GEOSTATIONARY_HEIGHT_M) - to_earth_centred_m(lon, lat)
    up = to_earth_centred_m(lon, lat, 1.0) - to_earth_centred_m(lon, lat)
    return (sight * up).sum(-1) / np.linalg.norm(sight, axis=-1)


def _follow_ray(lon: Any, lat: Any, from_height_m: Any, to_height_m: Any, satellite_longitude: Any) -> tuple[Any, Any]:
    """Cut the ray from the satellite through a point with the ellipsoid raised to another height."""
    lon, lat, from_height_m, to_height_m, satellite_longitude = (
        np.asarray(value, float) for value in (lon, lat, from_height_m, to_height_m, satellite_longitude)
    )
    equatorial_m, polar_m = EQUATORIAL_RADIUS_M + to_height_m, POLAR_RADIUS_M + to_height_m
    axes_m = np.stack([equatorial_m, equatorial_m, polar_m], axis=-1)
    satellite = to_earth_centred_m(satellite_longitude, 0.0, GEOSTATIONARY_HEIGHT_M) / axes_m
    ray = to_earth_centred_m(lon, lat, from_height_m) / axes_m - satellite
    a, b, c = (np.einsum("...i,...i", *pair) for pair in ((ray, ray), (ray, satellite), (satellite, satellite)))
    discriminant = b * b - a * (c - 1)
    # A point past the ray's closest approach to the Earth's centre is on the far side.
    in_sight = (discriminant >= 0) & (-b > a)
    reach = (-b - np.sqrt(np.where(in_sight, discriminant, np.nan))) / a
    x, y, z = np.moveaxis(satellite + reach[..., None] * ray, -1, 0)
    new_lon = lon + wrap_longitude(np.degrees(np.arctan2(y, x)) - lon)
    new_lat = np.degrees(np.arctan2(z * equatorial_m, np.hypot(x, y) * polar_m))
    polar_orbiter = np.isnan(satellite_longitude)
    return np.where(polar_orbiter, lon, new_lon), np.where(polar_orbiter, lat, new_lat)
