"""Work on the few set pixels of a large mask, at the cost of those pixels and not of the image."""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree


def set_pixels(mask: np.ndarray) -> np.ndarray:
    """(n, 2) rows and columns, in reading order. Several times quicker than np.argwhere."""
    return np.column_stack(np.divmod(np.flatnonzero(mask), mask.shape[1]))


def split(values: np.ndarray, sizes: np.ndarray) -> list[np.ndarray]:
    """Consecutive pieces of these sizes. Several times quicker than np.split."""
    return [values[start:stop] for start, stop in pairwise([0, *sizes.cumsum().tolist()])]


def quick_tree(points: np.ndarray) -> cKDTree:
    """Each tree serves one search, so balancing it would not pay."""
    return cKDTree(points, balanced_tree=False, compact_nodes=False)


def neighbour_pairs(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """(2, n) indices of the pixels, given in reading order, that touch.

    A diagonal pair is left out if a third pixel joins the two by its sides, or every stair would be a junction.
    """
    stride = int(columns.max(initial=0)) + 2
    keys = rows.astype(np.int64) * stride + columns
    padded = np.append(keys, -2)

    def find(index: np.ndarray, step: int) -> np.ndarray:
        return np.where(padded[index] == keys + step, index, -1)

    own, under = np.arange(len(keys)), np.searchsorted(keys, keys + stride)
    left, right, below = find(own - 1, -1), find(own + 1, 1), find(under, stride)
    below_left = np.where((left < 0) & (below < 0), find(under - 1, stride - 1), -1)
    below_right = np.where((right < 0) & (below < 0), find(under, stride + 1), -1)
    others = np.stack([right, below, below_left, below_right])
    return np.stack([np.nonzero(others >= 0)[1], others[others >= 0]])


def as_graph(pairs: np.ndarray, count: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(pairs.shape[1]), (pairs[0], pairs[1])), shape=(count, count))


def label_regions(pairs: np.ndarray, count: int) -> np.ndarray:
    return sparse.csgraph.connected_components(as_graph(pairs, count), directed=False)[1]
