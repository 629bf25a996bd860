"""The line filter of Mannstein et al. 1999, on the two window channels."""

import numpy as np

from contrail_core.detection import line_filter
from contrail_core.detection.interface import ContrailMap, TileResponse
from contrail_core.frame import Band, Frame

# The method's published values, as second-hand descriptions give them.
_SIGMA_PX = 1.2  # a 5 x 5 Gaussian
_MIN_BRIGHTNESS = 1.5
_MIN_SPLIT_WINDOW_K = 0.2
_EDGE_ALLOWANCE_K = 1.0
_OBJECTS = line_filter.ObjectRule(min_pixels=10, min_length_px=15, min_straightness=0.975)
# Ours: the descriptions give neither.
_LINE_WIDTH_PX = 0.8
_MIN_LINE_RESPONSE = 1.0


class MannsteinDetector:
    """One pass at full resolution, and one at half for wider contrails."""

    name = "mannstein"
    version = "1"
    bands: tuple[Band, ...] = (Band.WINDOW, Band.DIRTY_WINDOW)
    optional_bands: tuple[Band, ...] = ()
    margin_px = 2 * (line_filter.reach_px(_SIGMA_PX) + 1)
    alignment_px = 2

    def respond(self, tile: Frame) -> TileResponse:
        window, dirty = (tile.kelvin[band] for band in self.bands)
        coarse = _line_directions(line_filter.halve(window), line_filter.halve(dirty))
        return TileResponse(np.stack([_line_directions(window, dirty), line_filter.enlarge(coarse, 2, window.shape)]))

    def conclude(self, stitched: TileResponse, frame: Frame) -> ContrailMap:
        fine, coarse = stitched.layers
        wide = line_filter.enlarge(line_filter.straight_objects(coarse[::2, ::2], _OBJECTS), 2, fine.shape)
        return ContrailMap((line_filter.straight_objects(fine, _OBJECTS) | wide).astype(np.float32))


def _line_directions(window_k: np.ndarray, dirty_k: np.ndarray) -> np.ndarray:
    split_window_k = window_k - dirty_k
    coldness, spread_k = line_filter.normalise(-dirty_k, _SIGMA_PX)
    brightness = coldness + line_filter.normalise(split_window_k, _SIGMA_PX)[0]
    allowed = (
        (brightness > _MIN_BRIGHTNESS)
        & (split_window_k > _MIN_SPLIT_WINDOW_K)
        & (line_filter.large_scale_gradient_k(dirty_k) < 2 * spread_k + _EDGE_ALLOWANCE_K)
    )
    return line_filter.direction_bits(brightness, allowed, _MIN_LINE_RESPONSE, _LINE_WIDTH_PX)
