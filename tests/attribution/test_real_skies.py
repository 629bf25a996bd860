"""What the model takes from the detector's score, the viewing angle and the weather's source."""

import numpy as np
import pandas as pd
import pytest

from contrail_core.attribution.lines.false_lines import fit_scores
from contrail_core.attribution.lines.kriging import Measurements, fit_kernel, points_at
from contrail_core.attribution.lines.wind_error import WindError, wind_error_field
from contrail_core.attribution.parameters import Kernel, ScoreModel
from contrail_core.attribution.sightings import lines_of
from contrail_core.base.columns import DETECTIONS, conform
from tests.attribution.skies import Flight, run, traffic, weather

MAKER = Flight("maker", -90, 40, 60)


def p_not_contrail(**columns):
    return run([MAKER.sighting(80) | columns], traffic(), learn_parameters=False).contrails["p_not_contrail"].item()


def test_the_networks_score_multiplies_the_odds_of_a_contrail_and_another_kind_does_not():
    def odds(p):
        return p / (1 - p)

    low, high = (p_not_contrail(origin="network", score=score) for score in (0.2, 0.9))
    assert odds(low) / odds(high) == pytest.approx(odds(0.9) / odds(0.2), rel=0.02)
    assert p_not_contrail(origin="given", score=37.0) == pytest.approx(p_not_contrail())


@pytest.mark.parametrize("apart", [0, 2, -2])
def test_the_weight_of_a_score_is_learnt_whichever_way_it_points(apart):
    is_contrail = np.arange(4000) % 2
    score = np.random.default_rng(0).normal(apart * is_contrail)
    assert fit_scores(score, is_contrail, ScoreModel(0.0, 0.0)).slope == pytest.approx(apart, abs=0.4)


def test_a_pixel_is_stretched_across_a_line_only_towards_the_satellite():
    # From over the equator on the same meridian, 40 degrees north is seen at a zenith angle of 46.2 degrees.
    along_parallel, along_meridian = (Flight("a", -90, 40, 60, heading).sighting(61) for heading in (90, 0))
    detections = conform(pd.DataFrame([along_parallel, along_meridian]).assign(satellite_longitude=-90), DETECTIONS)
    stretch = lines_of(detections, detections["frame_time"].to_numpy()[:1]).pixel_elongation
    assert stretch == pytest.approx([1 / np.cos(np.radians(46.2)), 1], abs=0.02)


@pytest.mark.parametrize(
    ("source", "chosen_m_s", "expected_m_s"),
    [("era5", None, 2.2), ("era5t", None, 2.2), ("gfs", None, 3.3), ("", None, 2.92), ("gfs", 1.0, 1.0)],
)
def test_the_first_guess_of_the_wind_error_follows_the_source_unless_it_is_set(source, chosen_m_s, expected_m_s):
    air = weather().assign_attrs(weather_source=source)
    result = run([MAKER.sighting(80)], traffic(MAKER), air, wind_error_m_s=chosen_m_s, learn_parameters=False)
    fitted = result.statistics["wind_error"]
    assert np.hypot(fitted["broad_m_s"], fitted["fine_m_s"]) == pytest.approx(expected_m_s, abs=0.01)


def test_the_wind_error_is_fitted_to_plain_measurements():
    rng = np.random.default_rng(0)
    lon, lat, across = rng.uniform(-91, -89, 60), rng.uniform(39, 41, 60), rng.uniform(0, np.pi, 60)
    east, north, time_s = np.cos(across), np.sin(across), np.full(60, 3600.0)
    points, drift_m_s = (
        np.stack([each] * 2, 1) for each in (points_at(lon, lat, time_s, east, north), 3 * east - 2 * north)
    )
    drift = Measurements(points, drift_m_s, np.full(60, 0.09), np.zeros(60), np.full(60, 10_400), np.arange(60))
    field = wind_error_field(WindError(drift, fit_kernel(drift, Kernel(), Kernel(), 2)), lon, lat, time_s)
    middle = field.sel(lon=-90, lat=40, pressure_altitude_m=10_400).squeeze()
    assert (middle["u_error_m_s"], middle["v_error_m_s"]) == pytest.approx((3, -2), abs=0.2)
