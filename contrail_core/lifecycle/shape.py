"""Step II of ACTA: the contrail's pixels, by three masks and a test of their clusters (section 2.2)."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from contrail_core.base.settings.lifecycle import LifecycleSettings
from contrail_core.lifecycle.line import Line, boxcar

GROWTH_PX = 10  # at each end in a step, as in the paper
_NEIGHBOURHOOD_PX = 9  # Eq. 6: 16 to 20 km to each side
_EDGE_SIGMA_PX = 2.0
_MIN_CLUSTER_PX = 4  # Eq. 18
_MAX_BREAK_PX = 8
_ALONG_PX = 5  # cross-sections are averaged over this length
_MAX_WIDENING = 1.4  # in a step
_FLANK_QUANTILE = 0.25
_NARROWEST_PX = 2.0
_FINE_STEPS = 4  # in a pixel, for measuring a width
_FAINTEST_SHARE = 0.4  # of the crest's median height: where the contrail ends


@dataclass(frozen=True)
class Shape:
    rows: np.ndarray
    columns: np.ndarray
    line: Line
    width_px: float  # at half the crest's height
    crest_k: float  # of the 11 minus 12 micrometre difference, above the background


def find_shape(
    difference_k: np.ndarray, line: Line, width_px: float, settings: LifecycleSettings, growth_px: int = GROWTH_PX
) -> Shape | None:
    """The pixels around a line that belong to its contrail, however it has bent, spread or broken up."""
    line = _follow_maxima(difference_k, line.extended(growth_px), width_px)
    half_width = max(_NEIGHBOURHOOD_PX, int(1.5 * width_px))
    strip = line.sample(difference_k, half_width)
    smooth = boxcar(strip, _ALONG_PX)
    left, right = _flanks(smooth, width_px)
    background = np.linspace(left, right, strip.shape[1], axis=1)
    excess = np.nan_to_num(smooth - background)
    crest = excess[:, half_width - 1 : half_width + 2].max(axis=1)
    core = slice(growth_px, len(line) - growth_px)
    # Above the higher side, so that a coast or the edge of a cloud has none.
    prominence = crest - np.nan_to_num(np.abs(left - right)) / 2
    usual_k = float(np.quantile(prominence[core], 0.6))
    if usual_k < settings.min_contrast_k:
        return None

    reach_px = min(width_px * _MAX_WIDENING / 2 + 1, half_width - 1)
    distance_px = np.abs(np.arange(-half_width, half_width + 1))
    near = np.isfinite(strip) & (distance_px <= reach_px)  # mask 1 (Eq. 7)
    # Mask 2 (Eqs. 9 to 12) is the bright side of the zero crossings of the Laplacian of Gaussian.
    within_edges = ndimage.gaussian_laplace(excess, max(_EDGE_SIGMA_PX, width_px / 2), mode="nearest") < 0
    around_maxima = _joined_to_crest(excess > crest[:, None] / 2)  # mask 3 (Eq. 15)
    lit = prominence > max(_FAINTEST_SHARE * usual_k, 0.75 * settings.min_contrast_k)
    # Beyond its known ends a contrail goes on only as itself: not into something much wider or brighter.
    alike = (around_maxima.sum(axis=1) <= 2 * reach_px) & (prominence < settings.max_contrast_change * usual_k)
    alike[core] = True
    mask = near & within_edges & around_maxima & main_runs(lit & alike, core)[:, None]  # Eq. 16

    reached = np.flatnonzero(mask.any(axis=1))
    rows, columns = _pixels(difference_k, line, mask, background + crest[:, None] / 2)
    if len(reached) < _MIN_CLUSTER_PX or not len(rows):
        return None
    centre = Line.through(line.points[reached[0] : reached[-1] + 1])
    return Shape(rows, columns, centre, float(mask.sum() / len(reached)), float(np.median(crest[reached])))


def band_along(difference_k: np.ndarray, line: Line, lit: np.ndarray, width_px: float) -> Shape | None:
    """The lit parts of a line, as wide as its mean cross-section. Unlike Step II it never takes in a neighbour."""
    first, last = np.flatnonzero(lit)[[0, -1]]
    half_width = max(_NEIGHBOURHOOD_PX // 2, int(1.5 * width_px) + 1)
    strip = line.sample_at(difference_k, np.linspace(-half_width, half_width, _FINE_STEPS * 2 * half_width + 1))[lit]
    if not len(strip := strip[np.isfinite(strip).all(axis=1)]):
        return None
    profile, middle = strip.mean(axis=0), _FINE_STEPS * half_width
    sides = [profile[:middle].argmin(), middle + 1 + profile[middle + 1 :].argmin()]
    excess = profile - np.interp(np.arange(len(profile)), sides, profile[sides])
    above_half = _joined_to_crest(excess[None] > excess[middle] / 2)
    width_px = float(np.clip(above_half.sum() / _FINE_STEPS, _NARROWEST_PX, max(_MAX_WIDENING * width_px, 6)))

    rows, columns, along, across = _around(difference_k.shape, line, half_width)
    chosen = (np.abs(across) <= width_px / 2) & (np.interp(along, np.arange(len(lit)), lit, 0, 0) >= 0.5)
    chosen &= np.isfinite(difference_k[rows, columns])
    if chosen.sum() < _MIN_CLUSTER_PX:
        return None
    return Shape(rows[chosen], columns[chosen], Line.through(line.points[first : last + 1]), width_px, excess[middle])


def _follow_maxima(difference_k: np.ndarray, line: Line, width_px: float) -> Line:
    """Bend the line onto the maximum of each cross-section (Eq. 13), preferring near ones to a neighbour's."""
    across = np.arange(-_NEIGHBOURHOOD_PX, _NEIGHBOURHOOD_PX + 1)
    strip = line.sample(difference_k, _NEIGHBOURHOOD_PX)
    signal = np.nan_to_num(boxcar(strip, _ALONG_PX) - boxcar(strip, _ALONG_PX, 2 * int(width_px) + 5))
    signal = signal.clip(0) * np.exp(-0.5 * (across / (1 + width_px / 3)) ** 2)
    # The centroid of a high power is the maximum's place to a fraction of a pixel; faint sections count for little.
    weight = signal**4
    height = signal.max(axis=1)
    moment = height * (weight @ across) / (weight.sum(axis=1) + 1e-12)
    doubt = 0.05 * height.mean() + 1e-9
    bent = line.bent(ndimage.gaussian_filter1d(moment, 3) / (ndimage.gaussian_filter1d(height, 3) + doubt))
    return bent.bent(_without_kinks(bent.bend) - bent.bend)


def _without_kinks(bend: np.ndarray) -> np.ndarray:
    trend = np.linspace(bend[0], bend[-1], len(bend))
    return trend + ndimage.gaussian_filter1d(bend - trend, 2, mode="constant")


def _flanks(strip: np.ndarray, width_px: float) -> tuple[np.ndarray, np.ndarray]:
    """The levels on either side. Each is a low quantile, since a neighbour may lie there."""
    flank = max(strip.shape[1] // 2 + 1 - round(max(width_px, 2)), 3)
    # Sorting puts what was not seen last.
    left, right = (
        np.sort(side, axis=1)[:, int(flank * _FLANK_QUANTILE)] for side in (strip[:, :flank], strip[:, -flank:])
    )
    return np.where(np.isnan(left), right, left), np.where(np.isnan(right), left, right)


def main_runs(lit: np.ndarray, core: slice) -> np.ndarray:
    """The lit cross-sections that reach into the known length, within which short breaks are allowed."""
    bridged = lit.copy()
    bridged[core] = ndimage.maximum_filter1d(lit, _MAX_BREAK_PX + 1)[core]
    runs = ndimage.label(bridged)[0] * lit
    sizes = np.bincount(runs[core], minlength=runs.max() + 1)
    sizes[0] = 0
    return lit & (sizes >= max(sizes.max() / 2, 1))[runs]


def _joined_to_crest(mask: np.ndarray) -> np.ndarray:
    """In each cross-section, the one run that holds the crest."""
    runs = ndimage.label(mask, [[0, 0, 0], [1, 1, 1], [0, 0, 0]])[0]
    middle = mask.shape[1] // 2
    return mask & np.isin(runs, runs[:, middle])


def _pixels(
    difference_k: np.ndarray, line: Line, mask: np.ndarray, threshold_k: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The image's own pixels under the mask that pass the threshold, in clusters of more than three (Eq. 18)."""
    half_width = mask.shape[1] // 2
    rows, columns, along, across = _around(difference_k.shape, line, half_width)
    chosen = np.abs(across) <= half_width
    places = [along[chosen], across[chosen] + half_width]
    cover = ndimage.map_coordinates(mask.astype(np.float32), places, order=1)
    least_k = ndimage.map_coordinates(threshold_k, places, order=0, mode="nearest")
    chosen[chosen] = (cover > 0.75) | ((cover > 0.25) & (difference_k[rows[chosen], columns[chosen]] > least_k))
    clusters = ndimage.label(chosen, np.ones((3, 3)))[0]
    chosen &= (np.bincount(clusters.ravel(), minlength=1) >= _MIN_CLUSTER_PX)[clusters]
    return rows[chosen], columns[chosen]


def _around(shape: tuple[int, ...], line: Line, margin: int) -> tuple[np.ndarray, ...]:
    """The rows and columns of the image's box around a line, and how far along and across the line each lies."""
    low = np.maximum(np.floor(line.points.min(axis=0)).astype(int) - margin, 0)
    high = np.maximum(np.minimum(np.ceil(line.points.max(axis=0)).astype(int) + margin + 1, shape[::-1]), low)
    rows, columns = np.mgrid[low[1] : high[1], low[0] : high[0]]
    x, y = columns - line.origin[0], rows - line.origin[1]
    along = x * line.axis[0] + y * line.axis[1]
    across = x * line.normal[0] + y * line.normal[1] - np.interp(along, np.arange(len(line)), line.bend)
    return rows, columns, along, across
