import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from contrail_core.base.frame import Band
from contrail_core.detection.blocks import block_means
from contrail_core.detection.evidence import thin_ice_evidence

SHAPES = [(3, 5), (61, 83), (450, 301)]  # smaller than the filter, with partial blocks, and of several strips


def noise_with_a_gap(shape):
    image = np.random.default_rng(0).normal(0, 1, shape).astype(np.float32)
    image[: shape[0] // 3, : shape[1] // 2] = np.nan
    return image


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("block_px", [1, 3, 8])
def test_block_means_agree_with_pillow(shape, block_px):
    image = noise_with_a_gap(shape)
    np.testing.assert_allclose(block_means(image, block_px), Image.fromarray(image).reduce(block_px), atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_evidence_agrees_with_the_same_steps_in_scipy_and_pillow(shape):
    signal_k = noise_with_a_gap(shape)
    seen = np.isfinite(signal_k)
    total, weight = (ndimage.gaussian_filter(np.where(seen, it, 0.0), 3, truncate=2) for it in (signal_k, 1))
    departure_k = signal_k - total / np.maximum(weight, 1e-9)
    blocks = (Image.fromarray(np.where(seen, it, 0).astype("f4")).reduce(8) for it in (np.abs(departure_k), 1))
    total, weight = (ndimage.gaussian_filter(np.asarray(it), 1) for it in blocks)
    spread_k = Image.fromarray(np.hypot(np.sqrt(np.pi / 2) * total / np.maximum(weight, 1e-6), 0.08).astype("f4"))
    spread_k = spread_k.resize(shape[::-1], Image.Resampling.BILINEAR, (0, 0, shape[1] / 8, shape[0] / 8))
    found = thin_ice_evidence({Band.WINDOW: signal_k, Band.DIRTY_WINDOW: np.zeros_like(signal_k)})
    np.testing.assert_allclose(found, departure_k / np.asarray(spread_k), atol=1e-4)
