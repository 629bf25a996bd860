"""Thin a mask to lines one pixel wide, and cut those at every junction and sharp corner."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse.csgraph import depth_first_order
from skimage.morphology import skeletonize

from contrail_core.detection.pixels import as_graph, label_regions, neighbour_pairs, quick_tree, set_pixels

_SHORTEST_BRANCH_PX = 3
_SHARP_CORNER_DEG = 40.0
_STEP_PX = 1.1  # the mean distance from one pixel of a skeleton to the next


class Branch(NamedTuple):
    points: np.ndarray  # (n, 2) rows and columns, in order
    half_width_px: float
    at_junction: tuple[bool, bool]  # for the first and the last point


class _Paths(NamedTuple):
    """The runs of a skeleton between its ends and junctions, the junctions' own pixels left out."""

    pixels: np.ndarray  # indices into the skeleton, path after path
    path: np.ndarray  # the path of each of those
    length_px: np.ndarray
    at_junction: np.ndarray  # (path, 2)
    half_width_px: np.ndarray


def find_branches(mask: np.ndarray) -> list[Branch]:
    area = set_pixels(mask)
    skeleton = set_pixels(skeletonize(_without_pinholes(mask, area)))
    if not len(skeleton):
        return []
    paths = _trace(skeleton, area)
    # A ragged edge or a blunt end sprouts twigs that are no longer than the line is wide.
    is_twig = (paths.at_junction.sum(axis=1) == 1) & (paths.length_px <= 2 * paths.half_width_px + 1)
    skeleton = np.delete(skeleton, paths.pixels[is_twig[paths.path]], axis=0)
    paths = _trace(skeleton, area)

    kept = paths.length_px >= _SHORTEST_BRANCH_PX
    if not kept.any():
        return []
    points = skeleton[paths.pixels[kept[paths.path]]].astype(float)
    length_px, half_width_px = paths.length_px[kept], paths.half_width_px[kept]
    lines = shapely.linestrings(points, indices=np.repeat(np.arange(kept.sum()), length_px))
    polygons = shapely.simplify(lines, 1.5 + half_width_px, preserve_topology=False)
    branches = []
    for run, polygon, half_width, (first, last) in zip(
        np.split(points, np.cumsum(length_px)[:-1]), polygons, half_width_px, paths.at_junction[kept], strict=True
    ):
        for start, stop in pairwise([0, *_corners(run, shapely.get_coordinates(polygon)), len(run) - 1]):
            branches.append(
                Branch(run[start : stop + 1], half_width, (first or start > 0, last or stop < len(run) - 1))
            )
    return branches


def _without_pinholes(mask: np.ndarray, area: np.ndarray) -> np.ndarray:
    """Set the pixels that have the mask on three sides or four, since each hole would become a loop."""
    beside = (area[:, None] + [(0, 1), (0, -1), (1, 0), (-1, 0)]).reshape(-1, 2)
    beside = beside[((beside >= 0) & (beside < mask.shape)).all(axis=1)]
    index, sides = np.unique(np.ravel_multi_index(tuple(beside.T), mask.shape), return_counts=True)
    filled = mask.copy()
    filled.flat[index[sides >= 3]] = True
    return filled


def _trace(skeleton: np.ndarray, area: np.ndarray) -> _Paths:
    count = len(skeleton)
    pairs = neighbour_pairs(*skeleton.T)
    degree = np.bincount(pairs.ravel(), minlength=count)
    pairs = pairs[:, (degree[pairs] <= 2).all(axis=0)]
    inner_degree = np.bincount(pairs.ravel(), minlength=count)
    region = label_regions(pairs, count)

    # One walk from an extra node, joined to an end of every path, visits each in order. A ring is opened anywhere.
    ends_first = np.lexsort((inner_degree, region))
    starts = ends_first[np.unique(region[ends_first], return_index=True)[1]]
    starts = starts[degree[starts] <= 2]
    graph = as_graph(np.hstack([pairs, [np.full_like(starts, count), starts]]), count + 1)
    pixels = depth_first_order(graph, count, directed=False, return_predecessors=False)[1:]
    path = np.cumsum(np.diff(region[pixels], prepend=-1) != 0) - 1
    length_px = np.bincount(path)
    last = np.cumsum(length_px) - 1
    junctions_beside = (degree - inner_degree)[pixels]
    at_junction = np.column_stack(
        [junctions_beside[last - length_px + 1] > 0, junctions_beside[last] > (length_px == 1)]
    )

    nearest_count = np.bincount(quick_tree(skeleton).query(area)[1], minlength=count)
    half_width_px = np.bincount(path, nearest_count[pixels]) / length_px / _STEP_PX / 2
    return _Paths(pixels, path, length_px, at_junction, np.maximum(half_width_px, 0.5))


def _corners(points: np.ndarray, vertices: np.ndarray) -> list[int]:
    """Where two contrails meet end to end. One contrail bends gently, and not through more than a right angle."""
    if len(vertices) < 3:
        return []
    legs = np.diff(vertices, axis=0)
    corners, bend_deg = [], 0.0
    for vertex, turn_deg in zip(vertices[1:-1], np.degrees(np.diff(np.unwrap(np.arctan2(*legs.T)))), strict=True):
        bend_deg += turn_deg
        if abs(turn_deg) > _SHARP_CORNER_DEG or abs(bend_deg) > 90:
            corners.append(int((points == vertex).all(axis=1).argmax()))
            bend_deg = 0.0
    return corners
