"""The steps of the search, on strips whose contrails are drawn by hand."""

import numpy as np
import pandas as pd
import pytest

from contrail_core.attribution.traces.cutting import NOBODY, contrail_of_points, cut_off_faint_parts, pair_points
from contrail_core.attribution.traces.judge import FEATURES, GAP, Clues, features_of, shipped_network
from contrail_core.attribution.traces.neighbours import neighbours_of, refit_prior
from contrail_core.attribution.traces.paths import Prior, find_paths, line_ratios, line_widths_km
from contrail_core.attribution.traces.rivals import CLAIM_UNIT, OLDER, YOUNGER, claimants_of, rival_claims
from contrail_core.attribution.traces.screening import SAMPLE_KM, LinePoints
from contrail_core.attribution.traces.strips import EVIDENCE_UNIT, OFFSETS, REACH_KM, SLOTS, Strips

STRETCHES = 20
AGE_S = (np.arange(SLOTS) - 1.5) * 600


def strips_of(headings_deg, y_km=0.0, older_s=0.0):
    """Straight flights of STRETCHES stretches through (0, y_km), with nothing to be seen along them."""
    count = len(headings_deg)
    flight = np.arange(count).repeat(STRETCHES)

    def cells(of_flight):
        return np.broadcast_to(of_flight, count)[flight, None] + np.zeros(SLOTS)

    along_x, along_y = cells(np.cos(np.radians(headings_deg))), cells(np.sin(np.radians(headings_deg)))
    along_km = np.tile(np.arange(STRETCHES) - STRETCHES / 2, count)[:, None] * 14
    values = (AGE_S + cells(older_s), cells(1e4), along_km * along_x, along_km * along_y + cells(y_km))
    shape = (len(flight), SLOTS, OFFSETS)
    return Strips(
        flight,
        flight + 1,
        np.zeros(len(flight), int),
        np.full(len(flight), 2, "f4"),
        np.ones(shape[:2], bool),
        *(each.astype("f4") for each in (*values, along_x, along_y, cells(14))),
        np.zeros(shape, "i1"),
        np.zeros(shape, "u1"),
    )


def with_line(strips, offset_km, where, noise=0.5, sigma_km=2.0):
    across_km = np.arange(OFFSETS) - REACH_KM - offset_km[..., None]
    evidence = 2 * np.exp(-0.5 * (across_km / sigma_km) ** 2) * where[..., None]
    evidence += np.random.default_rng(0).normal(0, noise, evidence.shape)
    return strips._replace(evidence=np.rint(evidence / EVIDENCE_UNIT).astype("i1"))


def paths_of(strips):
    return find_paths(strips, line_ratios(strips), first_prior(strips))


def first_prior(strips):
    return Prior(np.zeros(len(strips.flight)), np.full(len(strips.flight), 2.2), np.zeros_like(strips.age_s))


def test_a_bent_and_drifting_contrail_is_found_where_it_is():
    strips = strips_of([0])
    drift_m_s = np.linspace(1, 2, STRETCHES)[:, None]
    true_km = drift_m_s * strips.age_s / 1000 + (strips.age_s / 4000) ** 2 * np.sin(np.arange(STRETCHES) / 2)[:, None]
    where = (strips.age_s > 600) & (np.abs(np.arange(STRETCHES) - 10) < 6)[:, None]
    paths = paths_of(with_line(strips, true_km, where))
    assert paths.present[5:16].all()
    assert not paths.present[[0, 1, 19]].any()
    assert np.percentile(np.abs(paths.offset_km - true_km)[where], 95) < 1.5


def test_a_line_that_was_there_before_the_aircraft_counts_for_less():
    strips = strips_of([0])
    after, always = (with_line(strips, 0 * strips.age_s, strips.age_s > from_s, 0) for from_s in (0, -np.inf))
    assert (paths_of(always).log_ratio < paths_of(after).log_ratio - 1).all()


@pytest.mark.parametrize("at_birth_km", [0, 3])
def test_a_line_is_traced_back_to_where_it_was_when_the_aircraft_passed(at_birth_km):
    strips = strips_of([0])
    strips = with_line(strips, at_birth_km + 1.5 * strips.age_s / 1000, strips.age_s > 1500, noise=0.1)
    stretches = pd.DataFrame({"temperature_k": np.full(STRETCHES, 220), "has_evidence": True})
    features = features_of(Clues(stretches, strips, first_prior(strips), paths_of(strips)))
    np.testing.assert_allclose(np.sinh(features[FEATURES.index("miss")]), at_birth_km, atol=0.7)


def test_a_blurred_line_is_set_against_flanks_that_lie_beyond_the_blur():
    sharp = strips_of([0])
    sharp = with_line(sharp, 0 * sharp.age_s, sharp.seen, 0, sigma_km=4)
    coarse = sharp._replace(pixel_km=sharp.pixel_km * 0 + 5.4)
    for strips, flank_km in ((sharp, 5), (coarse, 9)):
        ridge = 2 * (0.5 + 0.5 * np.exp(-0.5 / 4**2) - 0.5 * np.exp(-0.5 * (flank_km / 4) ** 2))
        np.testing.assert_allclose(line_ratios(strips)[..., REACH_KM], 1.3 * ridge - 0.5, atol=0.03)


def test_the_width_is_the_full_width_at_half_maximum():
    strips = strips_of([0])
    strips = with_line(strips, 0 * strips.age_s + 3, strips.seen, 0, sigma_km=2.5)
    width_km = line_widths_km(strips.evidence, 0 * strips.age_s + 3)
    np.testing.assert_allclose(width_km, 2.355 * 2.5, atol=0.5)


def test_a_parallel_rival_claims_its_place_and_a_crossing_one_nothing():
    strips = strips_of([0, 180, 70], y_km=[0, 6, 0], older_s=[0, 300, 300])
    claimants = claimants_of(strips, 0 * strips.age_s, *np.full((2, *strips.seen.shape), 0.8, "f4"))
    claims = rival_claims(strips, claimants)[STRETCHES // 2, 5]
    assert claims[OLDER].argmax() - REACH_KM == 6
    assert 1 - np.exp(-CLAIM_UNIT * claims[OLDER].max()) == pytest.approx(0.8, abs=0.02)
    assert not claims[OLDER, : REACH_KM + 3].any()
    assert not claims[YOUNGER].any()


def refitted(strips, offset_km, shows):
    stretches = pd.DataFrame({"born_s": np.zeros(len(strips.flight)), "pressure_altitude_m": 1e4})
    return refit_prior(strips, neighbours_of(stretches, strips), offset_km, shows, np.full(len(stretches), 2.2))


def test_the_wind_error_and_the_misplacement_are_told_apart():
    strips = strips_of(np.arange(0, 360, 15))
    drift_m_s, shift_km = (y * strips.along_x - x * strips.along_y for x, y in ((1.5, -1), (-1, 1.2)))
    prior = refitted(strips, shift_km + drift_m_s * strips.age_s / 1000, (strips.age_s > 0).astype("f4"))
    np.testing.assert_allclose(prior.shift_km, shift_km, atol=0.1)
    middles = slice(STRETCHES // 2, None, STRETCHES)
    np.testing.assert_allclose(prior.drift_m_s[middles], drift_m_s[middles, 0], atol=0.15)
    assert (prior.spread_m_s[middles] < 0.7).all()


def test_no_flight_confirms_its_own_drift():
    strips = strips_of([0])
    prior = refitted(strips, 3 * strips.age_s / 1000, (strips.age_s > 0).astype("f4"))
    np.testing.assert_allclose(prior.drift_m_s, 0, atol=1e-6)
    assert (prior.spread_m_s > 2.2).all()


def test_a_line_is_cut_where_its_flight_changes_and_nowhere_else():
    x_km = np.arange(0, 300, SAMPLE_KM)
    zero = 0 * x_km
    line = LinePoints(zero.astype(int), zero, zero, x_km, zero, zero + 1, zero)
    # Contrail 0 is lost for a short way, 1 takes over, 2 only crosses, and nothing lies on the last 60 km.
    spans = [(0, 0, 40, 0), (0, 70, 120, 0), (1, 124, 236, 0), (2, 150, 200, 1)]
    courses = pd.concat(
        pd.DataFrame({"contrail": contrail, "x_km": np.arange(start, stop, 3.5), "along_x": 1.0 - y, "along_y": y})
        for contrail, start, stop, y in spans
    ).assign(y_km=1.0, time_s=0.0, shows=0.9)
    owner = contrail_of_points(line, courses, pair_points(line, courses, SAMPLE_KM))
    assert set(owner[x_km < 118]) == {0}
    assert set(owner[(x_km > 126) & (x_km < 234)]) == {1}
    assert set(owner[x_km > 244]) == {NOBODY}


def test_the_shipped_network_keeps_flights_apart():
    features = np.random.default_rng(0).normal(size=(len(FEATURES), 30, SLOTS)).astype("f4")
    features[FEATURES.index("inside")] = 1
    features[:, 10 : 10 + GAP] = 0
    np.testing.assert_allclose(shipped_network()(features)[:, :10], shipped_network()(features[:, :10]), atol=1e-3)


def test_points_are_paired_as_by_comparing_every_two():
    rng = np.random.default_rng(0)

    def points(count, frames):
        x_km, y_km = rng.uniform(-30, 30, (2, count))
        angle, time_s = rng.normal(0.5, 0.2, count), 600.0 * rng.choice(frames, count)
        return pd.DataFrame(
            {"time_s": time_s, "x_km": x_km, "y_km": y_km, "along_x": np.cos(angle), "along_y": np.sin(angle)}
        )

    first, second = points(200, [0, 1, 2]), points(2000, [1, 2, 3])
    both = first.reset_index().merge(second.reset_index(), on="time_s", suffixes=("", "_2"))
    x_km, y_km = both["x_km"] - both["x_km_2"], both["y_km"] - both["y_km_2"]
    parallel = both["along_x"] * both["along_x_2"] + both["along_y"] * both["along_y_2"] > np.cos(np.radians(15))
    beside = (np.hypot(x_km, y_km) <= 9) & ((y_km * both["along_x_2"] - x_km * both["along_y_2"]).abs() < 3)
    expected, found = both[parallel & beside], pair_points(first, second, 9.0)
    assert len(expected) > len(first)
    assert sorted(zip(found.first, found.second, strict=True)) == sorted(
        zip(expected["index"], expected["index_2"], strict=True)
    )
    assert not len(pair_points(first[:0], second, 9.0).first) + len(pair_points(first, second[:0], 9.0).first)


def test_a_blurred_line_is_cut_where_its_contrail_turns_faint_but_not_into_crumbs():
    piece = np.repeat([0, 1], 10)
    courses = pd.DataFrame({"right": 0.9, "shows": [0.85, 0.85, 0.85, 0.2, 0.85, 0.85, 0.85, 0.3, 0.2]})
    assert cut_off_faint_parts(piece, courses).tolist() == [0] * 7 + [1] * 3 + [2] * 10
