"""Turn a mask into separate contrails: branches of its skeleton, joined where one continues another."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from contrail_core.base.compiling import compiled
from contrail_core.base.settings.detection import DetectionSettings
from contrail_core.detection.interface import Instance
from contrail_core.detection.pixels import quick_tree, set_pixels, split
from contrail_core.detection.skeleton import Branch, find_branches

_DIRECTION_PX = 24  # the stretch over which a branch's direction is taken
# Two lines w wide that cross at 20 degrees run together for 6 w.
_LONGEST_CROSSING_PX = 60


class _Ends(NamedTuple):
    """Ends 2i and 2i + 1 are the first and the last of branch i."""

    tip: np.ndarray  # (n, 2)
    anchor: np.ndarray  # the middle of the stretch that the direction was taken over
    direction: np.ndarray  # unit vectors that point out of the branch
    stretch_px: np.ndarray
    half_width_px: np.ndarray


class _Stroke(NamedTuple):
    """One contrail's middle line, with a point at every pixel."""

    points: np.ndarray
    half_width_px: float


def separate_contrails(probability: np.ndarray, step_km: float, settings: DetectionSettings) -> list[Instance]:
    """The pixels of each contrail, longest first. Those of a crossing belong to both."""
    mask = probability if probability.dtype == bool else probability >= 0.5
    pixels = set_pixels(mask)
    branches = find_branches(pixels, mask.shape)
    if not branches:
        return []
    partner = _pair_ends(_ends(branches), mask, settings.max_gap_km / step_km, settings.max_turn_deg)
    strokes = _distinct(_join(branches, partner))
    return [
        Instance(rows, columns, float(probability[rows, columns].mean()))
        for rows, columns in _share_pixels(strokes, pixels)
        if is_long_enough(rows, columns, step_km, settings)
    ]


def is_long_enough(rows: np.ndarray, columns: np.ndarray, step_km: float, settings: DetectionSettings) -> bool:
    shortest_px = settings.min_length_km / step_km
    return len(rows) > 0 and math.hypot(rows.max() - rows.min(), columns.max() - columns.min()) + 1 >= shortest_px


def _ends(branches: list[Branch]) -> _Ends:
    points = np.concatenate([branch.points for branch in branches])
    size = np.repeat([len(branch.points) for branch in branches], 2)
    half_width_px = np.repeat([branch.half_width_px for branch in branches], 2)
    at_junction = np.ravel([branch.at_junction for branch in branches])
    inwards = np.resize([1, -1], len(size))
    tip = size[::2].cumsum().repeat(2) - np.where(inwards > 0, size, 1)
    # A skeleton curls towards a junction.
    skipped = np.minimum(np.where(at_junction, np.rint(2 * half_width_px).astype(int) + 1, 1), size // 4)
    stretch_px = np.minimum(size - skipped, _DIRECTION_PX)
    end = np.repeat(np.arange(len(size)), stretch_px)
    first = stretch_px.cumsum() - stretch_px
    step = np.arange(len(end)) - first[end]
    stretches = points[tip[end] + inwards[end] * (skipped[end] + step)]
    anchor = np.add.reduceat(stretches, first) / stretch_px[:, None]
    slope = np.add.reduceat((stretch_px[end] / 2 - 0.5 - step)[:, None] * stretches, first)
    steepness = np.hypot(*slope.T)
    return _Ends(points[tip], anchor, slope / np.where(steepness > 0, steepness, 1)[:, None], stretch_px, half_width_px)


def _pair_ends(ends: _Ends, mask: np.ndarray, max_gap_px: float, max_turn_deg: float) -> list[int]:
    """For each end the end that continues it, or -1. The best continuations are taken first."""
    one, other = quick_tree(ends.tip).query_pairs(_LONGEST_CROSSING_PX + max_gap_px, output_type="ndarray").T
    down, right = ends.direction.T.copy()
    turn_deg = np.degrees(np.arccos((-down[one] * down[other] - right[one] * right[other]).clip(-1, 1)))
    facing = turn_deg < max_turn_deg + 60 / np.minimum(ends.stretch_px[one], ends.stretch_px[other])
    one, other = one[facing], other[facing]
    cost = turn_deg[facing] + _offset_cost(ends, one, other)
    one, other, cost = (values[np.isfinite(cost)] for values in (one, other, cost))
    order = np.lexsort((other, one, cost))
    longest_gap_px = np.minimum(max_gap_px, ends.stretch_px[one] + ends.stretch_px[other])
    partner, far_end = [-1] * len(ends.tip), [end ^ 1 for end in range(len(ends.tip))]
    for a, b, longest_px in zip(*(values[order].tolist() for values in (one, other, longest_gap_px)), strict=True):
        if partner[a] >= 0 or partner[b] >= 0 or far_end[a] == b:  # the last would close a ring
            continue
        # A skeleton stops half a width short of the mask's end, so the gap is measured in the mask.
        rows, columns = np.rint(_straight_path(ends.tip[a], ends.tip[b])).astype(int).T
        if np.count_nonzero(~mask[rows, columns]) <= longest_px:
            partner[a], partner[b] = b, a
            far_a, far_b = far_end[a], far_end[b]
            far_end[far_a], far_end[far_b] = far_b, far_a
    return partner


def _offset_cost(ends: _Ends, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Roughly in degrees; infinite where two ends that face each other do not lie along one line."""
    out, back = ends.direction[one], ends.direction[other]
    weight_one, weight_other = ends.stretch_px[one, None] ** 2.0, ends.stretch_px[other, None] ** 2.0
    heading = out * weight_one - back * weight_other
    heading /= np.maximum(np.hypot(*heading.T), 1e-9)[:, None]
    span, gap = ends.anchor[other] - ends.anchor[one], ends.tip[other] - ends.tip[one]
    half_width_px = np.maximum(ends.half_width_px[one], ends.half_width_px[other])
    shortest_px = np.minimum(ends.stretch_px[one], ends.stretch_px[other])

    sideways_px = np.abs(span[:, 0] * heading[:, 1] - span[:, 1] * heading[:, 0])
    step_aside_px = np.abs(gap[:, 0] * heading[:, 1] - gap[:, 1] * heading[:, 0])
    ahead_px = (gap * heading).sum(axis=1)
    in_line = (
        (np.minimum(sideways_px, step_aside_px) < 1.5 + half_width_px / 2 + 0.04 * ahead_px)
        & (ahead_px > -2 * half_width_px - 2)
        & ((span * heading).sum(axis=1) > 0)
    )
    aside_deg = np.degrees(np.arctan2(sideways_px, np.hypot(*span.T)))
    return np.where(in_line, aside_deg + 0.1 * ahead_px + 100 / shortest_px, np.inf)


def _join(branches: list[Branch], partner: list[int]) -> list[_Stroke]:
    strokes, finished = [], set()
    for start in range(2 * len(branches)):
        if partner[start] >= 0 or start in finished:
            continue
        parts: list[np.ndarray] = []
        half_widths: list[float] = []
        end = start
        while end >= 0:
            branch = branches[end // 2]
            points = branch.points[::-1] if end % 2 else branch.points
            parts += [_straight_path(parts[-1][-1], points[0]), points] if parts else [points]
            half_widths += [branch.half_width_px] * len(points)
            finished.add(end ^ 1)
            end = partner[end ^ 1]
        strokes.append(_Stroke(np.concatenate(parts), sorted(half_widths)[len(half_widths) // 2]))
    return sorted(strokes, key=lambda stroke: -len(stroke.points))


def _distinct(strokes: list[_Stroke]) -> list[_Stroke]:
    """Drop a stroke that runs inside longer ones, such as the stretch that two crossing lines have in common."""
    points, sizes = np.concatenate([stroke.points for stroke in strokes]), [len(stroke.points) for stroke in strokes]
    lines = shapely.linestrings(points, indices=np.repeat(np.arange(len(strokes)), sizes))
    lines = shapely.simplify(lines, 0.7, preserve_topology=False)
    reach_px = np.array([stroke.half_width_px + 1 for stroke in strokes])
    boxes = shapely.box(*(shapely.bounds(lines) + reach_px[:, None] * [-1, -1, 1, 1]).T)
    short, long = shapely.STRtree(lines).query(boxes)
    short, long = short[long < short], long[long < short]
    near = shapely.dwithin(lines[short], lines[long], reach_px[short])
    short, long = short[near], long[near]
    kept = np.ones(len(strokes), bool)
    order = np.argsort(short, kind="stable")
    for index, others in enumerate(split(long[order], np.bincount(short))):
        if len(others := others[kept[others]]):
            points = shapely.points(strokes[index].points)[:, None]
            kept[index] = shapely.dwithin(points, lines[others], reach_px[others] + 1e-9).any(axis=1).mean() < 0.6
    return [stroke for stroke, keep in zip(strokes, kept, strict=True) if keep]


def _share_pixels(strokes: list[_Stroke], pixels: np.ndarray) -> list[tuple[np.ndarray, ...]]:
    """A pixel goes to the nearest stroke, and to any other whose width it lies within."""
    owner = np.repeat(np.arange(len(strokes)), [len(stroke.points) for stroke in strokes])
    points = np.concatenate([stroke.points for stroke in strokes])
    half_width_px = np.array([stroke.half_width_px for stroke in strokes])[owner]
    number = np.full(pixels.max(axis=0) + 1, -1, np.int32)
    number[*pixels.T] = np.arange(len(pixels))
    nearest, covered = np.full(len(pixels), -1), np.empty((int(((2 * half_width_px + 1.5) ** 2).sum()), 2), np.int64)
    count = _find_near(points, half_width_px, number, np.full(len(pixels), np.inf), nearest, covered)
    point, pixel = np.vstack([np.column_stack([nearest, np.arange(len(pixels))])[nearest >= 0], covered[:count]]).T
    claims = np.sort(owner[point] * len(pixels) + pixel)
    stroke, pixel = np.divmod(claims[np.diff(claims, prepend=-1) > 0], len(pixels))
    sizes = np.bincount(stroke, minlength=len(strokes))
    return list(zip(split(pixels[pixel, 0], sizes), split(pixels[pixel, 1], sizes), strict=True))


@compiled
def _find_near(
    points: np.ndarray,
    half_width_px: np.ndarray,
    number: np.ndarray,
    least_px: np.ndarray,
    nearest: np.ndarray,
    covered: np.ndarray,
) -> int:
    """Fill in each numbered pixel's `nearest` point, and the pairs of a point and a pixel within its half width.

    Returns the number of pairs.
    """
    count = 0
    for point in range(len(points)):
        y, x, reach_px = points[point, 0], points[point, 1], 2 * half_width_px[point] + 2
        for i in range(max(int(y - reach_px), 0), min(int(y + reach_px) + 1, number.shape[0])):
            for j in range(max(int(x - reach_px), 0), min(int(x + reach_px) + 1, number.shape[1])):
                pixel = number[i, j]
                if pixel < 0:
                    continue
                distance_px = math.sqrt((i - y) * (i - y) + (j - x) * (j - x))
                if distance_px <= reach_px and distance_px < least_px[pixel]:
                    least_px[pixel], nearest[pixel] = distance_px, point
                if distance_px <= half_width_px[point] + 0.25:
                    covered[count, 0], covered[count, 1] = point, pixel
                    count += 1
    return count


def _straight_path(start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The points between two others, about a pixel apart."""
    steps = max(round(math.dist(start, stop)), 1)
    return start + np.arange(1, steps)[:, None] / steps * (stop - start)
