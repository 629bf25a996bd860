"""Turn a mask into separate contrails: branches of its skeleton, joined where one continues another."""

from typing import NamedTuple

import numpy as np
import shapely
from numba import njit

from contrail_core.detection.interface import Instance
from contrail_core.detection.pixels import quick_tree, set_pixels
from contrail_core.detection.skeleton import Branch, find_branches
from contrail_core.settings.detection import DetectionSettings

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
    mask = probability >= 0.5
    branches = find_branches(mask)
    if not branches:
        return []
    partner = _pair_ends(_ends(branches), mask, settings.max_gap_km / step_km, settings.max_turn_deg)
    strokes = _distinct(_join(branches, partner))
    return [
        Instance(rows, columns, float(probability[rows, columns].mean()))
        for rows, columns in _share_pixels(strokes, mask)
        if is_long_enough(rows, columns, step_km, settings)
    ]


def is_long_enough(rows: np.ndarray, columns: np.ndarray, step_km: float, settings: DetectionSettings) -> bool:
    return len(rows) > 0 and np.hypot(np.ptp(rows), np.ptp(columns)) + 1 >= settings.min_length_km / step_km


def _ends(branches: list[Branch]) -> _Ends:
    found = []
    for branch in branches:
        for points, at_junction in zip((branch.points, branch.points[::-1]), branch.at_junction, strict=True):
            # A skeleton curls towards a junction.
            skipped = min(round(2 * branch.half_width_px) + 1 if at_junction else 1, len(points) // 4)
            stretch = points[skipped : skipped + _DIRECTION_PX]
            anchor = stretch.mean(axis=0)
            slope = (len(stretch) / 2 - 0.5 - np.arange(len(stretch))) @ stretch
            found.append((points[0], anchor, slope / (np.hypot(*slope) or 1), len(stretch), branch.half_width_px))
    return _Ends(*map(np.array, zip(*found, strict=True)))


def _pair_ends(ends: _Ends, mask: np.ndarray, max_gap_px: float, max_turn_deg: float) -> dict[int, int]:
    """For each end that another continues, that other end. The best continuations are taken first."""
    one, other = quick_tree(ends.tip).query_pairs(_LONGEST_CROSSING_PX + max_gap_px, output_type="ndarray").T
    cost = _continuation_cost(ends, one, other, max_turn_deg)
    partner: dict[int, int] = {}
    far_end = {end: end ^ 1 for end in range(len(ends.tip))}
    for pair in np.lexsort((other, one, cost))[: np.isfinite(cost).sum()]:
        a, b = int(one[pair]), int(other[pair])
        if a in partner or b in partner or far_end[a] == b:
            continue
        # A skeleton stops half a width short of the mask's end, so the gap is measured in the mask.
        path = _straight_path(ends.tip[a], ends.tip[b])
        outside = ~mask[tuple(path.round().astype(int).T)]
        if outside.sum() <= min(max_gap_px, ends.stretch_px[a] + ends.stretch_px[b]):
            partner[a], partner[b] = b, a
            far_a, far_b = far_end[a], far_end[b]
            far_end[far_a], far_end[far_b] = far_b, far_a
    return partner


def _continuation_cost(ends: _Ends, one: np.ndarray, other: np.ndarray, max_turn_deg: float) -> np.ndarray:
    """Roughly in degrees; infinite where the ends do not face each other along one line."""
    out, back = ends.direction[one], ends.direction[other]
    weight_one, weight_other = ends.stretch_px[one, None] ** 2.0, ends.stretch_px[other, None] ** 2.0
    heading = out * weight_one - back * weight_other
    heading /= np.maximum(np.hypot(*heading.T), 1e-9)[:, None]
    span, gap = ends.anchor[other] - ends.anchor[one], ends.tip[other] - ends.tip[one]
    half_width_px = np.maximum(ends.half_width_px[one], ends.half_width_px[other])
    shortest_px = np.minimum(ends.stretch_px[one], ends.stretch_px[other])

    turn_deg = np.degrees(np.arccos((-out * back).sum(axis=1).clip(-1, 1)))
    sideways_px = np.abs(span[:, 0] * heading[:, 1] - span[:, 1] * heading[:, 0])
    step_aside_px = np.abs(gap[:, 0] * heading[:, 1] - gap[:, 1] * heading[:, 0])
    ahead_px = (gap * heading).sum(axis=1)
    in_line = (
        (turn_deg < max_turn_deg + 60 / shortest_px)
        & (np.minimum(sideways_px, step_aside_px) < 1.5 + half_width_px / 2 + 0.04 * ahead_px)
        & (ahead_px > -2 * half_width_px - 2)
        & ((span * heading).sum(axis=1) > 0)
    )
    aside_deg = np.degrees(np.arctan2(sideways_px, np.hypot(*span.T)))
    return np.where(in_line, turn_deg + aside_deg + 0.1 * ahead_px + 100 / shortest_px, np.inf)


def _join(branches: list[Branch], partner: dict[int, int]) -> list[_Stroke]:
    strokes, finished = [], set()
    for start in range(2 * len(branches)):
        if start in partner or start in finished:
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
            end = partner.get(end ^ 1, -1)
        strokes.append(_Stroke(np.concatenate(parts), sorted(half_widths)[len(half_widths) // 2]))
    return sorted(strokes, key=lambda stroke: -len(stroke.points))


def _distinct(strokes: list[_Stroke]) -> list[_Stroke]:
    """Drop a stroke that runs inside longer ones, such as the stretch that two crossing lines have in common."""
    lines = shapely.simplify([shapely.linestrings(stroke.points) for stroke in strokes], 0.7, preserve_topology=False)
    reach_px = np.array([stroke.half_width_px + 1 for stroke in strokes])
    short, long = shapely.STRtree(lines).query(lines, "dwithin", distance=reach_px)
    short, long = short[long < short], long[long < short]
    kept = np.ones(len(strokes), bool)
    for index in np.unique(short):
        points, others = shapely.points(strokes[index].points), long[(short == index) & kept[long]]
        covered = shapely.dwithin(lines[others, None], points, reach_px[others, None]).any(axis=0)
        kept[index] = covered.mean() < 0.6
    return [stroke for stroke, keep in zip(strokes, kept, strict=True) if keep]


def _share_pixels(strokes: list[_Stroke], mask: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """A pixel goes to the nearest stroke, and to any other whose width it lies within."""
    pixels = set_pixels(mask)
    owner = np.repeat(np.arange(len(strokes)), [len(stroke.points) for stroke in strokes])
    points = np.concatenate([stroke.points for stroke in strokes])
    half_width_px = np.array([stroke.half_width_px for stroke in strokes])[owner]
    claims = np.sort(_claim_pixels(points, owner, half_width_px, pixels, mask.shape))
    stroke, pixel = np.divmod(claims, len(pixels))
    groups = np.split(pixels[pixel], np.searchsorted(stroke, np.arange(1, len(strokes))))
    return [(group[:, 0], group[:, 1]) for group in groups]


@njit(cache=True)
def _claim_pixels(
    points: np.ndarray, owner: np.ndarray, half_width_px: np.ndarray, pixels: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """Each claim once, as stroke * len(pixels) + pixel."""
    count, number = len(pixels), np.zeros(shape, np.int32)
    for pixel in range(count):
        number[pixels[pixel, 0], pixels[pixel, 1]] = pixel + 1
    nearest, least, claims = np.full(count, -1), np.full(count, np.inf), set()
    for n in range(len(points)):
        y, x, reach = points[n, 0], points[n, 1], 2 * half_width_px[n] + 2
        for row in range(max(int(y - reach), 0), min(int(y + reach) + 1, shape[0])):
            for column in range(max(int(x - reach), 0), min(int(x + reach) + 1, shape[1])):
                pixel, square = number[row, column] - 1, (row - y) ** 2 + (column - x) ** 2
                if pixel >= 0 and square <= reach**2 and square < least[pixel]:
                    nearest[pixel], least[pixel] = owner[n], square
                if pixel >= 0 and square <= (half_width_px[n] + 0.25) ** 2:
                    claims.add(owner[n] * count + pixel)
    for pixel in range(count):
        if nearest[pixel] >= 0:
            claims.add(nearest[pixel] * count + pixel)
    return np.array(list(claims))


def _straight_path(start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The points between two others, about a pixel apart."""
    steps = max(round(float(np.hypot(*(stop - start)))), 1)
    return start + np.arange(1, steps)[:, None] / steps * (stop - start)
