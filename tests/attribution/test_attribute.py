import json

import numpy as np
import pandas as pd
import pytest
import shapely

from contrail_core.base.columns import CONTRAILS, DETECTIONS, contrail_id_for
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.geodesy import distance_km
from contrail_core.base.ledger import Ledger
from tests.attribution.skies import ALTITUDE_M, Flight, at, run, traffic, weather

METHODS = ["joint", "chevallier", "single-frame"]
MAKER = Flight("maker", -90, 40, 60)
CROSSING = Flight("crossing", -90, 40, 62, heading_deg=10)
SEEN = [MAKER.sighting(minute) for minute in (80, 90, 100, 110)]


def test_formation_is_that_of_the_middle_of_all_that_was_seen():
    maker = Flight("maker", -90, 40, 60)
    growing = [maker.sighting(minute, part=(-12, until)) for minute, until in ((70, -6), (80, 2), (90, 12))]
    (contrail,) = run(growing, traffic(maker)).contrails.itertuples()
    assert abs(contrail.formation_time - at(60)) < pd.Timedelta(seconds=10)
    assert distance_km(contrail.formation_lon, contrail.formation_lat, -90, 40) < 3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("lon", [-90.0, 179.8])
def test_a_contrail_gets_its_flight_age_height_and_place(method, lon):
    maker, crossing = Flight("maker", lon, 40, 60), Flight("crossing", lon, 40, 62, heading_deg=10)
    sightings = [maker.sighting(minute, scan_minutes=4) for minute in (80, 90, 100)]
    result = run(sightings, traffic(crossing, maker), weather(round(lon)), method=method)
    found, contrail = result.detections, result.contrails.iloc[0]

    assert found["callsign"].tolist() == ["MAKER"] * 3
    assert found["age_s"].tolist() == pytest.approx([1440, 2040, 2640], abs=5)
    assert found["altitude_m"].tolist() == pytest.approx(ALTITUDE_M - 100 - 0.015 * found["age_s"], abs=15)
    assert (found["formed_from"] - at(57)).abs().max() < pd.Timedelta(seconds=5)
    assert shapely.hausdorff_distance(found["trace"], found["centre_line"]).max() < 0.005
    assert (found["lat1"] - found["corrected_lat1"]).between(0.08, 0.12).all()
    assert distance_km(contrail["formation_lon"], contrail["formation_lat"], lon, 40) < 1
    assert contrail["formation_temperature_k"] == pytest.approx(218)
    assert len(result.contrails) == (3 if method == "single-frame" else 1)
    assert contrail["contrail_id"] == contrail_id_for(*found.loc[0, ["frame_time", "lon1", "lat1", "lon2", "lat2"]])
    json.dumps(result.statistics, allow_nan=False)


@pytest.mark.parametrize("method", METHODS)
def test_a_clear_sky_is_an_empty_result(method):
    result = run([], traffic(MAKER), method=method, chance_check=True)
    assert (list(result.detections), list(result.contrails)) == (list(DETECTIONS), list(CONTRAILS))
    assert result.contrails.empty


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("flights", [(), (CROSSING,)], ids=["no traffic", "other traffic"])
def test_without_its_flight_a_contrail_is_kept_unnamed(method, flights):
    result = run(SEEN, traffic(*flights), method=method)
    assert result.detections["icao24"].tolist() == [""] * 4
    assert result.detections["confidence"].isna().all()
    assert len(result.contrails) == (1 if method == "joint" else 4)


def test_air_too_warm_names_nobody_and_says_so():
    ledger = Ledger()
    result = run(
        SEEN, traffic(MAKER), weather().assign(temperature_k=lambda air: air["temperature_k"] + 35), ledger=ledger
    )
    assert (result.detections["icao24"] == "").all()
    assert ledger.dropped["attribution: waypoint too warm for a contrail"] == 41
    assert "cold enough" in ledger.warnings[0]


def test_one_frame_and_no_humidity_or_width_are_enough():
    result = run([SEEN[0] | {"width_km": np.nan}], traffic(MAKER, CROSSING), weather(humidity=np.nan))
    assert result.detections["icao24"].tolist() == ["maker"]


def test_lines_beyond_the_weather_are_still_tracked():
    ledger = Ledger()
    assert len(run(SEEN, traffic(MAKER), weather(lon=-120.0), ledger=ledger).contrails) == 1
    beyond, no_flight = ledger.warnings
    assert "4 detection(s) lie beyond the weather" in beyond and "No flight lies inside the weather" in no_flight


def test_a_detection_without_a_position_is_bad_input():
    with pytest.raises(InputError, match="no time or no position"):
        run([SEEN[0] | {"lat1": np.nan}], traffic(MAKER))


def test_drift_names_the_maker_where_distance_names_a_bystander():
    # The wind's error carries the contrail north at 3 m/s, onto the trace of a flight that passed 7 km further north.
    bystander = Flight("bystander", -90, 40 + 7 / 111.2, 60)
    sightings = [MAKER.sighting(minute, (0, 3)) for minute in (80, 90, 100, 110, 120)]
    names = {
        method: set(
            run(sightings, traffic(MAKER, bystander), minutes=range(40, 130, 10), method=method).detections["icao24"]
        )
        for method in METHODS
    }
    assert names["joint"] == {"maker"}
    assert "bystander" in names["chevallier"] & names["single-frame"]


def test_a_toss_up_gets_no_name_and_the_best_flight_is_runner_up():
    twin = Flight("twin", -90, 40, 60)
    contrail = run(SEEN, traffic(MAKER, twin)).contrails.iloc[0]
    assert contrail["icao24"] == ""
    assert contrail["runner_up_icao24"] in ("maker", "twin")
    assert 0.35 < contrail["runner_up_confidence"] < 0.5

    bold = run(SEEN, traffic(MAKER, twin), min_confidence=0.2).contrails.iloc[0]
    assert {bold["icao24"], bold["runner_up_icao24"]} == {"maker", "twin"}


def test_one_stretch_of_a_flight_does_not_explain_two_contrails_at_once():
    beside = [MAKER.sighting(minute, (0, 2)) | {"detection_id": f"beside {minute}"} for minute in (80, 90, 100, 110)]
    named = {
        exclusion: run(SEEN + beside, traffic(MAKER), use_exclusion=exclusion, min_confidence=0.2).detections["icao24"]
        for exclusion in (True, False)
    }
    assert sorted(named[True]) == [""] * 4 + ["maker"] * 4
    assert sorted(named[False]) == ["maker"] * 8


@pytest.mark.parametrize("step", [1, 5, 15])
def test_a_track_without_a_flight_survives_missed_frames_and_breaks(step):
    minutes = [80 + step * n for n in range(7)]
    sightings = [MAKER.sighting(minutes[n], (1, -2)) for n in (0, 1, 4, 6)]
    sightings += [MAKER.sighting(minutes[3], (1, -2), part) for part in ((-3, -0.4), (0.4, 3))]
    other = [CROSSING.sighting(minute, (1, -2)) for minute in minutes]
    assert sorted(run(sightings + other, traffic(), minutes=minutes).contrails["sightings"]) == [6, 7]


def test_a_line_that_stands_still_in_a_wind_gets_no_flight():
    northbound = Flight("north", -90, 40, 60, heading_deg=0)
    still = [
        northbound.sighting(80) | {"detection_id": str(n), "time": at(n), "frame_time": at(n)}
        for n in range(80, 130, 10)
    ]
    assert run(still, traffic(northbound)).contrails["icao24"].tolist() == [""]


def test_a_track_is_cut_at_the_longest_lifetime():
    contrails = run(SEEN, traffic(MAKER), longest_lifetime_s=1300).contrails
    assert contrails[["icao24", "sightings"]].to_numpy().tolist() == [["maker", 3], ["", 1]]


@pytest.mark.parametrize(("turn_deg", "name"), [(0, "maker"), (30, "")])
def test_a_gap_in_the_positions_is_filled_only_if_the_flight_kept_its_course(turn_deg, name):
    after = Flight("maker", *MAKER.place(64), 64, 90 + turn_deg)
    waypoints = traffic(MAKER, after)
    kept = np.where(waypoints["segment"] == 0, waypoints["time"] <= at(56), waypoints["time"] >= at(64))
    assert set(run(SEEN, waypoints[kept]).detections["icao24"]) == {name}


@pytest.fixture(scope="module")
def crowd():
    rng = np.random.default_rng(1)
    flights = [
        Flight(
            f"f{n:02d}", rng.uniform(-92, -88), rng.uniform(38.5, 41.5), int(rng.integers(50, 80)), rng.uniform(0, 360)
        )
        for n in range(40)
    ]
    sightings = [flight.sighting(minute, (3, -2)) for flight in flights for minute in (100, 110, 120)]
    return sightings, traffic(*flights)


def test_the_wind_error_is_learnt_and_stored(crowd):
    result = run(*crowd, chance_check=True)
    assert (result.detections["icao24"] == result.detections["detection_id"].str[:3]).all()
    middle = result.wind_error.sel(lon=-90, lat=40, time=at(120), pressure_altitude_m=ALTITUDE_M, method="nearest")
    assert (middle["u_error_m_s"], middle["v_error_m_s"]) == pytest.approx((3, -2), abs=0.4)
    assert middle["u_uncertainty_m_s"] < 1
    assert result.statistics["chance_check"]["confident_share"] <= 0.03


@pytest.mark.parametrize("method", METHODS)
def test_the_order_of_the_rows_does_not_matter(crowd, method):
    sightings, waypoints = crowd
    one, other = (
        run(sightings, waypoints, method=method),
        run(sightings[::-1], waypoints.sample(frac=1, random_state=0), method=method),
    )
    pd.testing.assert_frame_equal(one.detections, other.detections, check_exact=True)
    pd.testing.assert_frame_equal(one.contrails, other.contrails, check_exact=True)


@pytest.mark.parametrize("method", METHODS)
def test_a_line_given_twice_keeps_ids_unique(method):
    result = run([SEEN[0], SEEN[0] | {"detection_id": "again"}], traffic(MAKER), method=method)
    assert result.contrails["contrail_id"].is_unique
    assert result.contrails["sightings"].sum() == 2


def test_a_chance_check_that_moves_all_traffic_away_says_so(caplog):
    result = run(SEEN, traffic(MAKER), chance_check=True)
    assert result.statistics["chance_check"]["traffic_share"] < 0.5
    assert "understates chance matches" in caplog.text
    assert "none can be named" not in caplog.text


@pytest.mark.parametrize("step_minutes", [1, 5, 15])
def test_any_cadence_gives_one_track_over_a_missed_frame(step_minutes):
    result = run([MAKER.sighting(80 + step_minutes * frame) for frame in (0, 1, 3, 4)], traffic(CROSSING, MAKER))
    assert result.contrails["callsign"].tolist() == ["MAKER"]
