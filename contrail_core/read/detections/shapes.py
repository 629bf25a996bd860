"""Measure lines and polygons that were detected elsewhere, each on a flat map around its own middle."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import shapely

from contrail_core.base.geometry.geodesy import displace, offset_km, wrap_longitude
from contrail_core.base.geometry.lines import measure_lines

_NOMINAL_WIDTH_KM = 2.0  # one pixel: the outline of a line whose width is not given
_EDGE_SAMPLES = 120
_STRAIGHT_WITHIN_KM = 0.5
_BEND_SHARE = 0.05  # of its length, by which the pieces of one contrail may leave a straight line
_FILLED_SHARES = (0.6, 1.15)  # of its length that the pieces cover: less is two contrails in line, more side by side


def make_continuous(shapes: np.ndarray) -> np.ndarray:
    """Keep each shape on its first point's side of the antimeridian."""
    coordinates, owner = shapely.get_coordinates(shapes, return_index=True)
    lon = coordinates[:, 0]
    first = wrap_longitude(lon[np.searchsorted(owner, owner)])
    coordinates[:, 0] = lon + 360 * np.round((first - lon) / 360)
    return shapely.set_coordinates(shapely.force_2d(shapes), coordinates)


def split_into_contrails(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One shape for each contrail, and the number of the continuous shape that it came from.

    The parts of a shape stay together only where they are the pieces of one broken line.
    """
    contrails = [[shape] for shape in shapes]
    for number in np.flatnonzero(shapely.get_type_id(shapes) >= shapely.GeometryType.MULTILINESTRING):
        parts = shapely.get_parts(shapely.get_parts(shapes[number]))
        lines, areas = (parts[shapely.get_dimensions(parts) == dimensions] for dimensions in (1, 2))
        pieces = np.array([*_merge_lines(lines), *_merge_areas(areas)])
        if len(pieces) > 1 and not (len(lines) and len(areas)) and _lie_on_one_line(pieces):
            pieces = np.array([shapely.multipolygons(pieces) if len(areas) else shapely.multilinestrings(pieces)])
        contrails[number] = list(pieces)
    owners = np.repeat(np.arange(len(shapes)), list(map(len, contrails)))
    return np.array([shape for group in contrails for shape in group], object), owners


def lines_between(ends: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """Lines between given ends (lon1, lat1, lon2, lat2) that bend as the curves do."""
    lines = make_continuous(shapely.linestrings(ends.reshape(-1, 2, 2)))
    for number, curve in enumerate(curves):
        start, end = shapely.get_coordinates(lines[number])
        inner = shapely.get_coordinates(curve)[1:-1]
        inner[:, 0] = start[0] + wrap_longitude(inner[:, 0] - start[0])
        along = (inner - start) @ (end - start) / np.sum((end - start) ** 2)
        between = [inner[index] for index in np.argsort(along) if 0 < along[index] < 1]
        lines[number] = shapely.LineString([start, *between, end])
    return lines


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

    of_lines = measure_lines(lines)
    length_km = of_lines["length_km"]
    area_km2 = np.where(is_area, shapely.area(flat), length_km * width_km)
    width_km = np.where(np.isnan(width_km), area_km2 / length_km, width_km)
    half_width_km = np.nan_to_num(width_km, nan=_NOMINAL_WIDTH_KM) / 2
    ribbons = to_degrees(shapely.buffer(to_km(lines), half_width_km, cap_style="flat", join_style="mitre"))
    outline = np.where(is_area, shapes, ribbons)
    return pd.DataFrame(of_lines | {"width_km": width_km, "area_km2": area_km2, "outline": outline})


def _merge_lines(lines: np.ndarray) -> np.ndarray:
    lines = lines[shapely.length(lines) > 0]
    if not len(lines):
        return lines
    merged = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(lines)))
    return lines if len(merged) == len(lines) else merged


def _merge_areas(areas: np.ndarray) -> np.ndarray:
    """Join only what was cut at the antimeridian, since the outlines of two contrails may overlap."""
    west, _, east, _ = shapely.bounds(areas).T
    is_cut = (np.abs(west) == 180) | (np.abs(east) == 180)
    joined = shapely.get_parts(shapely.union_all(shapely.make_valid(areas[is_cut], method="structure")))
    return np.append(areas[~is_cut], joined)


def _lie_on_one_line(pieces: np.ndarray) -> bool:
    points, owner = shapely.get_coordinates(pieces, return_index=True)
    flat = np.column_stack(offset_km(*points.T, *points.mean(0)))
    along, across = np.linalg.svd(flat - flat.mean(0), full_matrices=False)[2] @ flat.T
    spans = pd.Series(along).groupby(owner).agg(np.ptp)
    offsets = pd.Series(across).groupby(owner).agg(lambda values: (values.min() + values.max()) / 2)
    widths = pd.Series(across).groupby(owner).agg(np.ptp)
    length_km = np.ptp(along)
    is_in_line = np.ptp(offsets) < _NOMINAL_WIDTH_KM + _BEND_SHARE * length_km and (widths < spans / 2).all()
    return bool(is_in_line and _FILLED_SHARES[0] < spans.sum() / length_km < _FILLED_SHARES[1])


def _map_points(shapes: np.ndarray, origins: tuple[Any, Any], move: Callable[..., tuple[Any, Any]]) -> np.ndarray:
    coordinates, owner = shapely.get_coordinates(shapes, return_index=True)
    moved = move(*coordinates.T, origins[0][owner], origins[1][owner])
    return shapely.set_coordinates(shapes.copy(), np.column_stack(moved))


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
