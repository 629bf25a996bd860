import json

import numpy as np
import pandas as pd
import pytest
import shapely
from PIL import Image
from pycontrails import Fleet, Flight

import contrail_core as cc
from tests.products.summary.stores import flown, write_day


def answers(contrail, store, *arguments):
    code, out, err = contrail("flight", store, *arguments, "--json")
    assert code == 0, err
    return json.loads(out)["flights"]


@pytest.mark.parametrize("arguments", [("ual 9",), ("UA 0009",), ("00E123",), ("UAL9", "--date", "2024-03-05")])
def test_a_flight_across_midnight_is_one_answer(contrail, three_days, arguments):
    (flight,) = answers(contrail, three_days, *arguments)
    assert (flight["observation"], flight["contrail_km"], flight["energy_forcing_j"]) == ("contrail", 40, 4e12)
    assert [(it["contrail_id"], it["confidence"]) for it in flight["contrails"]] == [("C-UAL9", 0.93)]
    span = flight["spans"][1]
    assert (span["start"], span["end"], span["highest_level"]) == ("2024-03-05T23:58:00Z", "2024-03-06T00:02:00Z", 371)


def test_each_leg_is_answered_and_the_days_are_named(contrail, three_days):
    assert [it["contrail_km"] for it in answers(contrail, three_days, "DAL1")] == [20, 50]
    assert [it["contrail_km"] for it in answers(contrail, three_days, "DAL1", "--date", "2024-03-06")] == [50]
    out = contrail("flight", three_days, "DAL2").out
    assert "It cannot be told: only 40 km of its path were watched" in out
    assert "Searched 2024-03-05 to 2024-03-06, 2024-03-08" in out and "Lacks 2024-03-07" in out
    assert (
        "It cannot be told: none of its path was watched (over cold cloud)"
        in contrail("flight", three_days, "N123AB").out
    )


@pytest.mark.parametrize(
    ("observations", "contrail", "verdict"),
    [
        ("##..", {"flight_id": "f", "confidence": 0.95, "sightings": 3}, "contrail"),
        ("##..", {"flight_id": "f", "confidence": 0.58, "sightings": 1}, "likely"),
        ("##..", {"flight_id": "f", "confidence": 0.99, "sightings": 1}, "likely"),
        ("##..", {"flight_id": "f", "confidence": 0.99, "sightings": 2, "lifetime_s": 20}, "likely"),
        ("....?", {"flight_id": "other"}, "none seen"),
        ("...", {"flight_id": "other"}, "unknown"),
        (".????", {"flight_id": "other"}, "unknown"),
        (".....", {"runner_up_flight_id": "f", "runner_up_confidence": 0.4}, "unknown"),
    ],
)
def test_the_verdict_is_as_firm_as_its_evidence(tmp_path, observations, contrail, verdict):
    stretches = flown("DAL1", "a00001", "2024-03-05 12:00", observations).assign(flight_id="f", length_km=50)
    write_day(tmp_path, "2024-03-05", stretches, contrails=pd.DataFrame([contrail | {"contrail_id": "C"}]))
    found = cc.find_flight(tmp_path, "DAL1")
    (leg,) = found.legs
    assert leg.verdict == verdict == json.loads(found.to_json())["flights"][0]["verdict"]
    assert (leg.answer.startswith("Yes"), leg.answer.startswith("No")) == (
        verdict == "contrail",
        verdict == "none seen",
    )
    assert repr(found).startswith("This rests on poor data. 2024-03-05: Only 0 of")


def test_an_unknown_flight_gets_the_nearest_ones(contrail, three_days):
    code, _, err = contrail("flight", three_days, "UAL8")
    assert (code, "The nearest are: UAL9" in err) == (2, True)


def test_a_picture_is_drawn_on_request(contrail, three_days, tmp_path):
    out = contrail("flight", three_days, "UAL9", "--to", tmp_path / "flight.png").out
    assert "at FL371, 40 km long, first seen at 00:20 and for 30 min more, confidence 0.93" in out
    pixels = np.asarray(Image.open(tmp_path / "flight.png").convert("RGB"))
    assert (pixels == (0xD5, 0x5E, 0x00)).all(-1).any()


def test_format_1_tells_of_contrails_but_not_of_clear_sky(contrail, format_1):
    flights = cc.open_store(format_1).table("flights").sort_values("contrail_km")
    (without,), (with_one,) = (answers(contrail, format_1, flights.flight_id.iloc[row]) for row in (0, -1))
    assert (without["observation"], without["watched_km"], with_one["observation"]) == ("unknown", None, "contrail")
    assert "run the day again" in without["answer"]


def test_labels_go_on_a_users_own_waypoints(three_days):
    minutes = flown("DAL1", "a00001", "2024-03-05 14:58", "." * 12)
    points = minutes[["time", "longitude", "latitude"]].assign(altitude_ft=35_000)
    expected = ["contrail"] * 2 + ["clear"] * 6 + ["unknown"] * 4
    by_name = Flight(points.assign(latitude=41), callsign="dal1", flight_id="mine")
    by_place, higher = Flight(points, flight_id="unnamed"), Flight(points.assign(altitude_ft=36_000), flight_id="above")
    labelled = cc.label_waypoints(three_days, by_name)
    assert (type(labelled), labelled["observation"].tolist(), "observation" in by_name) == (Flight, expected, False)
    assert labelled["reason"][-3:].tolist() == ["over cold cloud", "not in the result", "not in the result"]
    fleet = cc.label_waypoints(three_days, Fleet.from_seq([by_name, by_place, higher]))
    assert fleet["observation"].tolist() == expected * 2 + ["unknown"] * 12
    zoned = (minutes.time + pd.Timedelta("59s")).dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    table = pd.DataFrame({"icao24": "A00001", "time": zoned})[::-1]
    assert cc.label_waypoints(three_days, table).sort_index().observation.tolist() == expected


def exported_shapes(contrail, store, table, key, tmp_path):
    assert contrail("export", store, table, "--to", tmp_path / "a.geojson").code == 0
    features = json.loads((tmp_path / "a.geojson").read_text())["features"]
    return {it["properties"][key]: shapely.geometry.shape(it["geometry"]) for it in features}


def test_flights_and_contrails_export_with_their_lines(contrail, three_days, format_1, tmp_path):
    paths = exported_shapes(contrail, three_days, "flights", "callsign", tmp_path)
    assert paths["UAL9"].bounds == pytest.approx((-90.95, 40.5, -90.25, 40.5))
    assert paths["AAL3"].length == pytest.approx(0.4)
    lines = exported_shapes(contrail, three_days, "contrails", "contrail_id", tmp_path)
    assert lines["C-UAL9"].bounds == pytest.approx((-90.7, 40.6, -90.2, 40.6))
    old = exported_shapes(contrail, format_1, "contrails", "contrail_id", tmp_path)
    assert {line.geom_type for line in old.values()} == {"LineString"}


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "geojson", "nc"])
def test_stretches_and_flights_export_in_every_format(contrail, three_days, tmp_path, suffix):
    assert "Wrote 40 stretches" in contrail("export", three_days, "stretches", "--to", tmp_path / f"a.{suffix}").out
    assert "Wrote 6 flights" in contrail("export", three_days, "flights", "--to", tmp_path / f"b.{suffix}").out
