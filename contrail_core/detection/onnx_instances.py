"""Instance masks, as a Mask R-CNN gives them: read from a model's outputs, and joined across tiles."""

from collections.abc import Sequence

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from skimage import transform  # which loads its functions at first use

from contrail_core.detection.interface import Instance

# Contrails that cross at 20 degrees must stay apart; two views of a bent one differ by less.
SAME_DIRECTION_DEG = 15.0
SAME_PIXELS_SHARE = 0.5


def read_instances(
    masks: np.ndarray, scores: np.ndarray, boxes: np.ndarray | None, shape: tuple[int, ...]
) -> list[Instance]:
    """Masks (instance, y, x) that cover the image, or else each its box (x1, y1, x2, y2). Both are cut at 0.5."""
    instances = []
    for index in np.flatnonzero(scores >= 0.5):
        mask, top, left = masks[index], 0, 0
        if mask.shape != shape and boxes is not None:
            left, top, right, bottom = np.round(boxes[index]).astype(int)
            mask = transform.resize(mask, (max(bottom - top, 1), max(right - left, 1)), order=1, mode="edge")
        rows, columns = np.nonzero(mask >= 0.5)
        instances.append(Instance(rows + top, columns + left, float(scores[index])))
    return instances


def keep_seen(instances: Sequence[Instance], seen: np.ndarray) -> tuple[Instance, ...]:
    """Cut off what lies on padding or on missing pixels."""
    kept = []
    for each in instances:
        inside = (each.rows >= 0) & (each.rows < seen.shape[0]) & (each.columns >= 0) & (each.columns < seen.shape[1])
        inside[inside] = seen[each.rows[inside], each.columns[inside]]
        if inside.any():
            kept.append(Instance(each.rows[inside], each.columns[inside], each.score))
    return tuple(kept)


def paint_instances(instances: Sequence[Instance], shape: tuple[int, ...]) -> np.ndarray:
    """Each pixel's probability is the highest score among the instances that cover it."""
    probability = np.zeros(shape, np.float32)
    for each in sorted(instances, key=lambda instance: instance.score):
        probability[each.rows, each.columns] = each.score
    return probability


def merge_instances(instances: Sequence[Instance]) -> tuple[Instance, ...]:
    """Join the views that overlapping tiles have of one contrail. Contrails that merely cross stay apart."""
    if not instances:
        return ()
    # A pixel is one complex number, x + iy, which sorts, intersects and turns as a whole.
    pixels = [each.columns + 1j * each.rows for each in instances]
    boxes = [shapely.box(p.real.min(), p.imag.min(), p.real.max() + 1, p.imag.max() + 1) for p in pixels]
    pairs = shapely.STRtree(boxes).query(boxes)
    pairs = pairs[:, [a < b and _are_one_contrail(pixels[a], pixels[b]) for a, b in pairs.T]]
    count, group = connected_components(coo_array((np.ones(pairs.shape[1]), pairs), (len(pixels),) * 2), directed=False)
    merged = []
    for members in (np.flatnonzero(group == index).tolist() for index in range(count)):
        union = np.unique(np.concatenate([pixels[member] for member in members]))
        score = max(instances[member].score for member in members)
        merged.append(Instance(union.imag.astype(int), union.real.astype(int), score))
    return tuple(merged)


def _are_one_contrail(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether they coincide along the stretch that both cover."""
    shared = np.intersect1d(first, second).size
    if shared == 0:
        return False
    if shared >= 0.9 * min(first.size, second.size):
        return True
    axes = [np.square(pixels - pixels.mean()).sum() for pixels in (first, second)]
    if abs(np.angle(axes[0] * axes[1].conjugate(), deg=True)) / 2 > SAME_DIRECTION_DEG:
        return False
    along = [(pixels * np.exp(-0.5j * np.angle(sum(axes)))).real for pixels in (first, second)]
    start, end = max(each.min() for each in along), min(each.max() for each in along)
    return shared >= SAME_PIXELS_SHARE * min(int(((each >= start) & (each <= end)).sum()) for each in along)
