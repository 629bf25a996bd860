"""The line filter of Mannstein et al. 1999, on the two window channels."""

import numpy as np

from contrail_core.base.frame import Band, Frame, block_means, enlarge
from contrail_core.base.settings.detection import DetectionSettings
from contrail_core.detection import line_filter
from contrail_core.detection.interface import ContrailMap, Detector, TileResponse

# The method's published values, as second-hand descriptions give them.
_SIGMA_PX = 1.2  # a 5 x 5 Gaussian
_MIN_SPLIT_WINDOW_K = 0.2
_EDGE_ALLOWANCE_K = 1.0
_MIN_STRAIGHTNESS = 0.975


class MannsteinDetector(Detector):
    """One pass at full resolution, and one at half for wider contrails."""

    name = "mannstein"
    bands = (Band.WINDOW, Band.DIRTY_WINDOW)
    margin_px = 2 * (line_filter.reach_px(_SIGMA_PX) + 1)
    alignment_px = 2

    def __init__(self, settings: DetectionSettings) -> None:
        self._settings = settings
        changed = settings.model_dump(exclude_defaults=True).items()
        # Other thresholds make another detector, which the coverage corrections do not fit.
        self.version = "2" + "".join(f" {name}={value:g}" for name, value in changed if name.startswith(self.name))
        self._objects = line_filter.ObjectRule(
            settings.mannstein_min_pixels, settings.mannstein_min_length_px, _MIN_STRAIGHTNESS
        )

    def respond(self, tile: Frame) -> TileResponse:
        window, dirty = (tile.kelvin[band] for band in self.bands)
        fine = _line_directions(window, dirty, self._settings)
        coarse = _line_directions(block_means(window, 2), block_means(dirty, 2), self._settings)
        return TileResponse(np.stack([fine, enlarge(coarse, 2, window.shape)]))

    def conclude(self, stitched: TileResponse, frame: Frame) -> ContrailMap:
        fine, coarse = stitched.layers
        wide = enlarge(line_filter.straight_objects(coarse[::2, ::2], self._objects), 2, fine.shape)
        return ContrailMap((line_filter.straight_objects(fine, self._objects) | wide).astype(np.float32))


def _line_directions(window_k: np.ndarray, dirty_k: np.ndarray, settings: DetectionSettings) -> np.ndarray:
    split_window_k = window_k - dirty_k
    coldness, spread_k = line_filter.normalise(-dirty_k, _SIGMA_PX)
    brightness = coldness + line_filter.normalise(split_window_k, _SIGMA_PX)[0]
    allowed = (
        (brightness > settings.mannstein_min_brightness)
        & (split_window_k > _MIN_SPLIT_WINDOW_K)
        & (line_filter.large_scale_gradient_k(dirty_k) < 2 * spread_k + _EDGE_ALLOWANCE_K)
    )
    return line_filter.direction_bits(brightness, allowed, settings.mannstein_min_line_response)
