"""Lines on the map's plane, whose coordinates are a grid's fractional columns and rows."""

import numpy as np
import pandas as pd
import shapely

from contrail_core.base.geometry.geodesy import wrap_longitude
from contrail_core.base.geometry.grid import Grid
from contrail_core.maps.coastlines import borders, coastlines

# Okabe and Ito's colours for the colour-blind, without the blues, which are lost in the ash picture.
FLIGHT_COLOURS = ("#f0e442", "#e69f00", "#d55e00", "#cc79a7", "#009e73")
UNATTRIBUTED_COLOUR = "#ffffff"
BACKDROP_COLOUR = "#22303f"
_GRATICULE_STEPS_DEG = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30)


def to_plane(geometries: np.ndarray, grid: Grid) -> np.ndarray:
    """One line for each (lon, lat) geometry: of an area the rim of its largest part. A third coordinate is kept.

    The result is None for a geometry that is missing or leaves the projection.
    """
    lines = np.array(geometries, object)
    in_parts = np.flatnonzero(shapely.get_type_id(lines) >= shapely.GeometryType.MULTIPOINT)
    parts, owner = shapely.get_parts(lines[in_parts], return_index=True)
    by_size = np.lexsort((shapely.length(parts), owner))
    lines[in_parts] = None
    lines[in_parts[owner[by_size]]] = parts[by_size]
    is_area = shapely.get_dimensions(lines) == 2
    lines[is_area] = shapely.get_exterior_ring(lines[is_area])
    points, index = shapely.get_coordinates(lines, include_z=bool(shapely.has_z(lines).any()), return_index=True)
    points[:, 1], points[:, 0] = grid.pixel(points[:, 0], points[:, 1])
    usable = np.bincount(index, minlength=len(lines)) >= 2
    usable[index[~np.isfinite(points).all(axis=1)]] = False
    projected = np.full(len(lines), None, object)
    if usable.any():
        shapely.linestrings(points[usable[index]], indices=index[usable[index]], out=projected)
    return projected


def sighting_lines(detections: pd.DataFrame, grid: Grid) -> np.ndarray:
    """Centre lines; where a detection has none, the line between its ends."""
    lines = detections.centre_line.to_numpy(object, copy=True)
    missing = shapely.is_missing(lines)
    ends = detections[["lon1", "lat1", "lon2", "lat2"]][missing].fillna(np.inf).to_numpy()
    lines[missing] = shapely.linestrings(ends.reshape(-1, 2, 2))
    return to_plane(lines, grid)


def colour_numbers(detections: pd.DataFrame, grid: Grid) -> pd.Series:
    """A place in FLIGHT_COLOURS by `flight_id`. Flights take turns from west to east, so that neighbours differ."""
    named = detections.loc[detections.flight_id != "", ["flight_id", "lon1", "lat1"]]
    _, columns = grid.pixel(named.lon1.to_numpy(), named.lat1.to_numpy())
    order = pd.Series(columns).groupby(named.flight_id.to_numpy()).mean().sort_values().index
    return pd.Series(np.arange(len(order)) % len(FLIGHT_COLOURS), order)


def base_map(grid: Grid, margin: float = 0.0) -> dict[str, np.ndarray]:
    """`coastlines` and `borders`, over the grid and a margin that is a share of its longer side."""
    margin_px = margin * max(grid.shape)
    box = grid.box.widened(margin_px * grid.step_km * 1.5 + 10)
    frame = (-0.5 - margin_px, -0.5 - margin_px, grid.width + margin_px, grid.height + margin_px)
    layers = {}
    for source in (coastlines, borders):
        lines = to_plane(np.array([shapely.linestrings(points) for points in source(box)], object), grid)
        clipped = shapely.get_parts(shapely.clip_by_rect(lines, *frame))
        layers[source.__name__] = shapely.simplify(clipped, max(grid.shape) / 6000)
    return layers


def graticule(grid: Grid) -> dict[str, np.ndarray]:
    """About five meridians and parallels over the grid, by label, each as points from south or west onwards."""
    box = grid.box
    step = next((it for it in _GRATICULE_STEPS_DEG if box.width_deg / it < 10), _GRATICULE_STEPS_DEG[-1])
    east = box.west + box.width_deg
    lons, lats = np.linspace(box.west, east, 100), np.linspace(box.south, box.north, 100)
    lines = {}
    for lon in np.arange(np.ceil(box.west / step), east / step) * step:
        lines[name_degrees(wrap_longitude(lon), "EW")] = shapely.linestrings(np.full_like(lats, lon), lats)
    for lat in np.arange(np.ceil(box.south / step), box.north / step) * step:
        lines[name_degrees(lat, "NS")] = shapely.linestrings(lons, np.full_like(lons, lat))
    projected = to_plane(np.array(list(lines.values()), object), grid)
    clipped = shapely.clip_by_rect(projected, -0.5, -0.5, grid.width - 0.5, grid.height - 0.5)
    longest = (max(shapely.get_parts(line), key=shapely.length, default=None) for line in clipped)
    return {label: shapely.get_coordinates(line) for label, line in zip(lines, longest, strict=True) if line}


def name_degrees(degrees: float, sides: str) -> str:
    return f"{abs(degrees):g}°{sides[int(degrees < 0)]}"
