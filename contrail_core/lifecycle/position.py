"""Step I of ACTA: the contrail's line, by five tests in turn (section 2.1, Table 2)."""

from typing import NamedTuple

import numpy as np

from contrail_core.base.settings.lifecycle import LifecycleSettings
from contrail_core.lifecycle.line import Line, enhanced

_PAPER_STEP_S = 300.0
_LOOSE_TURN = 2.0  # where the paper sets no limit, which lets a track pass onto a line that crosses it
_ON_LINE_PX = 1.2
_MIN_SHARE_ON_LINE = 0.6


class LineTest(NamedTuple):
    region_px: int  # w1
    filter_px: int  # w2, in the paper's pixels
    threshold_k: float  # CRIT
    share_of_peak: float
    orientation: bool
    alignment: bool


TESTS = (
    LineTest(5, 2, 1.0, 0.0, orientation=True, alignment=False),
    LineTest(5, 10, 1.3, 0.0, orientation=False, alignment=True),
    LineTest(2, 2, 1.0, 0.0, orientation=True, alignment=False),
    LineTest(2, 6, 1.0, 0.0, orientation=True, alignment=True),
    LineTest(2, 10, 1.0, 0.77, orientation=False, alignment=True),
)


def find_line(
    difference_k: np.ndarray, expected: Line, width_px: float, step_s: float, settings: LifecycleSettings
) -> tuple[Line, int] | None:
    """The line near the expected one, and the number of the test that accepted it."""
    # One of the paper's pixels is two of ours, and a contrail that has spread needs a wider filter still.
    scale = max(2.0, width_px / 1.5)
    half_width = int(5 * scale) + 7
    strip = expected.sample(difference_k, half_width)
    # A pixel's noise at each end turns a short line by more than the criterion allows.
    max_slope = np.tan(np.radians(settings.max_turn_deg)) * max(abs(step_s) / _PAPER_STEP_S, 1) ** 0.5 + 1 / len(strip)
    for number, test in enumerate(TESTS, 1):
        region = slice(half_width - test.region_px - 1, half_width + test.region_px + 2)
        signal = enhanced(strip, test.filter_px * scale)[:, region]
        along, across, strength = guide_points(signal, test, settings.threshold_scale)
        if len(np.unique(along)) < 3:
            continue
        slope, offset = np.polyfit(along, across, 1, w=np.sqrt(strength))
        on_line = np.abs(across - offset - slope * along) <= max(_ON_LINE_PX, width_px / 3)
        # Test 5 keeps only the brightest points, so it cannot be asked to cover as much of the length.
        needed = settings.min_support * len(strip) * (1 - test.share_of_peak / 2)
        if (
            len(np.unique(along[on_line])) >= needed
            and strength[on_line].sum() >= _MIN_SHARE_ON_LINE * strength.sum()
            and abs(slope) <= max_slope * (1 if test.orientation else _LOOSE_TURN)
            and (not test.alignment or alignment(along, across) > settings.min_alignment)
        ):
            return expected.bent(offset + slope * np.arange(len(strip))), number
    return None


def guide_points(signal: np.ndarray, test: LineTest, threshold_scale: float) -> tuple[np.ndarray, ...]:
    """Crests above the threshold (Eq. 5): their places along and across the strip, and their strength in K."""
    left, middle, right = signal[:, :-2], signal[:, 1:-1], signal[:, 2:]
    threshold_k = max(test.threshold_k * threshold_scale, test.share_of_peak * np.quantile(middle.max(axis=1), 0.8))
    chosen = (middle > threshold_k) & (middle > left) & (middle >= right)
    along, across = np.nonzero(chosen)
    left, middle, right = left[chosen], middle[chosen], right[chosen]
    return along, across - test.region_px + 0.5 * (left - right) / (left - 2 * middle + right), middle


def alignment(along: np.ndarray, across: np.ndarray) -> float:
    """The correlation coefficient that the points would have with their line at 45 degrees."""
    minor, major = np.linalg.eigvalsh(np.cov(along, across))
    return float((major - minor) / (major + minor))
