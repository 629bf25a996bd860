"""Read a ridge along a line: where its crest lies, how it compares with the frame before, and how far it reaches.

Strips are sampled every half pixel across the line. `ridges` is always `RidgeView.ridges`.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from contrail_core.lifecycle.line import Line
from contrail_core.lifecycle.shape import main_runs

MAX_OFFSET_PX = 6
_TEMPLATE_PX = 4
_TEMPLATE_SIGMA_PX = 2.0
_ALONG_PX = 5  # strips are averaged over this length, which weakens the contrails that cross
_CREST_REACH_PX = 1.5
_STIFFNESS_PX = 6.0  # bends shorter than this are taken for noise
_FAINTEST_SHARE, _FAINTEST = 0.4, 0.15  # where a contrail ends: relative to its usual crest, and at the least
_BOW_WEIGHT = 0.04  # mean ridge given up for a bow of one standard error


def crest(ridges: np.ndarray, line: Line) -> np.ndarray:
    """The ridge's height at each pixel along the line."""
    return _strip(ridges, line, 0)[:, 0]


def template_of(ridges: np.ndarray, line: Line) -> np.ndarray:
    return _strip(ridges, line, _TEMPLATE_PX)


def compare(template: np.ndarray, ridges: np.ndarray, line: Line, offsets_px: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each row of sideways offsets of the line, the correlation with the template and the crest's mean height.

    A correlation does not prefer a brighter neighbour. The height is weighted by the template's own crest.
    """
    across = _half_pixels(_TEMPLATE_PX)
    weights = np.exp(-0.5 * (across / _TEMPLATE_SIGMA_PX) ** 2)
    weights /= weights.sum()
    pattern = template - (template @ weights).mean()
    windows = sliding_window_view(_strip(ridges, line, MAX_OFFSET_PX + _TEMPLATE_PX), len(across), axis=1)
    brightness = template[:, len(across) // 2].clip(0.1)
    at_each_offset = (
        np.einsum("aow,aw->ao", windows, pattern * weights),
        windows @ weights,
        windows**2 @ weights,
        windows[..., len(across) // 2] * (brightness / brightness.mean())[:, None],
    )
    covariance, mean, mean_square, height = (_mean_at(values, offsets_px) for values in at_each_offset)
    return covariance / np.sqrt(np.maximum((mean_square - mean**2) * (pattern**2 @ weights).mean(), 1e-6)), height


def onto_crest(ridges: np.ndarray, line: Line, share: float = 1.0) -> Line:
    """The line, bent smoothly by a share of its way to the nearest crest."""
    across = _half_pixels(_CREST_REACH_PX)
    signal = _strip(ridges, line, _CREST_REACH_PX).clip(0) * np.exp(-0.35 * (across / _CREST_REACH_PX) ** 2)
    # The centroid of a high power is the maximum's place to a fraction of a pixel; faint sections count for little.
    weight = signal.max(axis=1) ** 2
    place = (signal**4 @ across) / ((signal**4).sum(axis=1) + 1e-9)
    moment, total = (ndimage.gaussian_filter1d(values, _STIFFNESS_PX) for values in (weight * place, weight))
    return line.bent(share * moment / (total + 0.1 * weight.mean() + 1e-9))


def bowed_onto_crest(ridges: np.ndarray, line: Line) -> Line:
    """For a seed, which may have been drawn straight from one end of a bent contrail to the other."""
    position = np.linspace(-1, 1, len(line))
    shapes = np.stack([1 - position**2, np.sin(np.pi * position)])  # a bow and an S
    errors_px = np.array([0.5 + len(line) / 70, 0.3 + len(line) / 150])
    sizes = np.stack(np.meshgrid(np.linspace(-3, 3, 25), np.linspace(-3, 3, 13)), axis=-1).reshape(-1, 2)
    offsets_px = (sizes * errors_px) @ shapes
    score = _mean_at(_strip(ridges, line, 2 * MAX_OFFSET_PX), offsets_px) - _BOW_WEIGHT * (sizes**2).sum(axis=1)
    return onto_crest(ridges, line.bent(offsets_px[score.argmax()]))


def lit_pixels(heights: np.ndarray, known: slice) -> np.ndarray:
    """Which pixels along a line the contrail covers, from the crest's heights and the part where it was known."""
    return main_runs(heights > max(_FAINTEST_SHARE * np.quantile(heights[known], 0.7), _FAINTEST), known)


def _half_pixels(half_width_px: float) -> np.ndarray:
    return np.arange(-2 * half_width_px, 2 * half_width_px + 1) / 2


def _strip(ridges: np.ndarray, line: Line, half_width_px: float) -> np.ndarray:
    strip = np.nan_to_num(line.sample_at(ridges, _half_pixels(half_width_px)))
    return ndimage.uniform_filter1d(strip, _ALONG_PX, axis=0)


def _mean_at(strip: np.ndarray, offsets_px: np.ndarray) -> np.ndarray:
    """The mean of a strip along each row of offsets from its middle."""
    columns = (np.round(2 * offsets_px).astype(int) + strip.shape[1] // 2).clip(0, strip.shape[1] - 1)
    return strip[np.arange(len(strip)), columns].mean(axis=1)
