"""Where a geostationary satellite sees something that is above the ground.

Results are NaN beyond the Earth's limb. A satellite longitude of NaN stands for a polar orbiter, whose
position is not kept; positions then stay as they are. Longitudes stay on the side of the antimeridian they came from.
"""

from typing import Any

import numpy as np

from contrail_core.base.geometry.geodesy import (
    EQUATORIAL_RADIUS_M,
    POLAR_RADIUS_M,
    to_earth_centred_m,
    to_meridian_plane_m,
    wrap_longitude,
)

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
    # In axes that point to the satellite, east and north, and in which the raised ellipsoid is a sphere of radius 1.
    from_axis_m, z_m = to_meridian_plane_m(lat, from_height_m)
    from_axis, east_rad = from_axis_m / equatorial_m, np.radians(lon - satellite_longitude)
    satellite = (EQUATORIAL_RADIUS_M + GEOSTATIONARY_HEIGHT_M) / equatorial_m
    x, y, z = from_axis * np.cos(east_rad) - satellite, from_axis * np.sin(east_rad), z_m / polar_m
    a, b = x * x + y * y + z * z, -x * satellite
    discriminant = b * b - a * (satellite * satellite - 1)
    # A point past the ray's closest approach to the Earth's centre is on the far side.
    reach = (b - np.sqrt(np.where((discriminant >= 0) & (b > a), discriminant, np.nan))) / a
    x, y, z = satellite + reach * x, reach * y, reach * z
    new_lon = lon + wrap_longitude(np.degrees(np.arctan(y / x) - east_rad))
    new_lat = np.degrees(np.arctan(z * equatorial_m / (np.sqrt(x * x + y * y) * polar_m)))
    polar_orbiter = np.isnan(satellite_longitude)
    return np.where(polar_orbiter, lon, new_lon), np.where(polar_orbiter, lat, new_lat)
