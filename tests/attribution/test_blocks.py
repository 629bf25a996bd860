"""A scene that is divided into blocks gives what the whole one does."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from contrail_core.attribution import blocks, run
from contrail_core.attribution.joining import join_blocks
from contrail_core.attribution.parameters import Parameters
from contrail_core.attribution.run import OUTSIDE_WEATHER, attribute
from contrail_core.base.columns import DETECTIONS, FRAMES, conform, empty
from contrail_core.base.geometry.geodesy import wrap_longitude
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from tests.attribution import skies


def sky(lon, hours, spread_deg):
    """Sixty flights, each of whose contrails is seen six times."""
    rng = np.random.default_rng(0)
    places = zip(np.linspace(-spread_deg, spread_deg, 60), rng.uniform(36, 44, 60), strict=True)
    minutes = 30 + 10 * rng.integers(0, 6 * hours, 60)
    flights = [
        skies.Flight(f"a{n:05}", lon + east, lat, minutes[n], rng.uniform(0, 360))
        for n, (east, lat) in enumerate(places)
    ]
    sightings = [flight.sighting(flight.minute + age) for flight in flights for age in range(20, 80, 10)]
    return sightings, skies.traffic(*flights), skies.weather(lon, hours=hours + 3)


@pytest.mark.parametrize(
    ("lon", "hours", "spread_deg", "axis"), [(-90, 24, 2, 0), (-90, 1, 12, 1), (180, 1, 12, 1)], ids=str
)
def test_contrails_that_cross_a_border_stay_whole_and_keep_their_ids(monkeypatch, lon, hours, spread_deg, axis):
    inputs = sky(lon, hours, spread_deg)
    whole = skies.run(*inputs)
    for name, lines in {"MANY_LINES": 120, "MOST_LINES": 120, "PILOT_LINES": 200}.items():
        monkeypatch.setattr(blocks, name, lines)
    divided = skies.run(*inputs)

    planned = blocks.plan_blocks(whole.detections, Settings())
    assert divided.statistics["blocks"] == len(planned) >= 3
    assert np.isfinite(np.array([block.core for block in planned])[..., axis]).any()
    owner = np.array([block.core.holds(block.places_of_lines(whole.detections)) for block in planned])
    assert (owner.sum(axis=0) == 1).all()
    assert pd.Series(owner.argmax(axis=0)).groupby(whole.detections.contrail_id).nunique().max() > 1

    assert (divided.detections.flight_id == divided.detections.detection_id.str[:6]).all()
    same = ["contrail_id", "flight_id"]
    pd.testing.assert_frame_equal(*(each.detections[["detection_id", *same]] for each in (whole, divided)))
    pd.testing.assert_frame_equal(*(each.contrails[[*same, "sightings", "lifetime_s"]] for each in (whole, divided)))
    likeliest = divided.rivals.drop_duplicates("contrail_id", ignore_index=True)
    pd.testing.assert_frame_equal(likeliest[same], divided.contrails[same])
    assert np.array_equal(*(wrap_longitude(each.wind_error.lon.values) for each in (whole, divided)))
    assert abs(divided.wind_error.u_error_m_s).max() < 0.5


def test_a_large_scene_has_the_same_parameters_whether_or_not_it_is_divided(monkeypatch):
    sightings, *others = sky(-90, 24, 2)
    scores = np.random.default_rng(0).random(len(sightings))
    inputs = [line | {"score": score} for line, score in zip(sightings, scores, strict=True)], *others
    for name, lines in {"MANY_LINES": 120, "MOST_LINES": 120, "PILOT_LINES": 200}.items():
        monkeypatch.setattr(blocks, name, lines)
    divided = skies.run(*inputs).statistics
    monkeypatch.setattr(blocks, "_divide", lambda whole, *_: [whole])
    undivided = skies.run(*inputs).statistics

    assert divided["blocks"] > 1
    assert "blocks" not in undivided
    for name in (*Parameters._fields, "score_slope"):
        assert divided["estimates"][name] == pytest.approx(undivided["estimates"][name]), name


def test_lines_of_another_detector_are_not_judged_by_the_pilots_scores(monkeypatch):
    sightings, *others = sky(-90, 24, 2)
    by_network = [line | {"score": 0.9, "origin": "network"} for line in sightings]
    given = [line | {"score": 40.0} for line in sightings]
    pilots = []
    monkeypatch.setattr(blocks, "MANY_LINES", 120)
    monkeypatch.setattr(blocks, "_divide", lambda whole, *_: [whole])
    fit_pilot = run._pilot_estimates

    def first_pilot(*arguments):
        pilots.append(fit_pilot(*arguments))
        return pilots[0]

    monkeypatch.setattr(run, "_pilot_estimates", first_pilot)
    slopes = [skies.run(lines, *others).statistics["estimates"]["score_slope"] for lines in (by_network, given)]
    assert slopes == [1, 0]


def test_blocks_count_each_waypoint_that_they_leave_out_once(monkeypatch):
    sightings, traffic, weather = sky(-90, 24, 2)
    flights = traffic.flight_id.unique()
    too_high = traffic.flight_id.isin(flights[::3])
    traffic = traffic.assign(pressure_altitude_m=traffic.pressure_altitude_m.mask(too_high, 19_000.0))
    for name in ("MANY_LINES", "MOST_LINES"):
        monkeypatch.setattr(blocks, name, 120)
    settings, ledger = Settings(attribution={"method": "single-frame"}), Ledger()
    found = attribute(pd.DataFrame(sightings), traffic, weather, empty(FRAMES), settings, ledger)
    assert found.statistics["blocks"] >= 3
    assert ledger.dropped[OUTSIDE_WEATHER] == too_high.sum() > 0


def test_a_contrail_that_two_blocks_name_differently_is_cut_at_their_border():
    flight = skies.Flight("a", -90, 40, 30)
    sightings = [flight.sighting(minute) for minute in range(50, 110, 10)]
    parts = [skies.run(sightings, skies.traffic(skies.Flight(name, -90, 40, 30))) for name in "ab"]
    parts = [replace(part, statistics={}) for part in parts]
    (whole,) = blocks.plan_blocks(parts[0].detections, Settings())
    joined = join_blocks(whole.cut(0, skies.at(75).timestamp()), parts, parts[0].detections, 10_800)
    assert joined.detections.flight_id.tolist() == list("aaabbb")
    assert joined.contrails[["flight_id", "sightings"]].to_numpy().tolist() == [["a", 3], ["b", 3]]
    assert joined.contrails.contrail_id.is_unique


def test_a_joined_contrail_ends_at_the_longest_lifetime_and_plain_counts_add_up():
    flight = skies.Flight("a", -90, 40, 30)
    part = skies.run([flight.sighting(minute) for minute in range(50, 110, 10)], skies.traffic(flight))
    (whole,) = blocks.plan_blocks(part.detections, Settings())
    parts = [replace(part, statistics={"isolated": count}) for count in (120, 80)]
    joined = join_blocks(whole.cut(0, skies.at(75).timestamp()), parts, part.detections, 1_800)
    assert joined.contrails.sightings.tolist() == [4, 2]
    assert joined.contrails.contrail_id.is_unique
    assert joined.statistics == {"isolated": 200, "blocks": 2}


@pytest.mark.parametrize(("lines", "hours"), [(15_000, 30), (85_000, 30), (350_000, 120)])
def test_blocks_are_bounded_in_size_and_overlap_little(lines, hours):
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(-125, -67, lines), rng.uniform(25, 50, lines)
    times = skies.at(10 * rng.integers(0, 6 * hours, lines))
    detections = pd.DataFrame({"frame_time": times, "lon1": lon, "lon2": lon, "lat1": lat, "lat2": lat})
    planned = blocks.plan_blocks(detections, Settings())
    seen = [block.seen.holds(planned[0].places_of_lines(detections)).sum() for block in planned]
    assert (len(planned) > 1) == (lines > blocks.MANY_LINES)
    assert max(seen) <= 1.3 * blocks.MOST_LINES
    assert sum(seen) <= 1.3 * lines
    in_the_west = detections.rename(columns={"frame_time": "time", "lon1": "lon", "lat1": "lat"}).query("lon < -115")
    pilot = blocks.pilot_block(detections, in_the_west, Settings())
    assert pilot.core.low[1] < -115
    assert blocks.PILOT_LINES / 2.2 < pilot.seen.holds(pilot.places_of_lines(detections)).sum() <= blocks.PILOT_LINES


def test_lines_all_in_one_place_cannot_be_divided(monkeypatch):
    for name in ("MANY_LINES", "MOST_LINES", "PILOT_LINES"):
        monkeypatch.setattr(blocks, name, 3)
    detections = conform(pd.DataFrame([skies.Flight("a", -90, 40, 30).sighting(50)] * 10), DETECTIONS)
    assert len(blocks.plan_blocks(detections, Settings())) == 1
    assert np.isinf(blocks.pilot_block(detections, skies.traffic(), Settings()).core).all()
