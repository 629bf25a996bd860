"""From simulated imagery to flights. The sky crosses midnight, and the network was not fitted to it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

import contrail_core as cc
from benchmarks.outbreak_scenes import case_of
from contrail_core.attribution import attribute
from contrail_core.attribution.blocks import plan_blocks
from contrail_core.attribution.traces import search
from contrail_core.attribution.traces.screening import points_along
from contrail_core.base.geometry.extent import Box
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.simulation import score_kilometres, simulate_outbreak

BOX = Box(-94, 37, -89, 41)


@pytest.fixture(scope="module")
def outbreak():
    return simulate_outbreak(3, box=BOX, start="2024-03-05T23:10", frames=10)


@pytest.fixture(scope="module")
def inputs(outbreak, tmp_path_factory):
    outbreak.write(folder := tmp_path_factory.mktemp("outbreak"))
    found = cc.detect(folder / "imagery", settings={"cache.directory": str(folder / "cache")})
    return {
        "detections": found.with_margins.detections,
        "waypoints": cc.open_traffic(folder / "traffic.parquet", around=found).waypoints,
        "weather": cc.open_weather(folder / "weather.nc", around=found).dataset,
        "frames": found.frames,
        "images": list(found.images),
    }


def run(inputs, ledger=None, **changes):
    return attribute(**({"settings": Settings()} | inputs | changes), ledger=ledger or Ledger.silent())


@pytest.fixture(scope="module")
def result(inputs):
    return run(inputs)


@pytest.fixture(scope="module")
def from_lines(inputs):
    return run(inputs, settings=Settings(trace_search={"enabled": False}))


def named_km(result, confidence=0.0):
    return result.detections.length_km[result.detections.confidence >= confidence].sum()


def test_the_search_names_far_more_than_the_lines_alone(outbreak, result, from_lines):
    scores, before = (score_kilometres(each.detections, outbreak.truth) for each in (result, from_lines))
    assert scores["precision"] >= 0.9
    assert scores["recall_at_90"] >= max(0.68, before["recall_at_90"] + 0.15)
    assert scores["calibration_error"] <= 0.08
    assert set(from_lines.detections.origin) == {"network"}


def test_masks_alone_serve_too(outbreak, inputs, from_lines):
    images = [replace(image, packed_evidence=None, packed_window=None) for image in inputs["images"]]
    found = run(inputs, images=images).detections
    scores = score_kilometres(found, outbreak.truth)
    assert scores["precision"] >= 0.85
    assert scores["recall"] > score_kilometres(from_lines.detections, outbreak.truth)["recall"]
    assert found.contrast_k[found.origin == "trace"].isna().all()


def test_mirrored_traffic_is_hardly_named(inputs):
    waypoints = inputs["waypoints"]
    mirrored = run(inputs, waypoints=waypoints.assign(lon=2 * BOX.centre[0] - waypoints.lon))
    assert named_km(mirrored) < 0.05 * mirrored.detections.length_km.sum()
    assert named_km(mirrored, 0.9) < 0.005 * mirrored.detections.length_km.sum()


def test_lines_without_a_flight_cost_a_contrail_elsewhere_nothing(outbreak, inputs, result):
    """The east loses its traffic, so that most lines there have no flight."""
    waypoints, middle_lon = inputs["waypoints"], BOX.centre[0]
    partly = run(inputs, waypoints=waypoints[waypoints.lon < middle_lon].reset_index(drop=True)).detections
    west = outbreak.truth[outbreak.flown.lon.to_numpy()[outbreak.truth.waypoint] < middle_lon - 0.7]
    before, after = (score_kilometres(each, west)["recall"] for each in (result.detections, partly))
    assert after >= before - 0.03


def test_a_tenth_of_the_aircraft_is_named_safely(outbreak, inputs):
    waypoints, named = inputs["waypoints"], []
    for tenth in range(10):
        own = waypoints[waypoints.icao24.map(lambda address: int(address, 16)).astype(int) % 10 == tenth]
        named += [
            *run(inputs, waypoints=own.reset_index(drop=True)).detections.query("confidence >= 0.75").icao24.unique()
        ]
    assert len(named) >= 20
    assert pd.Series(named).isin(outbreak.truth.icao24).mean() >= 0.95


def test_a_contrail_has_the_same_age_among_its_rivals(result):
    both = result.contrails.query("flight_id != ''").merge(result.rivals, on=["contrail_id", "flight_id"])
    assert (both.age_at_first_sight_s_x - both.age_at_first_sight_s_y).abs().median() < 30


def test_blind_lines_are_cut_but_never_lost(inputs, result):
    blind = result.detections[result.detections.origin == "network"]
    whole = inputs["detections"].set_index("detection_id")
    parts = blind.groupby(blind.detection_id.str.extract(r"^(\w+-\d{4})")[0])[["length_km", "area_km2"]].sum()
    assert len(blind) > len(whole)
    np.testing.assert_allclose(parts.area_km2[whole.index], whole.area_km2)
    np.testing.assert_allclose(parts.length_km[whole.index], whole.length_km, rtol=0.03)


def test_sightings_along_traces_are_complete_and_true(outbreak, result):
    traced = result.detections[result.detections.origin == "trace"]
    assert len(traced) > 20
    assert result.detections.detection_id.is_unique
    assert result.detections.frame_time.is_monotonic_increasing
    assert traced.loc[:, "lon1":"score"].notna().all(axis=None)
    assert traced[["age_s", "altitude_m", "flight_level", "formed_from", "trace"]].notna().all(axis=None)
    assert shapely.intersects(traced.outline.to_numpy(), traced.centre_line.to_numpy()).all()
    assert traced.contrast_k.median() > 0.1
    assert traced.optical_depth.notna().mean() > 0.5

    errors = []
    for row in traced.itertuples():
        true = outbreak.truth[(outbreak.truth.icao24 == row.icao24) & (outbreak.truth.time == row.frame_time)]
        if len(true):
            middle = row.centre_line.interpolate(0.5, normalized=True)
            true = true.iloc[np.hypot(true.lon - middle.x, true.lat - middle.y).argmin()]
            errors.append((row.age_s - true.age_s, row.altitude_m - true.altitude_m, row.width_km - true.width_km))
    assert (np.median(np.abs(errors), axis=0) < (30, 150, 2.5)).all()


def test_tables_agree_with_each_other(result):
    contrails, tracks = result.contrails.set_index("contrail_id"), result.detections.groupby("contrail_id")
    assert (tracks.flight_id.nunique() == 1).all()
    assert (tracks.flight_id.first()[contrails.index] == contrails.flight_id).all()
    np.testing.assert_allclose(result.rivals.groupby("contrail_id").probability.sum(), 1, atol=0.02)
    named = contrails[contrails.flight_id != ""]
    own = result.rivals.groupby(["contrail_id", "flight_id"]).probability.max()
    np.testing.assert_allclose(own[list(named.flight_id.items())], named.confidence, atol=1e-5)
    assert named[["flight_level", "length_km", "p_unlisted", "p_not_contrail"]].notna().all(axis=None)
    assert (named.runner_up_flight_id != named.flight_id).all()


def test_an_earlier_search_is_no_evidence(inputs, result):
    again = run(inputs, ledger := Ledger.silent(), detections=result.detections, images=())
    assert len(again.detections) == (result.detections.origin != "trace").sum()
    assert "found along a trace" in str(ledger)


def test_batches_hardly_change_the_result(inputs, result, monkeypatch):
    monkeypatch.setattr(search, "_BATCH_S", 3600)
    batched = run(inputs)
    assert named_km(batched) == pytest.approx(named_km(result), rel=0.05)
    sure = result.contrails.query("confidence > 0.9 and sightings > 3").contrail_id
    assert sure.isin(batched.contrails.contrail_id).mean() > 0.85


@pytest.mark.parametrize(("name", "value"), [("traces.method._POINTS_AT_ONCE", 500), ("lines.tracking._PARTS", 1)])
def test_work_that_is_divided_for_memory_or_cores_gives_the_same_tables(inputs, result, monkeypatch, name, value):
    monkeypatch.setattr(f"contrail_core.attribution.{name}", value)
    divided = run(inputs)
    pd.testing.assert_frame_equal(divided.detections, result.detections)
    pd.testing.assert_frame_equal(divided.contrails, result.contrails)


def test_too_few_frames_leave_the_lines_as_they_are(inputs):
    frames = inputs["frames"][:2]
    detections = inputs["detections"][inputs["detections"].frame_time.isin(frames.frame_time)]
    found = run(inputs, ledger := Ledger.silent(), detections=detections, frames=frames, images=inputs["images"][:2])
    assert set(found.detections.detection_id) == set(detections.detection_id)
    assert "from the lines alone" in str(ledger)


def test_no_traffic_is_no_error(inputs):
    found = run(inputs, waypoints=inputs["waypoints"][:0])
    assert (found.detections.flight_id == "").all()


def test_rapid_frames_are_dealt_into_series_and_the_scan_is_timed(inputs):
    detections, grid = inputs["detections"], inputs["images"][0].grid
    rows, _ = grid.pixel((detections.lon1 + detections.lon2) / 2, (detections.lat1 + detections.lat2) / 2)
    scanned = detections.assign(time=detections.frame_time + pd.to_timedelta(200 + 0.1 * rows, unit="s"))
    frames = inputs["frames"].assign(frame_time=pd.date_range("2024-03-05", periods=10, freq="5min"))
    first, second = search.split_into_series(inputs["images"], frames, points_along(scanned, grid))
    assert (list(first.image), list(second.image)) == ([0, 2, 4, 6, 8], [1, 3, 5, 7, 9])
    for row in (50, 200):
        assert first.scan_delay @ [1, 200, row * grid.step_km] == pytest.approx(200 + 0.1 * row, abs=2)


@pytest.mark.parametrize(("axis", "at"), [(0, pd.Timestamp("2024-03-05T23:55").timestamp()), (1, -91.5)])
def test_a_border_between_blocks_changes_next_to_nothing(inputs, result, monkeypatch, axis, at):
    (whole,) = plan_blocks(inputs["detections"], Settings())
    monkeypatch.setattr("contrail_core.attribution.run.plan_blocks", lambda *_, **__: whole.cut(axis, at))
    monkeypatch.setattr("contrail_core.attribution.run._pilot_estimates", lambda *_: None)
    divided = run(inputs)
    columns = ["detection_id", "contrail_id", "flight_id"]
    shared = result.detections[columns].merge(divided.detections[columns])
    assert len(shared) >= 0.99 * max(len(result.detections), len(divided.detections))
    assert divided.contrails.sightings.sum() == len(divided.detections)


def test_a_frame_a_minute_names_as_much_as_one_in_ten_minutes():
    case = case_of(simulate_outbreak(5, box=Box(-94, 37, -91, 39.4), untidiness=0.5, frames=51, step_s=60))
    seldom = replace(case, images=case.images[::10])
    times = seldom.frames.frame_time
    truth, scores = case.truth[case.truth.time.isin(times)].reset_index(drop=True), []
    for each in (seldom, case):
        found = run({name: getattr(each, name) for name in ("detections", "waypoints", "weather", "frames", "images")})
        scores.append(score_kilometres(found.detections[found.detections.frame_time.isin(times)], truth))
    assert scores[0]["recall"] > 0.4
    assert scores[1]["recall"] >= scores[0]["recall"] - 0.03
    assert scores[1]["f1"] >= scores[0]["f1"] - 0.02
