"""Measure lines and polygons that were detected elsewhere, each on a flat map around its own middle."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import shapely

from contrail_core.geometry.geodesy import bearing_deg, displace, distance_km, offset_km, wrap_longitude

_NOMINAL_WIDTH_KM = 2.0  # one pixel: the outline of a line whose width is not given
_EDGE_SAMPLES = 120
_STRAIGHT_WITHIN_KM = 0.5


def make_continuous(shapes: np.ndarray) -> np.ndarray:
    """Keep each shape on its first point's side of the antimeridian."""
    coordinates, owner = shapely.get_coordinates(shapes, return_index=True)
    lon = coordinates[:, 0]
    first = wrap_longitude(lon[np.searchsorted(owner, owner)])
    coordinates[:, 0] = lon + 360 * np.round((first - lon) / 360)
    return shapely.set_coordinates(shapely.force_2d(shapes), coordinates)


def measure_shapes(shapes: np.ndarray, width_km: np.ndarray) -> pd.DataFrame:
    """The geometric columns of DETECTIONS. A polygon's width, where none is given, is its area over its length."""
    west, south, east, north = shapely.bounds(shapes).T
    origins = (west + east) / 2, (south + north) / 2

    def to_km(geometries: np.ndarray) -> np.ndarray:
        return _map_points(geometries, origins, offset_km)

    def to_degrees(geometries: np.ndarray) -> np.ndarray:
        return _map_points(geometries, origins, lambda east, north, lon, lat: displace(lon, lat, east, north))

    is_area = shapely.get_dimensions(shapes) == 2
    tangled = is_area & ~shapely.is_valid(shapes)
    shapes = shapes.copy()
    shapes[tangled] = shapely.make_valid(shapes[tangled], method="structure")
    lines = shapes.copy()
    in_parts = shapely.get_type_id(shapes) == shapely.GeometryType.MULTILINESTRING
    lines[in_parts] = shapely.line_merge(shapes[in_parts])
    to_fit = shapely.get_type_id(lines) != shapely.GeometryType.LINESTRING
    flat = to_km(shapes)
    fitted = flat.copy()
    fitted[to_fit] = [_fit_centre_line(shape) for shape in flat[to_fit]]
    lines = np.where(to_fit, to_degrees(fitted), lines)

    length_km = _length_km(lines)
    area_km2 = np.where(is_area, shapely.area(flat), length_km * width_km)
    width_km = np.where(np.isnan(width_km), area_km2 / length_km, width_km)
    half_width_km = np.nan_to_num(width_km, nan=_NOMINAL_WIDTH_KM) / 2
    ribbons = to_degrees(shapely.buffer(to_km(lines), half_width_km, cap_style="flat", join_style="mitre"))
    (lon1, lat1), (lon2, lat2) = (shapely.get_coordinates(shapely.get_point(lines, end)).T for end in (0, -1))
    middle_lon, middle_lat = (lon1 + lon2) / 2, (lat1 + lat2) / 2
    return pd.DataFrame(
        {
            "lon1": wrap_longitude(lon1),
            "lat1": lat1,
            "lon2": wrap_longitude(lon2),
            "lat2": lat2,
            "length_km": length_km,
            "width_km": width_km,
            "heading_deg": bearing_deg(middle_lon, middle_lat, lon2, lat2) % 180,
            "area_km2": area_km2,
            "centre_line": lines,
            "outline": np.where(is_area, shapes, ribbons),
        }
    )


def _map_points(shapes: np.ndarray, origins: tuple[Any, Any], move: Callable[..., tuple[Any, Any]]) -> np.ndarray:
    coordinates, owner = shapely.get_coordinates(shapes, return_index=True)
    moved = move(*coordinates.T, origins[0][owner], origins[1][owner])
    return shapely.set_coordinates(shapes.copy(), np.column_stack(moved))


def _length_km(lines: np.ndarray) -> np.ndarray:
    points, owner = shapely.get_coordinates(lines, return_index=True)
    steps_km = distance_km(*points[:-1].T, *points[1:].T) * (np.diff(owner) == 0)
    return np.bincount(owner[1:], steps_km, len(lines))


def _fit_centre_line(shape: Any) -> shapely.LineString:
    """A curve through points spread evenly over the edges, whose two sides pull on it equally."""
    edges = shape.boundary if shapely.get_dimensions(shape) == 2 else shape
    shares = (np.arange(_EDGE_SAMPLES) + 0.5) / _EDGE_SAMPLES
    points = shapely.get_coordinates(shapely.line_interpolate_point(edges, shares, normalized=True))
    middle = points.mean(0)
    axes = np.linalg.svd(points - middle, full_matrices=False)[2]
    axes *= 1 if axes[0, 0] >= 0 else -1
    along, across = axes @ (points - middle).T
    extent = (shapely.get_coordinates(shape) - middle) @ axes[0]
    is_long = np.ptp(extent) ** 2 > 6 * shapely.area(shape)
    curve = np.polynomial.Polynomial.fit(along, across, 3 if is_long else 0)
    stations = np.linspace(extent.min(), extent.max(), 9)
    line = shapely.linestrings(middle + np.column_stack([stations, curve(stations)]) @ axes)
    return shapely.simplify(line, _STRAIGHT_WITHIN_KM)
