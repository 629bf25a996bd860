"""From the pixels of contrails to their rows in the table of detections. A frame's contrails are measured at once."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from contrail_core.base.columns import DETECTIONS, conform, empty
from contrail_core.base.frame import Frame
from contrail_core.base.geometry.geodesy import offset_km, wrap_longitude
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.geometry.lines import measure_lines
from contrail_core.detection.interface import Instance

_SLICE_PX = 3
_SMOOTHING = {-2: 1 / 9, -1: 2 / 9, 0: 3 / 9, 1: 2 / 9, 2: 1 / 9}  # the weights of neighbouring slices
_LINE_TOLERANCE_PX = 0.3


class _Shapes(NamedTuple):
    """One of each for each contrail, in rows and columns."""

    centre: np.ndarray
    line: np.ndarray
    outline: np.ndarray
    filled_share: np.ndarray  # of the length; the rest is gaps


def detections_table(instances: Sequence[Instance], frame: Frame, origin: str) -> pd.DataFrame:
    """DETECTIONS, numbered in the order given."""
    if not instances:
        return empty(DETECTIONS)
    prefix = f"{frame.time:%Y%m%dT%H%M%S}"
    names = {"detection_id": [f"{prefix}-{number:04d}" for number in range(len(instances))], "origin": origin}
    columns = _measure(instances, frame) | names | {"score": [one.score for one in instances]}
    return conform(pd.DataFrame(columns), DETECTIONS)


def measure_contrail(rows: np.ndarray, columns: np.ndarray, frame: Frame) -> dict[str, Any]:
    """The time, place and shape columns of DETECTIONS. The pixels may have gaps, and may bend up to a right angle."""
    return {name: values[0] for name, values in _measure([Instance(rows, columns, np.nan)], frame).items()}


def pixel_area_km2(grid: Grid, rows: Any, columns: Any) -> Any:
    """On the ground: only an equal-area map has pixels of one size."""
    lon, lat = grid.lonlat([rows, rows + 1, rows], [columns, columns, columns + 1])
    east_km, north_km = offset_km(lon[1:], lat[1:], lon[0], lat[0])
    return np.abs(east_km[0] * north_km[1] - east_km[1] * north_km[0])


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


def _measure(instances: Sequence[Instance], frame: Frame) -> dict[str, Any]:
    sizes = np.array([len(one.rows) for one in instances])
    owner = np.repeat(np.arange(len(sizes)), sizes)
    rows, columns = np.concatenate([one.rows for one in instances]), np.concatenate([one.columns for one in instances])
    shapes = _trace_shapes(rows, columns, owner)
    first_lon = wrap_longitude(frame.grid.lonlat(*shapely.get_coordinates(shapely.get_point(shapes.line, 0)).T)[0])
    line, outline = (_on_the_map(drawn, frame.grid, first_lon) for drawn in (shapes.line, shapes.outline))

    of_lines = measure_lines(line)
    area_km2 = sizes * pixel_area_km2(frame.grid, *shapes.centre.T)
    offset_s = np.bincount(owner, frame.scan_offset_s[rows, columns]) / sizes
    return of_lines | {
        "time": frame.time + pd.to_timedelta(offset_s.round(), unit="s"),
        "frame_time": [frame.time] * len(sizes),
        "width_km": area_km2 / (of_lines["length_km"] * shapes.filled_share),
        "area_km2": area_km2,
        "satellite_longitude": [frame.satellite_longitude] * len(sizes),
        "outline": outline,
    }


def _on_the_map(drawn: np.ndarray, grid: Grid, near_lon: np.ndarray) -> np.ndarray:
    pixels, which = shapely.get_coordinates(drawn, return_index=True)
    lon, lat = grid.lonlat(*pixels.T)
    lon = near_lon[which] + wrap_longitude(lon - near_lon[which])
    return shapely.set_coordinates(drawn.copy(), np.column_stack([lon, lat]))


def _trace_shapes(rows: np.ndarray, columns: np.ndarray, owner: np.ndarray) -> _Shapes:
    """Cut each contrail into slices across its long axis: the line joins their middles, the outline their extremes."""
    centre, axes = principal_axes(rows, columns, owner)
    along, across = np.einsum("pij,pj->ip", axes[owner], np.column_stack([rows, columns]) - centre[owner])
    first_pixel = np.flatnonzero(np.diff(owner, prepend=-1))
    start, stop = np.minimum.reduceat(along, first_pixel) - 0.5, np.maximum.reduceat(along, first_pixel) + 0.5

    # Slices that hold no pixel are passed over, so that a gap is bridged by a straight line.
    steps = ((along - start[owner]) // _SLICE_PX).astype(np.int64)
    _, sample, in_slice, size = np.unique_all(owner << 32 | steps)
    contrail = owner[sample]
    distance, middle = np.bincount(in_slice, along) / size, np.bincount(in_slice, across) / size
    low, high = np.full(len(size), np.inf), np.full(len(size), -np.inf)
    np.minimum.at(low, in_slice, across - 0.5)
    np.maximum.at(high, in_slice, across + 0.5)
    first = np.flatnonzero(np.diff(contrail, prepend=-1))
    last = np.append(first[1:], len(size)) - 1
    smooth: Any = sum(
        weight * middle[(np.arange(len(size)) + shift).clip(first[contrail], last[contrail])]
        for shift, weight in _SMOOTHING.items()
    )

    # The first and the last slice are repeated at the very ends.
    slices = np.concatenate([first, np.arange(len(size)), last])
    order = np.argsort(slices, kind="stable")
    slices, distance = slices[order], np.concatenate([start, distance, stop])[order]
    which = contrail[slices]
    line, one_side, other_side = (
        centre[which] + distance[:, None] * axes[which, 0] + offset[slices, None] * axes[which, 1]
        for offset in (smooth, low, high)
    )
    ring = np.concatenate([which, which[::-1]])
    order = np.argsort(ring, kind="stable")
    outline = shapely.linearrings(np.concatenate([one_side, other_side[::-1]])[order], indices=ring[order])
    line = shapely.simplify(shapely.linestrings(line, indices=which), _LINE_TOLERANCE_PX, preserve_topology=False)
    return _Shapes(centre, line, shapely.polygons(outline), 1 - _gaps_px(along, owner) / (stop - start))


def principal_axes(rows: np.ndarray, columns: np.ndarray, owner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each contrail's centre, and its unit vectors along and across: (contrail, vector, row or column)."""
    centre = np.column_stack([np.bincount(owner, axis) / np.bincount(owner) for axis in (rows, columns)])
    y, x = rows - centre[owner, 0], columns - centre[owner, 1]
    angle = np.arctan2(np.bincount(owner, 2 * x * y), np.bincount(owner, x * x - y * y)) / 2
    return centre, np.array([[np.sin(angle), np.cos(angle)], [np.cos(angle), -np.sin(angle)]]).transpose(2, 0, 1)


def _gaps_px(along: np.ndarray, owner: np.ndarray) -> np.ndarray:
    # One key sorts several times quicker than two.
    steps = np.diff(along[np.argsort(along + owner * (np.ptp(along) + 1))], prepend=0)
    return np.bincount(owner, np.where((steps > 2) & (np.diff(owner, prepend=-1) == 0), steps - 1, 0))
