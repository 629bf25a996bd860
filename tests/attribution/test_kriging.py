import numpy as np
import pytest

from contrail_core.attribution.lines.kriging import Measurements, fit_kernel, predict
from contrail_core.attribution.parameters import Kernel

KERNEL = Kernel(rotational_odds=1e-9)


def points(rng, count, size_km):
    middle, angle = rng.uniform(0, size_km, (count, 1, 2)), rng.uniform(0, np.pi, (count, 1))
    found = np.zeros((count, 2, 7))
    found[..., :2] = middle + np.stack([np.cos(angle), np.sin(angle)], -1) * [[-20], [20]]
    found[..., 3:5] = np.stack([-np.sin(angle), np.cos(angle)], -1)
    return found


def covariance(one, other, k):
    one, other = one.reshape(-1, 7), other.reshape(-1, 7)
    km2 = ((one[:, None, :3] - other[:, :3]) ** 2).sum(-1)
    parts = k.broad_m_s**2 * np.exp(-km2 / 2 / k.broad_km**2) + k.fine_m_s**2 * np.exp(-km2 / 2 / k.fine_km**2)
    return parts * (one[:, 3:6] @ other[:, 3:6].T)


def among(places, k):
    own = np.kron(np.eye(len(places)), np.ones((2, 2))) * k.own_m_s**2
    return covariance(places, places, k) + own + k.white_m_s**2 * np.eye(2 * len(places))


def measured(places, errors):
    return Measurements(places, errors.reshape(-1, 2), *np.zeros((3, len(places))), np.arange(len(places)))


def test_a_track_gets_the_dense_solution_from_all_measurements_but_its_own():
    rng = np.random.default_rng(0)
    places, errors = points(rng, 12, 300), rng.normal(0, 3, 24)
    errors[:2] = 1000
    found = predict(measured(places, errors), KERNEL, places[:1, None], np.array([0]), np.zeros(1))

    cross = covariance(places[:1], places[1:], KERNEL)
    weights = np.linalg.solve(among(places[1:], KERNEL), cross.T).T
    left = among(places[:1], KERNEL) - weights @ cross.T
    mean_and_half_difference = np.array([[0.5, 0.5], [-0.5, 0.5]])
    values = mean_and_half_difference @ weights @ errors[2:]
    variances = (mean_and_half_difference @ left @ mean_and_half_difference.T).diagonal()
    assert np.ravel(found) == pytest.approx([*values, *variances], abs=1e-2)


@pytest.mark.parametrize("size", [0.4, 2.0])
def test_the_size_of_the_error_is_estimated(size):
    rng = np.random.default_rng(1)
    places, true = points(rng, 400, 2500), KERNEL._replace(broad_m_s=2.5 * size, fine_m_s=1.5 * size)
    errors = np.linalg.cholesky(among(places, true)) @ rng.normal(size=800)
    found = fit_kernel(measured(places, errors), Kernel(), Kernel(), steps=6)
    assert np.hypot(found.broad_m_s, found.fine_m_s) == pytest.approx(np.hypot(2.5, 1.5) * size, rel=0.25)
