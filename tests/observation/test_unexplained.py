import numpy as np
import pytest

from contrail_core.base.geometry.geodesy import to_earth_centred_m
from contrail_core.observation.unexplained import Strokes, runs_beside


@pytest.mark.parametrize("middle", [(-90, 40), (180, 0), (10, 88)])
def test_strokes_are_found_beside_others_as_by_comparing_every_two(middle):
    rng = np.random.default_rng(0)
    ours, theirs = (Strokes(*(rng.uniform(-1, 1, (200, 2)) + middle).T, rng.uniform(-4, 4, 200)) for _ in range(2))
    within_km = rng.uniform(4, 25, 200)
    apart_m = to_earth_centred_m(ours.lon, ours.lat)[:, None] - to_earth_centred_m(theirs.lon, theirs.lat)
    parallel = np.abs(np.cos(ours.heading_rad[:, None] - theirs.heading_rad)) >= np.cos(np.radians(20))
    expected = (parallel & (np.linalg.norm(apart_m, axis=2) <= 1000 * within_km[:, None])).any(axis=1)
    assert 10 < expected.sum() < 200
    np.testing.assert_array_equal(runs_beside(ours, theirs, within_km), expected)
