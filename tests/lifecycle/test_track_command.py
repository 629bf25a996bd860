import json

import numpy as np
import pandas as pd
import pytest
import shapely

from contrail_core import Settings, open_store
from contrail_core.base.columns import CONTRAILS, DETECTIONS, conform
from contrail_core.base.geometry.parallax import apparent_position, true_position
from contrail_core.base.ledger import Ledger
from contrail_core.lifecycle import follow_attributed
from contrail_core.lifecycle.passes import BANDS
from contrail_core.read.imagery import find_scans
from tests.lifecycle import scenes
from tests.lifecycle.scenes import GRID, SATELLITE, START, STEP, Streak, in_pixels, off_by_px, on_map, write_seeds

STREAK = Streak(width=4.5, widening=0.6, frames=range(1, 7))
SEED = (on_map(STREAK.line(3)), {"time": START + 3 * STEP, "detection_id": "mine"})


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return scenes.write_scene(tmp_path_factory.mktemp("scène 1") / "scene.nc", scenes.make_frames([STREAK]))


@pytest.fixture
def track(contrail, scene, tmp_path):
    def run(*seeds, imagery=scene, source=None, out="out"):
        source = source or write_seeds(tmp_path / "seeds.geojson", *seeds)
        return contrail("track", imagery, "--seeds", source, "--out", tmp_path / out)

    return run


def assert_is_the_streak(detections):
    assert list((detections.frame_time - START) // STEP) == list(STREAK.frames)
    assert detections.contrail_id.nunique() == 1
    assert detections.detection_id.is_unique
    for frame, line in zip(STREAK.frames, detections.centre_line, strict=True):
        assert off_by_px(in_pixels(line), STREAK.line(frame)) < 0.7


def test_a_drawn_line_becomes_a_life_in_a_store_that_can_seed_again(track, contrail, tmp_path):
    assert track(SEED).code == 0
    store = open_store(tmp_path / "out")
    detections, (life,) = store.table("detections"), store.table("contrails").itertuples()
    assert_is_the_streak(detections)
    assert list(detections.detection_id[detections.origin == "seed"]) == ["mine"]
    assert detections.width_km.to_numpy() == pytest.approx(9 + 1.2 * np.arange(-2, 4), rel=0.15)
    assert detections.length_km.to_numpy() == pytest.approx(110, rel=0.1)
    for frame, row in zip(STREAK.frames, detections.itertuples(), strict=True):
        painted_k = 4 * STREAK.paint(frame)[shapely.contains(in_pixels(row.outline), scenes.PIXELS)]
        assert row.contrast_k == pytest.approx(painted_k.mean(), abs=0.47)  # the spread of the ground
    assert detections[["area_km2", "optical_depth", "outline"]].notna().all(axis=None)
    assert (life.lifetime_s, life.sightings, life.end_reason) == (3000, 6, "no more frames")
    assert life.spreading_km_h == pytest.approx(7.2, rel=0.25)
    marked = (store.partitions[0].masks().probability >= 0.5).sum(["y", "x"]).to_numpy()
    assert 4 * marked == pytest.approx([0, *detections.area_km2], rel=0.25)
    assert contrail("export", tmp_path / "out", "detections", "--to", tmp_path / "a.geojson").code == 0
    assert contrail("report", tmp_path / "out", "--to", tmp_path / "a.html").code == 0

    assert track(source=tmp_path / "out", out="again").code == 0
    assert_is_the_streak(open_store(tmp_path / "again").table("detections"))
    fewer = scenes.write_scene(tmp_path / "fewer.nc", scenes.make_frames([STREAK], [3, 4]))
    assert track(source=tmp_path / "out", imagery=fewer, out="fewer").code == 0
    assert open_store(tmp_path / "fewer").table("detections").contrail_id.tolist() == [life.contrail_id] * 2
    assert "holds the seeds" in track(source=tmp_path / "out").err


def test_seeds_of_one_contrail_in_several_frames_make_one_track(track, tmp_path):
    track(*[(on_map(STREAK.line(frame)), {"time": START + frame * STEP}) for frame in (2, 4, 5)])
    detections = open_store(tmp_path / "out").table("detections")
    assert_is_the_streak(detections)
    assert (detections.origin == "seed").sum() == 3


@pytest.mark.parametrize("other_satellite", [-137.2, None])
def test_a_seed_from_another_satellite_is_moved_for_parallax_and_time(track, tmp_path, other_satellite):
    ground = true_position(*shapely.get_coordinates(on_map(STREAK.line(3.4))).T, 10_500, SATELLITE)
    seen = shapely.linestrings(*apparent_position(*ground, 10_500, other_satellite or np.nan))
    assert off_by_px(in_pixels(seen), STREAK.line(3)) > 1.5
    assert track((seen, {"time": START + 3.4 * STEP, "satellite_longitude": other_satellite})).code == 0
    detections = open_store(tmp_path / "out").table("detections")
    assert_is_the_streak(detections)
    assert (detections.satellite_longitude == SATELLITE).all()
    assert (detections.time == detections.frame_time).all()


def test_seeds_that_cannot_be_used_are_named(track, tmp_path):
    far = (shapely.LineString([(100, 30), (101, 31)]), SEED[1] | {"detection_id": "far"})
    late = (SEED[0], {"time": START + 30 * STEP, "detection_id": "late"})
    blank = (on_map(shapely.LineString([(5, 150), (40, 150)])), SEED[1] | {"detection_id": "blank"})
    for seeds, words in (([far, late], "no seed inside the imagery"), ([], "no seed")):
        outcome = track(*seeds)
        assert (outcome.code, words in outcome.err, (tmp_path / "out").exists()) == (2, True, False)
    outcome = track(SEED, far, late, blank)
    assert outcome.code == 0
    assert "left out: far, late" in outcome.err
    assert "no contrail at these seeds: blank" in outcome.err
    assert sorted(open_store(tmp_path / "out").table("contrails").sightings) == [1, 6]


@pytest.mark.parametrize(("frames", "words"), [([3], "single frame"), ([3, 9], "60 minutes apart")])
def test_imagery_without_a_step_is_refused(track, tmp_path, frames, words):
    outcome = track(SEED, imagery=scenes.write_scene(tmp_path / "few.nc", scenes.make_frames([STREAK], frames)))
    assert (outcome.code, words in outcome.err) == (2, True)


def test_an_attributed_contrail_keeps_its_flight_back_to_its_formation(track, scene, tmp_path):
    track(SEED)
    geometry = ["detection_id", "time", "frame_time", "centre_line", "outline", "width_km", "area_km2"]
    seen = open_store(tmp_path / "out").table("detections").iloc[[2, 4]]
    seen = seen[[*geometry, "lon1", "lat1", "lon2", "lat2", "satellite_longitude"]]
    flight = {"flight_id": ["f", ""], "icao24": ["abc123", ""], "contrail_id": ["named", "unnamed"]}
    numbers = {"confidence": [0.8, np.nan], "age_s": [900, np.nan], "altitude_m": [11_000, np.nan]}
    numbers["flight_level"] = [350, np.nan]
    detections = conform(seen.assign(**flight, **numbers), DETECTIONS)
    known = {"formation_rhi": 1.1, "flight_level": 350, "p_unlisted": 0.15, "p_not_contrail": 0.05}
    contrails = conform(pd.DataFrame(flight | known), CONTRAILS)
    scans = find_scans([str(scene)], BANDS, Settings(), Ledger())
    detections, contrails = follow_attributed(detections, contrails, scans, GRID, None, Settings(), Ledger())
    assert list(detections.age_s) == [300, 900, 1500, 2100, 2700]
    assert set(detections.icao24) == {"abc123"}
    assert seen.detection_id.isin(detections.detection_id).all()
    assert detections.confidence.to_numpy() == pytest.approx(0.8 * 0.95 ** np.array([1, 0, 1, 2, 3]))
    assert detections.corrected_lat1.iloc[-1] < detections.lat1.iloc[-1] - 0.05
    (life,) = contrails.itertuples()
    assert (life.contrail_id, life.formation_rhi, life.lifetime_s) == ("named", 1.1, 2400)
    assert life.start_reason == "not yet formed"
    assert set(detections.flight_level) == {life.flight_level} == {350}
    assert (life.p_unlisted, life.p_not_contrail, life.length_km) == (0.15, 0.05, detections.length_km.max())


def test_the_california_scene_is_followed(contrail, real_data, tmp_path):
    folder = real_data / "scenes" / "california"
    truth = pd.read_csv(folder / "truth.csv")
    truth["line"] = [shapely.LineString(json.loads(line)) for line in truth.line]
    seeds = truth[truth.time == "2019-10-27T19:40:30Z"]
    given = [(seed.line, {"time": seed.time, "detection_id": str(seed.contrail)}) for seed in seeds.itertuples()]
    path = write_seeds(tmp_path / "seeds.geojson", *given)
    assert contrail("track", folder / "imagery", "--seeds", path, "--out", tmp_path / "out").code == 0
    rows = open_store(tmp_path / "out").table("detections")
    contrail_of = rows[rows.origin == "seed"].set_index("contrail_id").detection_id.astype(int)
    lines = {(row.contrail, row.time[11:16]): row.line for row in truth.itertuples()}
    found = rows[rows.origin == "followed"]
    own = [lines.get((contrail_of[row.contrail_id], f"{row.time:%H:%M}")) for row in found.itertuples()]
    middles = shapely.line_interpolate_point(found.centre_line.to_numpy(), 0.5, normalized=True)
    right = (shapely.distance(middles, own) < 0.05).sum()
    assert right >= 0.8 * len(found)
    assert right >= 0.5 * (truth.contrail.isin(seeds.contrail).sum() - len(seeds))


def test_pieces_of_one_flights_contrail_are_joined(track, scene, tmp_path):
    track(SEED)
    seen = open_store(tmp_path / "out").table("detections").iloc[[1, 4]]
    flight = {"flight_id": "f", "icao24": "abc123", "contrail_id": ["early", "late"], "confidence": 0.8}
    detections = conform(seen.assign(**flight, age_s=[2000, 3800], altitude_m=11_000), DETECTIONS)
    scans = find_scans([str(scene)], BANDS, Settings(), Ledger())
    known = conform(pd.DataFrame(flight), CONTRAILS)
    assert_is_the_streak(follow_attributed(detections, known, scans, GRID, None, Settings(), Ledger())[0])
