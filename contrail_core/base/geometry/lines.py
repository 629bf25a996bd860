"""Where a contrail's centre line ends, how long it is and which way it runs."""

import numpy as np
import shapely

from contrail_core.base.geometry.geodesy import bearing_deg, distance_km, wrap_longitude


def measure_lines(lines: np.ndarray) -> dict[str, np.ndarray]:
    """Those columns of DETECTIONS, for (lon, lat) lines whose longitudes do not jump at the antimeridian."""
    points, owner = shapely.get_coordinates(lines, return_index=True)
    steps_km = distance_km(*points[:-1].T, *points[1:].T) * (np.diff(owner) == 0)
    (lon1, lat1), (lon2, lat2) = (shapely.get_coordinates(shapely.get_point(lines, end)).T for end in (0, -1))
    return {
        "lon1": wrap_longitude(lon1),
        "lat1": lat1,
        "lon2": wrap_longitude(lon2),
        "lat2": lat2,
        "length_km": np.bincount(owner[1:], steps_km, len(lines)),
        "heading_deg": bearing_deg((lon1 + lon2) / 2, (lat1 + lat2) / 2, lon2, lat2) % 180,
        "centre_line": lines,
    }
