"""The joint model without the search along traces: on real contrails, under partial traffic, and with close frames."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import contrail_core as cc
from benchmarks.outbreak_scenes import case_of
from contrail_core.attribution import attribute
from contrail_core.base.columns import WAYPOINTS
from contrail_core.base.ledger import Ledger
from contrail_core.simulation import score_kilometres, simulate_outbreak
from tests.attribution.skies import Flight, run, traffic, weather


def from_lines(detections, waypoints, air, frames):
    return attribute(detections, waypoints, air, frames, cc.Settings(), Ledger.silent())


def read_scene(folder):
    found = cc.detect(folder / "imagery")
    waypoints = cc.open_traffic(folder / "traffic.parquet", around=found).waypoints[list(WAYPOINTS)]
    air = cc.open_weather(folder / "weather.nc", around=found).dataset
    return found.with_margins.detections, waypoints, air, found.with_margins.frames


@pytest.fixture(scope="module")
def ohio(real_data):
    folder = real_data / "scenes/outbreak-ohio"
    return read_scene(folder), set(pd.read_parquet(folder / "truth.parquet")["icao24"])


def test_real_contrails_among_many_without_a_flight_are_named(real_data, tmp_path):
    plant = [sys.executable, real_data.parent / "tools/plant_flights.py", real_data / "opencontrails/sequences/train"]
    subprocess.run([*plant, tmp_path], check=True)
    result, truth = from_lines(*read_scene(tmp_path)), pd.read_parquet(tmp_path / "truth.parquet")
    truth["time"] = truth["time"].dt.tz_localize(None)
    scores = score_kilometres(result.detections[result.detections["frame_time"].isin(truth["time"])], truth)
    assert scores["recall"] >= 0.18 and scores["precision"] >= 0.6
    assert "unexplained_sky" not in result.statistics


def test_mirrored_traffic_names_next_to_nothing(ohio):
    (lines, waypoints, air, frames), _ = ohio
    mirrored = waypoints.assign(lon=lines["lon1"].min() + lines["lon1"].max() - waypoints["lon"])
    result = from_lines(lines, mirrored, air, frames)
    assert (result.detections["icao24"] != "").mean() < 0.02
    assert result.statistics["unexplained_sky"]["cause"] == "unknown"


@pytest.mark.parametrize(("heard", "most_wrong"), [("a tenth of the aircraft", 0.12), ("the west", 0.03)])
def test_under_partial_traffic_few_sure_flights_made_no_contrail(ohio, heard, most_wrong):
    (lines, waypoints, air, frames), makers = ohio
    is_heard = waypoints["lon"] < lines["lon1"].median()
    if heard != "the west":
        is_heard = waypoints["icao24"].isin(np.unique(waypoints["icao24"])[::10])
    result = from_lines(lines, waypoints[is_heard], air, frames)
    sure = set(result.detections.query("confidence >= 0.75")["icao24"])
    assert len(sure) >= 10 and len(sure - makers) <= most_wrong * len(sure)
    assert "unexplained_sky" not in result.statistics


def test_frames_two_minutes_apart_name_as_much_as_frames_ten_minutes_apart():
    case = case_of(simulate_outbreak(seed=2, density=0.6, frames=31, step_s=120))
    lines, frames = case.detections, case.frames
    times = frames["frame_time"][::5]
    truth = case.truth[case.truth["time"].isin(times)]
    close = from_lines(lines, case.waypoints, case.weather, frames).detections
    usual = from_lines(lines[lines["frame_time"].isin(times)], case.waypoints, case.weather, frames[::5]).detections
    close, usual = (score_kilometres(each[each["frame_time"].isin(times)], truth) for each in (close, usual))
    assert close["recall"] + 0.03 >= usual["recall"] > 0.15
    assert close["precision"] >= usual["precision"] - 0.03


def test_streaks_elsewhere_cost_a_contrail_nothing():
    rng, maker = np.random.default_rng(0), Flight("maker", -94, 40, 60)
    seen = [maker.sighting(minute, (1, 1)) for minute in (80, 90, 100)]
    streaks = [Flight(f"s{n}", rng.uniform(-87, -85.5), rng.uniform(39, 41), 55, rng.normal(70, 8)) for n in range(40)]
    streaks = [streak.sighting(minute) for streak in streaks for minute in (80, 90, 100)]
    alone, among = (run(lines, traffic(maker)).contrails["confidence"].max() for lines in (seen, seen + streaks))
    assert among >= alone - 0.02 > 0.9


def test_the_humidity_has_no_say():
    maker, beside = Flight("maker", -90, 40, 60), Flight("beside", -90, 40.02, 60)
    seen, air = [maker.sighting(minute) for minute in (80, 90)], weather()
    wetter_north = air.assign(specific_humidity_kg_kg=air["specific_humidity_kg_kg"] * (air["lat"] > 40) * 50)
    one, other = (run(seen, traffic(maker, beside), each).rivals["probability"] for each in (air, wetter_north))
    assert one.tolist() == other.tolist()
