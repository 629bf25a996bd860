import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from PIL import Image
from pycontrails.models.cocip.contrail_properties import plume_temporal_evolution

from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.parallax import apparent_position
from contrail_core.camera import traces
from contrail_core.camera.example import fly
from contrail_core.camera.identification import threshold_temperature_k
from contrail_core.camera.simulated import CROSSING_TIME, TRAILS, WEST, SimulatedTrail
from contrail_core.store.publishing import publish
from contrail_core.store.record import Record

PHOTO = "photos/west-20121103T083908Z.jpg"


@pytest.fixture
def identify(example, contrail, tmp_path):
    def run(marks=None, traffic=None, weather=None):
        paths = {"marks": example / "marks.csv", "traffic": example / "traffic.csv"}
        for name, table in (("marks", marks), ("traffic", traffic)):
            if table is not None:
                paths[name] = tmp_path / f"{name}.csv"
                table.to_csv(paths[name], index=False)
        outcome = contrail(
            *(
                "camera",
                "identify",
                paths["marks"],
                "--camera",
                example / "west.json",
                "--camera",
                example / "zenith.json",
            ),
            *(
                "--traffic",
                paths["traffic"],
                "--weather",
                weather or example / "weather.nc",
                "--to",
                tmp_path / "f.parquet",
            ),
        )
        assert outcome.code == 0, outcome.err
        return pd.read_parquet(tmp_path / "f.parquet").set_index("contrail")

    return run


def test_names_every_flight_of_the_example(identify, truth):
    named = identify()
    assert named.callsign.to_dict() == {name: it["callsign"] for name, it in truth.items()}
    assert (named.confidence > 0.9).all()
    assert named.runner_up_callsign["C3"] == "SIM601"
    assert named.age_s.tolist() == pytest.approx([trail.age_s for trail in TRAILS], abs=20)
    assert named.schmidt_appleman.tolist() == named.ice_supersaturated.tolist() == [True, True, True, False]
    assert (named.temperature_k < named.threshold_temperature_k).tolist() == [True, True, True, False]


def test_a_missing_flight_is_not_replaced_by_its_neighbour(identify, example):
    traffic, marks = pd.read_csv(example / "traffic.csv"), pd.read_csv(example / "marks.csv")
    row = identify(marks.query("contrail == 'C2'"), traffic.query("callsign != 'SIM201'")).iloc[0]
    assert pd.isna(row.callsign)
    assert row.runner_up_callsign == "SIM501"
    assert row.unlisted_probability > 0.8
    assert row.schmidt_appleman


def test_two_flights_that_one_picture_cannot_part_share_the_confidence(identify, mark):
    traffic = pd.concat([fly(TRAILS[1], "f00001", "ONE"), fly(TRAILS[1], "f00002", "TWO")])
    row = identify(mark(TRAILS[1], [("west", 0)]), traffic).iloc[0]
    assert pd.isna(row.callsign)
    assert row.runner_up_confidence == pytest.approx(0.5, abs=0.02)


def test_a_contrail_seconds_old_in_weather_without_humidity(identify, example, tmp_path):
    young = SimulatedTrail("Y", 170, 11_000, 3)
    x, y = young.pixels(WEST, 0, np.array([-1500, 0, 600])).T
    xr.load_dataset(example / "weather.nc").drop_vars("q").to_netcdf(tmp_path / "dry.nc")
    marks = pd.DataFrame({"camera": "west", "time": CROSSING_TIME, "x": x, "y": y})
    row = identify(marks, fly(young, "f00001", "YOUNG"), tmp_path / "dry.nc").iloc[0]
    assert row.callsign == "YOUNG"
    assert row.age_s < 10
    assert pd.isna(row.schmidt_appleman)


def test_threshold_moves_with_efficiency_as_in_the_paper():
    warmer_k = threshold_temperature_k(230, 0.8, 320, 0.4) - threshold_temperature_k(230, 0.8, 320, 0.3)
    assert warmer_k == pytest.approx(1.55, abs=0.15)


def test_width_is_that_of_cocip():
    start = (traces.FIRST_WIDTH_M, traces.FIRST_DEPTH_M, 0.0, 0.004)
    mixing = (traces.HORIZONTAL_DIFFUSIVITY_M2_S, traces.VERTICAL_DIFFUSIVITY_M2_S)
    variance = plume_temporal_evolution(*np.array([*start, *mixing])[:, None], 1.0, np.timedelta64(900, "s"), None)[0]
    assert traces.plume_width_m(900, 0.004) == pytest.approx(np.sqrt(8 * variance[0]))


def distance_to_drawing_px(example, path, pixels):
    changed = (
        abs(np.asarray(Image.open(path).convert("RGB"), int) - np.asarray(Image.open(example / PHOTO))).max(axis=-1)
        > 50
    )
    rows, columns = np.nonzero(changed)
    return np.array([np.hypot(columns - x, rows - y).min() for x, y in pixels])


def test_overlay_draws_the_young_contrail_where_it_is(example, contrail, tmp_path):
    data = ("--traffic", example / "traffic.csv", "--weather", example / "weather.nc", "--no-grid")
    outcome = contrail("camera", "overlay", example / "west.json", example / PHOTO, *data, "--to", tmp_path / "o.png")
    assert "Flight tracks in view: 3" in outcome.out
    assert distance_to_drawing_px(example, tmp_path / "o.png", TRAILS[0].pixels(WEST, 0, [-8000, 9000])).max() < 5
    assert distance_to_drawing_px(example, tmp_path / "o.png", [(150, 380)]) > 100


def test_overlay_undoes_the_parallax_and_drift_of_detections(example, contrail, tmp_path):
    trail, along_m, scanned = TRAILS[1], np.array([-6000, 0, 6000]), CROSSING_TIME - pd.Timedelta(seconds=60)
    lon, lat = apparent_position(*trail.position(-60, along_m), trail.altitude_m, 0.0)
    detection = {"detection_id": "d", "time": scanned, "frame_time": scanned, "satellite_longitude": 0.0}
    detection |= {
        "lon1": lon[0],
        "lat1": lat[0],
        "lon2": lon[2],
        "lat2": lat[2],
        "callsign": "$x^$",
        "altitude_m": trail.altitude_m,
    }
    detection["outline"] = shapely.LineString(zip(lon, lat, strict=True)).buffer(0.0003)
    with publish(tmp_path / "s.zarr", Window.around([scanned]), Box(10, 47, 12, 49), Record()) as draft:
        draft.write_table("detections", pd.DataFrame([detection]))
        draft.write_table("frames", pd.DataFrame({"frame_time": [scanned], "footprint": [shapely.box(10, 47, 12, 49)]}))
    arguments = (
        "camera",
        "overlay",
        example / "west.json",
        example / PHOTO,
        "--store",
        tmp_path / "s.zarr",
        "--no-grid",
    )
    outcome = contrail(*arguments, "--weather", example / "weather.nc", "--to", tmp_path / "o.png")
    assert "Satellite detections in view: 1" in outcome.out
    assert distance_to_drawing_px(example, tmp_path / "o.png", trail.pixels(WEST, 0, along_m)).max() < 5
    assert "no frame within" in contrail(*arguments, "--time", "2012-11-03T12:00Z", "--to", tmp_path / "o.png").err


def test_overlay_of_the_grid_needs_no_time_and_keeps_the_size(example, contrail, tmp_path):
    Image.new("RGB", (1001, 751), "red").save(tmp_path / "small.png")
    arguments = ("camera", "overlay", example / "west.json", tmp_path / "small.png", "--to")
    assert contrail(*arguments, tmp_path / "o.jpg").code == 0
    with Image.open(tmp_path / "o.jpg") as drawn:
        assert drawn.size == (1001, 751)
        assert np.median(np.asarray(drawn)[400:, 550:], axis=(0, 1)) == pytest.approx([255, 0, 0], abs=5)
    assert "has no time" in contrail(*arguments, tmp_path / "o.jpg", "--traffic", example / "traffic.csv").err
    assert "would be lost" in contrail(*arguments, tmp_path / "small.png").err
    Image.new("RGB", (500, 500)).save(tmp_path / "small.png")
    assert "was calibrated for" in contrail(*arguments, tmp_path / "o.jpg").err


def test_example_leaves_other_files_alone(contrail, tmp_path):
    (tmp_path / "marks.csv").write_text("mine")
    assert contrail("camera", "example", "--out", tmp_path).code == 2
    assert (tmp_path / "marks.csv").read_text() == "mine"
