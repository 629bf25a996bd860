"""The drift that a contrail shares with its neighbours and the cirrus around it, by matching blocks of two frames.

A match is given for every step up to a reach, as a square array in whose middle lies the step of zero.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from contrail_core.lifecycle.line import Line, correlate
from contrail_core.lifecycle.views import RidgeView

_BLOCK_PX = 32
_NEAR_PX, _FAR_PX = 14.0, 40.0  # a block counts by the sum of two Gaussians of its distance from the line
_FARTHEST_PX = 2.2 * _FAR_PX
_STILL_DISCOUNT = 0.5


class SharedDrift:
    """Between two views. Each block is matched once, when the first line near it asks."""

    def __init__(self, before: RidgeView, after: RidgeView, reach_px: int) -> None:
        self._before, self._reach_px = before, reach_px
        self._pattern_after = np.pad(after.pattern, (reach_px, reach_px + _BLOCK_PX))
        self._around_before, self._around_after = (
            sliding_window_view(np.pad(view.ridges, reach_px), (2 * reach_px + 1,) * 2) for view in (before, after)
        )
        self._corners = np.argwhere(np.ones(before.pattern[::_BLOCK_PX, ::_BLOCK_PX].shape)) * _BLOCK_PX
        self._blocks: dict[int, tuple[np.ndarray, float]] = {}
        span = np.arange(-reach_px, reach_px + 1.0)
        self.steps = np.stack(np.meshgrid(span, span), axis=-1)  # the (column, row) step of each cell of a match

    def of_surroundings(self, line: Line) -> np.ndarray:
        """The mean correlation of the blocks around a line, in which near and busy blocks count most."""
        points, middles = line.points[::8], self._corners[:, ::-1] + _BLOCK_PX / 2
        within = (middles > points.min(axis=0) - _FARTHEST_PX) & (middles < points.max(axis=0) + _FARTHEST_PX)
        blocks = np.flatnonzero(within.all(axis=1))
        away_px = np.linalg.norm(middles[blocks, None] - points, axis=-1).min(axis=1)
        total, weights = np.zeros(self.steps.shape[:2], np.float32), 1e-9
        for block, distance_px in zip(blocks[away_px < _FARTHEST_PX], away_px[away_px < _FARTHEST_PX], strict=True):
            if block not in self._blocks:
                self._blocks[block] = self._match_block(*self._corners[block])
            correlation, contrast = self._blocks[block]
            weight = contrast * sum(float(np.exp(-0.5 * (distance_px / px) ** 2)) for px in (_NEAR_PX, _FAR_PX))
            total += weight * correlation
            weights += weight
        return _without_still(total / weights, _STILL_DISCOUNT)

    def of_line(self, line: Line) -> np.ndarray:
        """The mean ridge under the moved line, in which its bright parts count most."""
        return _without_still(self._under(line, self._around_after), _STILL_DISCOUNT / 2)

    def of_line_before(self, line: Line) -> np.ndarray:
        """The same within the first view: the streaks that lay around the line already."""
        return self._under(line, self._around_before)

    def _under(self, line: Line, around: np.ndarray) -> np.ndarray:
        pixels = np.round(line.points[::2, ::-1]).astype(int)
        rows, columns = pixels[((pixels >= 0) & (pixels < self._before.ridges.shape)).all(axis=1)].T
        weights = self._before.ridges[rows, columns].clip(0.1)
        return np.tensordot(weights / weights.sum(), around[rows, columns], 1)

    def _match_block(self, top: int, left: int) -> tuple[np.ndarray, float]:
        """The correlation at each step, and the block's contrast."""
        block = self._before.pattern[top : top + _BLOCK_PX, left : left + _BLOCK_PX]
        side, steps = _BLOCK_PX + 2 * self._reach_px, 2 * self._reach_px + 1
        area = self._pattern_after[top : top + side, left : left + side]
        products = correlate(area, block)[:steps, :steps]
        middle = slice(_BLOCK_PX // 2, _BLOCK_PX // 2 + steps)
        energy, energy_after = (block**2).sum(), ndimage.uniform_filter(area**2, _BLOCK_PX)[middle, middle] * block.size
        # With the floor, an area that shows only a part of the block matches only in part.
        return products / np.sqrt(energy * np.maximum(energy_after, energy) + 1e-3), float(np.sqrt(energy))


def _without_still(match: np.ndarray, discount: float) -> np.ndarray:
    """The ground matches itself as well at a step as at the opposite step, and what moves does not."""
    return match - discount * np.maximum(match[::-1, ::-1], 0)
