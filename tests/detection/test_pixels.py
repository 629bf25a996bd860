import numpy as np
import pytest
from scipy import ndimage

from contrail_core.detection.line_filter import local_mean
from contrail_core.detection.pixels import distances_near, means_near


def test_distances_agree_with_scipy_within_their_reach():
    mask = np.random.default_rng(0).random((40, 60)) < 0.005
    exact, found = ndimage.distance_transform_edt(~mask), distances_near(*np.nonzero(mask), mask.shape, 5)
    np.testing.assert_allclose(found[exact <= 5], exact[exact <= 5])
    assert (found[exact > 5] > 5).all()


def test_a_square_grows_until_it_holds_enough_values():
    image, wanted = np.zeros((1, 40)), np.zeros((1, 40), bool)
    image[0, :3], wanted[0, [0, 5, 39]] = (1, 2, 6), True
    np.testing.assert_array_equal(means_near(image, wanted, least_px=2, reach_px=1, most_px=8), [1.5, 4, np.nan])


@pytest.mark.parametrize("size", [(1, 4), (6, 3), (31, 2)])
def test_local_means_agree_with_scipy_for_even_and_oversized_windows(size):
    image = np.random.default_rng(0).random((9, 14))
    np.testing.assert_allclose(local_mean(image, *map(np.ones, size)), ndimage.uniform_filter(image, size), atol=1e-6)
