"""The two steps by which Duda et al. (section 2) clean a scanner's image before it is regridded."""

import numpy as np
from scipy import fft, ndimage

_LONGEST_FAILURE_ROWS = 2
_SWEEPS_PER_BLOCK = 16
_STRIPE_LENGTH_PX = 256
_STRIPE_NEIGHBOURHOOD_ROWS = 9


def fill_failed_rows(kelvin: np.ndarray) -> np.ndarray:
    """Interpolate over one or two rows that are mostly missing where the rows on either side are not."""
    known = np.isfinite(kelvin).sum(axis=1)
    filled = kelvin.copy()
    for count in range(1, _LONGEST_FAILURE_ROWS + 1):
        if len(kelvin) < count + 2:
            break
        runs = np.lib.stride_tricks.sliding_window_view(known, count + 2)
        for above in np.flatnonzero(2 * runs[:, 1:-1].max(axis=1) < np.minimum(runs[:, 0], runs[:, -1])):
            between = np.linspace(kelvin[above], kelvin[above + count + 1], count + 2)[1:-1]
            rows = filled[above + 1 : above + count + 1]
            np.copyto(rows, between, where=np.isnan(rows))
    return filled


def remove_stripes(kelvin: np.ndarray, rows_per_sweep: int) -> np.ndarray:
    """Suppress the frequencies at which a sweep's detectors repeat, in blocks that overlap by half.

    The spectrum is that of the median step from each row to the next, so that a contrail, a cloud's edge or a gap
    is not taken for a stripe. Only the stripes that it shows are subtracted; the image is not otherwise filtered.
    """
    size = rows_per_sweep * _SWEEPS_PER_BLOCK
    steps = np.diff(kelvin, axis=0)
    stripes, weights = np.zeros_like(kelvin), np.zeros_like(kelvin)
    for top in range(0, max(len(kelvin) - size // 2, 1), size // 2):
        for left in range(0, max(kelvin.shape[1] - size // 2, 1), size // 2):
            block = np.s_[top : top + size, left : left + size]
            height, width = kelvin[block].shape
            weight = np.outer(np.bartlett(height + 2)[1:-1], np.bartlett(width + 2)[1:-1])
            stripes[block] += weight * np.resize(_detector_offsets_k(steps[block], rows_per_sweep), height)[:, None]
            weights[block] += weight
    return kelvin - stripes / weights


def remove_row_offsets(kelvin: np.ndarray) -> np.ndarray:
    """For imagers whose stripes have no period: subtract what sets a row apart along most of 256 pixels."""
    steps = np.nan_to_num(np.diff(kelvin, axis=0, prepend=kelvin[:1]))
    blocks = np.array_split(steps, max(round(kelvin.shape[1] / _STRIPE_LENGTH_PX), 1), axis=1)
    profiles = np.column_stack([np.median(block, axis=1).cumsum() for block in blocks])
    offsets = profiles - ndimage.median_filter(profiles, (_STRIPE_NEIGHBOURHOOD_ROWS, 1), mode="nearest")
    middles = (np.arange(len(blocks)) + 0.5) * kelvin.shape[1] / len(blocks)
    columns = np.arange(kelvin.shape[1])
    return kelvin - np.array([np.interp(columns, middles, row) for row in offsets], np.float32)


def _detector_offsets_k(steps: np.ndarray, rows_per_sweep: int) -> np.ndarray:
    """The harmonics of the sweep in the steps, integrated in the frequency domain."""
    by_detector = [steps[detector::rows_per_sweep] for detector in range(rows_per_sweep)]
    known = [values[np.isfinite(values)] for values in by_detector]
    if len(steps) < 3 * rows_per_sweep or not all(values.size for values in known):
        return np.zeros(rows_per_sweep)
    spectrum = fft.rfft([np.median(values) for values in known])
    spectrum[0] = 0
    spectrum[1:] /= np.exp(2j * np.pi * np.arange(1, len(spectrum)) / rows_per_sweep) - 1
    return fft.irfft(spectrum, rows_per_sweep)
