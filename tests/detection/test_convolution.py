import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from contrail_core.detection.convolution import Rounding, add_residual, convolve, in_lanes, in_terms
from contrail_core.detection.integer_weights import Addition

SQUARES = np.array([(y, x) for y in range(0, 12, 4) for x in range(0, 28, 4)])


def bordered(pixels):
    return np.pad(pixels, ((1, 1), (1, 1), (0, 0))).astype(np.int16)


def plainly(image, weights, stride, rounding):
    size = weights.shape[-1]
    patches = sliding_window_view(image[1:-1, 1:-1] if size <= 2 else image, (size, size), (0, 1))[::stride, ::stride]
    sums = np.einsum("yxijk,oijk->yxo", patches.astype(int), weights) + rounding.bias
    return np.rint(sums.astype("f4") * rounding.scale).clip(rounding.low, rounding.high)


def rounding_for(outputs, scale):
    return Rounding(
        np.arange(outputs, dtype="i4") * 99, np.linspace(scale, 2 * scale, outputs, dtype="f4"), -100.0, 155.0
    )


@pytest.mark.parametrize(("inputs", "size", "stride"), [(8, 4, 2), (32, 3, 2), (32, 2, 2), (48, 1, 1)])
def test_a_convolution_is_the_sum_of_its_products(inputs, size, stride):
    random = np.random.default_rng(0)
    image = bordered(random.integers(-127, 129, (12 * stride, 28 * stride, inputs)))
    weights, rounding = random.integers(-64, 65, (32, inputs, size, size)), rounding_for(32, 1e-3)
    found = bordered(np.zeros((12, 28, 32)))
    convolve(image, in_lanes(weights), size, stride, rounding, SQUARES, found)
    np.testing.assert_array_equal(found, bordered(plainly(image, weights, stride, rounding)))


@pytest.mark.parametrize(
    ("values", "factors", "scale"),
    [(range(256), range(-64, 65), 5e-4), ([0, 255], [-64, 64], 2e-4), ([255], [64], 4e-6)],
    ids=["any", "extreme", "largest"],
)
def test_winograds_method_is_exact(values, factors, scale):
    random = np.random.default_rng(0)
    image, weights = bordered(random.choice(values, (12, 28, 80))), random.choice(factors, (80, 80, 3, 3))
    rounding, found = rounding_for(80, scale), np.zeros_like(image)
    add_residual(image, in_terms(weights), rounding, Addition(1.0, 0.25, 0.0, 255.0), SQUARES, found)
    expected = np.rint(bordered(plainly(image, weights, 1, rounding)) + image / 4).clip(0, 255)
    np.testing.assert_array_equal(found, expected)
