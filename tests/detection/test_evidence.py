import numpy as np
import pytest
from scipy import ndimage
from skimage.measure import block_reduce

from contrail_core.base.frame import Band, block_means
from contrail_core.detection.evidence import thin_ice_evidence
from contrail_core.detection.line_filter import local_mean

SHAPES = [(3, 5), (61, 83), (450, 301)]  # smaller than the filter, with partial blocks, and large


def noise_with_a_gap(shape):
    image = np.random.default_rng(0).normal(0, 1, shape).astype(np.float32)
    image[: shape[0] // 3, : shape[1] // 2] = np.nan
    return image


def means_of_blocks(image, block_px):
    total, count = (block_reduce(it, block_px) for it in (image.astype(float), np.ones(image.shape)))
    return total / count


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("block_px", [1, 3, 8])
def test_block_means_agree_with_scikit_image(shape, block_px):
    image = noise_with_a_gap(shape)
    np.testing.assert_allclose(block_means(image, block_px), means_of_blocks(image, block_px), atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_evidence_agrees_with_the_same_steps_in_scipy(shape):
    signal_k = noise_with_a_gap(shape)
    seen = np.isfinite(signal_k)
    total, weight = (ndimage.gaussian_filter(np.where(seen, it, 0.0), 3, truncate=2) for it in (signal_k, 1))
    departure_k = signal_k - total / np.maximum(weight, 1e-9)
    blocks = (means_of_blocks(np.where(seen, it, 0), 8) for it in (np.abs(departure_k), 1))
    total, weight = (ndimage.gaussian_filter(it, 1) for it in blocks)
    spread_k = np.hypot(np.sqrt(np.pi / 2) * total / np.maximum(weight, 1e-6), 0.08)
    spread_k = ndimage.map_coordinates(spread_k, (np.indices(shape) + 0.5) / 8 - 0.5, order=1, mode="nearest")
    found = thin_ice_evidence({Band.WINDOW: signal_k, Band.DIRTY_WINDOW: np.zeros_like(signal_k)})
    np.testing.assert_allclose(found, departure_k / spread_k, atol=1e-4)


@pytest.mark.parametrize("size", [(1, 4), (6, 3), (31, 2)])
def test_local_means_agree_with_scipy_for_even_and_oversized_windows(size):
    image = np.random.default_rng(0).random((9, 14))
    np.testing.assert_allclose(local_mean(image, *map(np.ones, size)), ndimage.uniform_filter(image, size), atol=1e-6)
