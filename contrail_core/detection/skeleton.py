"""Thin a mask to lines one pixel wide, and cut those at every junction and sharp corner."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse.csgraph import depth_first_order
from skimage.morphology import skeletonize

from contrail_core.detection.pixels import as_graph, label_regions, neighbour_pairs, quick_tree, set_pixels, split

_SHORTEST_BRANCH_PX = 3
_SHARP_CORNER_DEG = 40.0
_STEP_PX = 1.1  # the mean distance from one pixel of a skeleton to the next


class Branch(NamedTuple):
    points: np.ndarray  # (n, 2) rows and columns, in order
    half_width_px: float
    at_junction: tuple[bool, bool]  # for the first and the last point


class _Runs(NamedTuple):
    """The runs of a skeleton between its ends and junctions, the junctions' own pixels left out."""

    pixels: np.ndarray  # indices into the skeleton, path after path
    path: np.ndarray  # the path of each of those
    length_px: np.ndarray
    at_junction: np.ndarray  # (path, 2)
    half_width_px: np.ndarray


def find_branches(area: np.ndarray, shape: tuple[int, ...]) -> list[Branch]:
    """Of a mask of this shape, whose set pixels are `area`."""
    if not len(area) or not len(skeleton := _thin(_without_pinholes(area, shape))):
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
    vertices = shapely.get_coordinates(polygons)
    branches = []
    for run, polygon, half_width, (first, last) in zip(
        split(points, length_px),
        split(vertices, shapely.get_num_coordinates(polygons)),
        half_width_px.tolist(),
        paths.at_junction[kept].tolist(),
        strict=True,
    ):
        for start, stop in pairwise([0, *_corners(run, polygon), len(run) - 1]):
            branches.append(
                Branch(run[start : stop + 1], half_width, (first or start > 0, last or stop < len(run) - 1))
            )
    return branches


def _without_pinholes(area: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Add the pixels that have the mask on three sides or four, since each hole would become a loop."""
    stride = shape[1] + 2
    keys, sides = (area + 1) @ (stride, 1), np.zeros((shape[0] + 2) * stride, np.uint8)
    for step in (-stride, -1, 1, stride):
        sides[keys + step] += 1
    sides[keys] = 4
    return set_pixels(sides.reshape(-1, stride) >= 3) - 1


def _thin(area: np.ndarray) -> np.ndarray:
    """The skeleton's pixels in reading order. Each patch is thinned in its own box, since most of a frame is empty."""
    patch = label_regions(neighbour_pairs(*area.T), len(area))
    area, sizes = area[np.argsort(patch, kind="stable")], np.bincount(patch)
    corners = np.minimum.reduceat(area, sizes.cumsum() - sizes)
    shapes = np.maximum.reduceat(area, sizes.cumsum() - sizes) - corners + 1
    kept = []
    for pixels, shape in zip(split(area - corners.repeat(sizes, axis=0), sizes), shapes.tolist(), strict=True):
        box = np.zeros(shape, bool)
        box[pixels[:, 0], pixels[:, 1]] = True
        kept.append(skeletonize(box)[pixels[:, 0], pixels[:, 1]])
    skeleton = area[np.concatenate(kept)]
    return skeleton[np.argsort(skeleton[:, 0] << 32 | skeleton[:, 1])]


def _trace(skeleton: np.ndarray, area: np.ndarray) -> _Runs:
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

    labels = np.ones(count, np.int32)  # the junctions'
    labels[pixels] = path + 2
    area_px = np.bincount(labels[quick_tree(skeleton).query(area)[1]], minlength=len(length_px) + 2)[2:]
    half_width_px = area_px / length_px / _STEP_PX / 2
    return _Runs(pixels, path, length_px, at_junction, np.maximum(half_width_px, 0.5))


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
