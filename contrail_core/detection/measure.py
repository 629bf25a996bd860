"""From the pixels of a contrail to its row in the table of detections."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import ndimage

from contrail_core.columns import DETECTIONS, conform
from contrail_core.detection.interface import Instance
from contrail_core.frame import Frame
from contrail_core.geometry.geodesy import distance_km, offset_km, wrap_longitude
from contrail_core.geometry.grid import Grid

_SMOOTHING_PX = 4.0
_LINE_TOLERANCE_PX = 0.3
_OUTLINE_STEP_PX = 3


def detections_table(instances: Sequence[Instance], frame: Frame, origin: str) -> pd.DataFrame:
    """DETECTIONS, numbered in the order given."""
    rows = [
        measure_contrail(one.rows, one.columns, frame)
        | {"detection_id": f"{frame.time:%Y%m%dT%H%M%S}-{number:04d}", "score": one.score, "origin": origin}
        for number, one in enumerate(instances)
    ]
    return conform(pd.DataFrame(rows), DETECTIONS)


def measure_contrail(rows: np.ndarray, columns: np.ndarray, frame: Frame) -> dict[str, Any]:
    """The time, place and shape columns of DETECTIONS. The pixels may have gaps, and may bend up to a right angle."""
    line, outline, filled_share = _trace_shape(np.column_stack([rows, columns]).astype(float))
    lon, lat = frame.grid.lonlat(*np.concatenate([line, outline]).T)
    lonlat = np.column_stack([wrap_longitude(lon[0]) + wrap_longitude(lon - lon[0]), lat])
    line, outline = lonlat[: len(line)], lonlat[len(line) :]
    (lon1, lat1), (lon2, lat2) = line[0], line[-1]
    length_km = float(distance_km(*line[:-1].T, *line[1:].T).sum())
    area_km2 = len(rows) * pixel_area_km2(frame.grid, rows.mean(), columns.mean())
    east_km, north_km = offset_km(lon2, lat2, lon1, lat1)
    return {
        "time": frame.time + pd.Timedelta(seconds=round(float(frame.scan_offset_s[rows, columns].mean()))),
        "frame_time": frame.time,
        "lon1": lon1,
        "lat1": lat1,
        "lon2": wrap_longitude(lon2),
        "lat2": lat2,
        "length_km": length_km,
        "width_km": area_km2 / (length_km * filled_share),
        "heading_deg": np.degrees(np.arctan2(east_km, north_km)) % 180,
        "area_km2": area_km2,
        "satellite_longitude": frame.satellite_longitude,
        "centre_line": shapely.linestrings(line),
        "outline": shapely.polygons(outline),
    }


def pixel_area_km2(grid: Grid, row: float, column: float) -> float:
    """On the ground: only an equal-area map has pixels of one size."""
    lon, lat = grid.lonlat([row, row + 1, row], [column, column, column + 1])
    east_km, north_km = offset_km(lon[1:], lat[1:], lon[0], lat[0])
    return float(abs(east_km[0] * north_km[1] - east_km[1] * north_km[0]))


def footprint(seen: np.ndarray, grid: Grid, block_px: int = 8) -> Any:
    """The (lon, lat) area of the pixels that were seen, to the nearest block."""
    height, width = seen.shape
    block_px = min(block_px, max(min(seen.shape) // 32, 1))
    blocks = np.pad(seen[::block_px, ::block_px], ((0, 0), (1, 1)))
    rows, changes = np.nonzero(np.diff(blocks, axis=1))
    left, right = (np.minimum(side * block_px, width) for side in (changes[::2], changes[1::2]))
    top, bottom = (np.minimum((rows[::2] + extra) * block_px, height) for extra in (0, 1))
    area = shapely.union_all(shapely.box(left, top, right, bottom)).simplify(block_px).segmentize(64)
    middle_lon = grid.lonlat(height / 2, width / 2)[0]

    def to_lonlat(corners: np.ndarray) -> np.ndarray:
        lon, lat = grid.lonlat(corners[:, 1] - 0.5, corners[:, 0] - 0.5)
        return np.column_stack([middle_lon + wrap_longitude(lon - middle_lon), lat])

    return shapely.make_valid(shapely.transform(area, to_lonlat), method="structure", keep_collapsed=False)


def _trace_shape(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Centre line and outline in pixels, and the share of the length that is not a gap.

    Works in slices across the long axis: the line joins their smoothed middles, and the outline their extremes.
    """
    centre = pixels.mean(axis=0)
    offsets = pixels - centre
    (yy, xy), (_, xx) = offsets.T @ offsets
    angle = np.arctan2(2 * xy, xx - yy) / 2
    axes = np.array([[np.sin(angle), np.cos(angle)], [np.cos(angle), -np.sin(angle)]])
    along, across = axes @ offsets.T
    start, stop = along.min() - 0.5, along.max() + 0.5

    count = int(np.ceil((stop - start) / _OUTLINE_STEP_PX))
    edges = np.linspace(start, stop, count + 1)
    slices = ((along - start) / (edges[1] - edges[0])).astype(int)
    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(low, slices, across - 0.5)
    np.maximum.at(high, slices, across + 0.5)
    filled = np.isfinite(low)
    middles = (edges[:-1] + edges[1:]) / 2
    stations = np.concatenate([[start], middles[filled], [stop]])
    sides = [np.column_stack([stations, np.interp(stations, middles[filled], side[filled])]) for side in (low, high)]
    outline = np.concatenate([sides[0], sides[1][::-1]])

    mean_across = np.bincount(slices, across, count)[filled] / np.bincount(slices, minlength=count)[filled]
    middle = _smooth(np.interp(edges, middles[filled], mean_across))
    line = shapely.simplify(shapely.linestrings(edges, middle), _LINE_TOLERANCE_PX)
    steps = np.diff(np.sort(along))
    filled_share = 1 - (steps[steps > 2] - 1).sum() / (stop - start)
    return shapely.get_coordinates(line) @ axes + centre, outline @ axes + centre, float(filled_share)


def _smooth(values: np.ndarray) -> np.ndarray:
    return ndimage.gaussian_filter1d(values, _SMOOTHING_PX / _OUTLINE_STEP_PX, mode="nearest")
