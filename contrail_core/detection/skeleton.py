"""Thin a mask to lines one pixel wide, and cut those at every junction and sharp corner."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from scipy import ndimage
from scipy.spatial import cKDTree
from skimage.morphology import skeletonize

_SHARP_CORNER_DEG = 40.0
_SMALLEST_HOLE_PX = 6
_STEP_PX = 1.1  # the mean distance from one pixel of a skeleton to the next

Pixel = tuple[int, int]


class Branch(NamedTuple):
    points: np.ndarray  # (n, 2) rows and columns, in order
    half_width_px: float
    at_junction: tuple[bool, bool]  # for the first and the last point


def find_branches(mask: np.ndarray) -> list[Branch]:
    labels, _ = ndimage.label(mask, np.ones((3, 3)))
    branches = []
    for label, (rows, columns) in enumerate(ndimage.find_objects(labels), 1):
        region = np.zeros((rows.stop - rows.start + 2, columns.stop - columns.start + 2), bool)
        region[1:-1, 1:-1] = labels[rows, columns] == label
        corner = np.array([rows.start - 1, columns.start - 1])
        branches += [branch._replace(points=branch.points + corner) for branch in _region_branches(region)]
    return branches


def _region_branches(region: np.ndarray) -> Iterator[Branch]:
    region = _without_pinholes(region)
    skeleton = set(zip(*(axis.tolist() for axis in np.nonzero(skeletonize(region))), strict=True))
    half_width_px = region.sum() / max(len(skeleton), 1) / _STEP_PX / 2
    paths, junctions = _trace(skeleton)
    # A ragged edge or a blunt end sprouts twigs that are no longer than the line is wide.
    twigs = [
        path
        for path in paths
        if (path[0] in junctions) != (path[-1] in junctions) and len(path) <= 2 * half_width_px + 2
    ]
    if twigs:
        paths, junctions = _trace(skeleton - ({pixel for twig in twigs for pixel in twig} - junctions))
    for path, own_half_width_px in zip(paths, _half_widths_px(paths, region, half_width_px), strict=True):
        points = np.array(path, float)
        cuts = [0, *_corners(points, own_half_width_px), len(path) - 1]
        for start, stop in pairwise(cuts):
            meets = (start > 0 or path[0] in junctions, stop < len(path) - 1 or path[-1] in junctions)
            yield Branch(points[start : stop + 1], own_half_width_px, meets)


def _half_widths_px(paths: list[list[Pixel]], region: np.ndarray, of_region_px: float) -> list[float]:
    """From the share of the region's pixels that lie nearest to each path."""
    if len(paths) < 2:
        return [of_region_px] * len(paths)
    lengths = np.array([len(path) for path in paths])
    nearest = cKDTree(np.concatenate(paths)).query(np.argwhere(region))[1]
    areas = np.bincount(np.repeat(np.arange(len(paths)), lengths)[nearest], minlength=len(paths))
    return np.maximum(areas / lengths / _STEP_PX / 2, 0.5).tolist()


def _without_pinholes(region: np.ndarray) -> np.ndarray:
    background, count = ndimage.label(~region)
    return region if count == 1 else region | (np.bincount(background.ravel()) < _SMALLEST_HOLE_PX)[background]


def _trace(skeleton: set[Pixel]) -> tuple[list[list[Pixel]], set[Pixel]]:
    """The paths between ends and junctions, and the junctions. A closed ring is opened at its first pixel."""
    neighbours = {pixel: _neighbours(pixel, skeleton) for pixel in sorted(skeleton)}
    junctions = {pixel for pixel, around in neighbours.items() if len(around) > 2}
    paths = []
    for start in sorted(neighbours, key=lambda pixel: len(neighbours[pixel]) == 2):
        while neighbours[start]:
            path = [start]
            while neighbours[path[-1]] and (len(path) == 1 or path[-1] not in junctions):
                following = neighbours[path[-1]].pop()
                neighbours[following].remove(path[-1])
                path.append(following)
            paths.append(path)
    return paths, junctions


def _neighbours(pixel: Pixel, skeleton: set[Pixel]) -> list[Pixel]:
    """A diagonal neighbour counts only if no side neighbour leads to it, or every stair would be a junction."""
    row, column = pixel
    found = [
        side
        for side in ((row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1))
        if side in skeleton
    ]
    for i in (row - 1, row + 1):
        for j in (column - 1, column + 1):
            if (i, j) in skeleton and (i, column) not in skeleton and (row, j) not in skeleton:
                found.append((i, j))
    return found


def _corners(points: np.ndarray, half_width_px: float) -> list[int]:
    """Where two contrails meet end to end. One contrail bends gently, and not through more than a right angle."""
    tolerance_px = 1.5 + half_width_px
    if len(points) < 4 * tolerance_px:
        return []
    vertices = shapely.get_coordinates(shapely.simplify(shapely.linestrings(points), tolerance_px))
    legs = np.diff(vertices, axis=0)
    corners, bend_deg = [], 0.0
    for vertex, turn in zip(vertices[1:-1], np.diff(np.unwrap(np.arctan2(*legs.T))), strict=True):
        bend_deg += np.degrees(turn)
        if abs(np.degrees(turn)) > _SHARP_CORNER_DEG or abs(bend_deg) > 90:
            corners.append(int((points == vertex).all(axis=1).argmax()))
            bend_deg = 0.0
    return corners
