import numpy as np
import pytest

from contrail_core.products.validation.scores import count_by_flight, score_tables, scores_of


def test_finleys_tornado_forecasts_have_their_known_scores():
    assert scores_of(np.array([28, 23, 72, 2680])) == pytest.approx([0.549, 0.026, 0.280, 0.216], abs=0.001)


def test_stretches_without_a_prediction_are_not_counted():
    observed = np.array([True, True, False, False, False, True])
    counts = count_by_flight(np.array([0, 0, 0, 1, 1, 1]), observed, np.array([1, 0, 1, 0, 0, np.nan]))[0]
    assert counts.tolist() == [[1, 1, 1, 0], [0, 0, 0, 2]]
    assert score_tables([counts], 10, 0).stretches[0] == 5


@pytest.mark.parametrize("stretches_a_flight", [1, 50])
def test_the_interval_is_that_of_the_flights_however_many_stretches_each_has(stretches_a_flight):
    flight = np.repeat(np.arange(400), stretches_a_flight)
    counts = count_by_flight(flight, np.ones(len(flight), bool), (flight % 2).astype(float))[0]
    row = score_tables([counts], 2000, 0).iloc[0]
    half_width = 1.96 * np.sqrt(0.5 * 0.5 / 400)
    assert (row.hit_rate_low, row.hit_rate_high) == pytest.approx((0.5 - half_width, 0.5 + half_width), abs=0.006)
    assert np.isnan(row.false_alarm_rate)
