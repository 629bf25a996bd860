import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from contrail_core.attribution.published.distances import paper_distances_km
from contrail_core.attribution.published.single_frame import match_score
from contrail_core.store.counts import describe_lives
from tests.attribution.skies import Flight, run, traffic

MAKER = Flight("maker", -90, 40, 60)
ALONG_KM = np.linspace(-40, 40, 7)


def test_the_three_distances_equal_those_between_dense_points():
    line_km, trace_km = np.array([0, 1, 2, 2, 1, 0, -1.0]), 5 + 0.1 * ALONG_KM
    dense = np.linspace(-40, 40, 1000)
    apart = cdist(*(np.column_stack([dense, np.interp(dense, ALONG_KM, across)]) for across in (line_km, trace_km)))
    mean, hausdorff = apart.min(1).mean(), max(apart.min(0).max(), apart.min(1).max())
    found = paper_distances_km(ALONG_KM[None], line_km[None], trace_km[None])
    assert [found[name][0] for name in ("mean", "hausdorff", "custom")] == pytest.approx(
        [mean, hausdorff, hausdorff**2 / mean], rel=0.01
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_single_frame_score_is_the_minimum_of_its_formula(seed):
    rng = np.random.default_rng(seed)
    v, w, a = ALONG_KM, rng.normal(0, 5) + rng.normal(0, 0.05) * ALONG_KM + rng.normal(0, 0.5, 7), rng.uniform(0.3, 2)

    def cost(x):
        fit = np.mean(((v + x[0]) * np.sin(x[2]) + (w + x[1]) * np.cos(x[2])) ** 2)
        return fit + (x[0] ** 2 + x[1] ** 2) / (10 * a) ** 2 + (1 - np.cos(x[2])) / (1 - np.cos(np.radians(5 * a))) + a

    assert match_score(v[None], w[None], np.array([a]))[0] == pytest.approx(minimize(cost, [0, 0, 0]).fun, abs=0.01)


@pytest.mark.parametrize(("first_minute", "name"), [(95, "maker"), (105, "")])
def test_a_chain_starts_within_forty_minutes_but_may_then_grow_older(first_minute, name):
    sightings = [MAKER.sighting(first_minute + later) for later in (0, 10, 20)]
    assert set(run(sightings, traffic(MAKER), method="chevallier").detections["icao24"]) == {name}
    assert set(run(sightings, traffic(MAKER), method="chevallier", use_tracks=False).detections["icao24"]) == {"maker"}


@pytest.mark.parametrize(("heading_deg", "name"), [(96, "near"), (98, "")])
def test_traces_turned_by_over_seven_degrees_are_no_candidates(heading_deg, name):
    near = Flight("near", -90, 40, 60, heading_deg)
    result = run([MAKER.sighting(70)], traffic(near), method="chevallier", chevallier_max_first_distance_km=50)
    assert result.detections["icao24"].tolist() == [name]


def test_a_missed_frame_ends_a_chain_and_the_statistics_count_it():
    sightings = [MAKER.sighting(minute) for minute in (70, 80, 95)]
    result = run(sightings, traffic(MAKER), minutes=(60, 70, 80, 90, 95), method="chevallier")
    assert result.contrails["sightings"].tolist() == [2, 1]
    assert (result.statistics["counts"]["chains"], result.statistics["counts"]["chains_chosen"]) == (3, 2)
    assert [result.statistics[name] for name in ("isolated", "isolated_seen_once", "formed_in_empty_area")] == [2, 1, 1]
    assert describe_lives(result.contrails)["mean_age_at_first_sight_s"] == pytest.approx((600 + 2100) / 2, abs=5)
