"""The public functions, as a notebook calls them."""

import dataclasses
import gc
import itertools
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.collections import LineCollection
from pycontrails import Fleet, Flight

import contrail_core as cc
from contrail_core.base.columns import CONTRAILS, DETECTIONS
from contrail_core.maps import plane
from contrail_core.products.report import headline_markdown
from contrail_core.simulation import score_against_truth
from contrail_core.store.counts import count_tables

GEOMETRIES = ["centre_line", "outline", "trace"]


def test_a_script_needs_no_prefect_no_cluster_and_no_main_guard(scene, tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import sys, psutil, contrail_core as cc\n"
        "imagery = cc.open_imagery(sys.argv[1], bbox=(-76, 38, -74, 40))\n"
        "print(len(cc.attribute(imagery, *sys.argv[2:]).frames))\n"
        "print('prefect' in sys.modules, psutil.Process().children())\n"
    )
    printed = subprocess.check_output([sys.executable, script, scene.imagery, scene.weather, scene.traffic], text=True)
    assert printed.split() == ["8", "False", "[]"]


def test_the_right_flights_are_named_in_tables_with_the_exports_columns(result, scene):
    # Of its sixteen contrails, the two that lie beside another flight's trace from the first frame may go either way.
    scores = score_against_truth(result.detections, scene.truth)
    assert min(scores["recall"], scores["flight_precision"]) >= 0.7
    assert (list(result.detections), list(result.contrails)) == (list(DETECTIONS), list(CONTRAILS))
    assert f"{len(result.contrails)} contrails" in repr(result)
    assert result.record.inputs.keys() == {"imagery", "weather", "traffic"}


def test_a_result_cannot_be_changed_and_changes_nothing_that_it_was_given(result, found):
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.extent = None
    table = result.contrails
    table["confidence"] = -1.0
    assert result.contrails.confidence.min() > 0
    assert set(found.detections.flight_id) == {""}
    assert found.record.inputs.keys() == {"imagery"}


def test_objects_give_what_files_give_and_a_flight_keeps_its_own_columns(result, scene):
    flights = [
        Flight(
            longitude=points.lon,
            latitude=points.lat,
            altitude=points.pressure_altitude_m,
            time=points.time,
            attrs={"flight_id": f"my {name}", "aircraft_type": "A20N", "trial/group": "ab"[number % 2]},
        )
        for number, (name, points) in enumerate(cc.open_traffic(scene.traffic).waypoints.groupby("flight_id"))
    ]
    imagery = [xr.open_dataset(path) for path in sorted(scene.imagery.iterdir())]
    mine = cc.attribute(cc.detect(imagery), xr.load_dataset(scene.weather), Fleet.from_seq(flights))
    for scan in imagery:
        scan.close()
    expected = {f"my {name}" for name in result.contrails.flight_id if name}
    named = set(mine.contrails.flight_id) - {""}
    assert len(named & expected) >= 0.9 * len(named | expected)
    assert (set(mine.flights.aircraft_type), set(mine.flights["trial/group"])) == ({"A20N"}, {"a", "b"})


def test_a_partition_gives_back_the_result(result, tmp_path):
    result.to_store(tmp_path / "store.zarr")
    (partition,) = cc.open_store(tmp_path / "store.zarr").partitions
    again, contrail_id = partition.result(), result.contrails.contrail_id[0]
    for name in ("detections", "contrails", "flights"):
        stored, held = (it.table(name).drop(columns=GEOMETRIES, errors="ignore") for it in (again, result))
        pd.testing.assert_frame_equal(stored, held, rtol=1e-5, check_categorical=False, check_dtype=False)
    pd.testing.assert_frame_equal(partition.explain(contrail_id), result.explain(contrail_id))
    np.testing.assert_array_equal(again.images[3].packed_probability, result.images[3].packed_probability)
    assert partition.plot().axes[0].get_title("left") == result.plot().axes[0].get_title("left")


def test_the_same_inputs_give_the_same_result_by_every_way(found, scene, contrail, tmp_path):
    strict = {"attribution.min_confidence": 0.7}
    direct = cc.attribute(found, scene.weather, scene.traffic, settings=strict)
    expected = direct.to_store(tmp_path / "direct")
    assert type(expected) is type(direct) and expected.settings.attribution == direct.settings.attribution
    found.to_store(store := tmp_path / "staged")
    line = ["attribute", "--detections", store, "--weather", scene.weather, "--traffic", scene.traffic, "--out", store]
    for more in (["--set", "attribution.min_confidence=0.7"], []):  # the second time, the store has the setting
        assert contrail(*line, *more).code == 0
        (again,) = cc.open_store(store).partitions
        for name, table in expected.tables.items():
            pd.testing.assert_frame_equal(again.table(name), table, obj=name)
    pd.testing.assert_frame_equal(cc.attribute(direct, scene.weather, scene.traffic).contrails, direct.contrails)
    xr.testing.assert_equal(direct.masks(), expected.masks())

    refused = contrail("detect", scene.imagery, "--out", store)
    assert refused.code == 2 and "its contrails, flights, stretches" in refused.err and "Reusing" not in refused.err


def test_every_contrail_is_explained_by_rivals_whose_probabilities_add_up(result):
    for contrail in result.contrails.itertuples():
        rivals = result.explain(contrail.contrail_id)
        assert rivals.probability.sum() == pytest.approx(1, abs=0.01)
        assert {"cloud", "unlisted flight"} <= set(rivals.explanation)
        if contrail.flight_id:
            own = rivals.probability[rivals.flight_id == contrail.flight_id]
            assert own.sum() == pytest.approx(contrail.confidence, abs=0.02)
    with pytest.raises(cc.InputError, match=f"Did you mean {contrail.contrail_id}"):
        result.explain(contrail.contrail_id[:-1])


def test_lines_are_drawn_beside_the_contrails(found):
    seen = found.detections.nlargest(1, "length_km")
    alone = found.changed(tables={**found.tables, "detections": seen})
    figure = alone.plot()
    (drawn,) = [it for it in figure.axes[0].collections if isinstance(it, LineCollection) and it.zorder == 3][:1]
    (centre,) = plane.sighting_lines(seen, found.grid)
    middle = drawn.get_segments()[0][len(drawn.get_segments()[0]) // 2]
    assert seen.width_km.iloc[0] / 2 < centre.distance(plane.shapely.Point(middle)) * found.grid.step_km < 20
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_windows_that_meet_at_any_time_cut_no_contrail_and_count_once(result, scene, tmp_path):
    edges = ["2024-04-12T15:00", "2024-04-12T15:35", "2024-04-12T16:10:01"]
    for start, end in itertools.pairwise(edges):
        found = cc.detect(cc.open_imagery(scene.imagery, start=start, end=end))
        half = cc.attribute(found, scene.weather, scene.traffic)
        partition, counts = half.to_store(tmp_path / "halves"), half.record.statistics["counts"]
        assert counts == count_tables(partition)
        assert counts["contrails"] == len(half.contrails) < len(result.contrails)
        assert f"| Contrails | {counts['contrails']} |" in headline_markdown(partition)
    store = cc.open_store(tmp_path / "halves")
    assert counts["contrails_continued"] >= 3
    assert sorted(store.table("contrails").contrail_id) == sorted(result.contrails.contrail_id)
    assert store.table("flights").contrail_km.sum() == pytest.approx(result.flights.contrail_km.sum(), rel=1e-3)


def test_a_store_its_export_and_its_masks_can_be_attributed_again(found, result, scene, contrail, tmp_path):
    found.to_store(store := tmp_path / "found.zarr")
    assert contrail("export", store, "detections", "--to", tmp_path / "lines.geojson").code == 0
    assert contrail("export", store, "masks", "--to", tmp_path / "masks.nc").code == 0
    named = set(result.contrails.flight_id)
    for flag, source in (("--detections", "found.zarr"), ("--detections", "lines.geojson"), ("--masks", "masks.nc")):
        rest = ["--weather", scene.weather, "--traffic", scene.traffic, "--satellite", "goes-east"]
        done = contrail("attribute", flag, tmp_path / source, *rest, "--out", out := tmp_path / f"from {source}.zarr")
        assert done.code == 0, done.err
        again = cc.open_store(out).table("detections")
        assert len(named & set(again.flight_id)) >= 0.6 * len(named)
        if flag == "--detections":
            kept = again.merge(found.detections, on="detection_id")
            assert kept.optical_depth_y.count() > 50
            np.testing.assert_allclose(kept.optical_depth_x, kept.optical_depth_y, rtol=1e-4)


def test_a_run_that_names_no_flight_says_why_and_its_cure_works(scene):
    lines = cc.open_detections(scene.true_lines)
    too_strict = cc.attribute(lines, scene.weather, scene.traffic, settings={"attribution.warmest_formation_k": 150})
    assert "No flight is named" in too_strict.record.ledger.warnings[-1]
    assert "attribution.warmest_formation_k" in too_strict.record.ledger.warnings[-1]
    cured = cc.attribute(lines, scene.weather, scene.traffic, settings={"attribution.warmest_formation_k": 250})
    assert (cured.contrails.flight_id != "").any()
    assert not any("No flight is named" in warning for warning in cured.record.ledger.warnings)


def test_advect_moves_a_flight_by_a_known_wind(scene):
    weather = xr.load_dataset(scene.weather)
    weather = weather.assign(u=weather.u * 0, v=weather.v * 0 + 20)
    start = pd.Timestamp("2024-04-12T15:00")
    times = pd.date_range(start, periods=5, freq="1min")
    flight = Flight(longitude=np.linspace(-76, -75.4, 5), latitude=[38.0] * 5, altitude=[11e3] * 5, time=times)
    points = cc.advect(flight, weather, start + pd.Timedelta(minutes=30)).points
    np.testing.assert_allclose((points.lat - 38) * 111.2, points.age_s * 0.02, rtol=0.01)
    assert points.age_s.max() == 1800


def test_frames_wait_on_disk_until_the_result_is_let_go(scene, tmp_path):
    settings = {"cache.directory": tmp_path}
    found = cc.detect(cc.open_imagery(scene.imagery, bbox=(-75, 39, -74, 40), settings=settings))
    copy = pickle.loads(pickle.dumps(found))
    assert len(list(tmp_path.glob("work/run-*/[!.]*"))) == 8
    del found
    gc.collect()
    assert not list(tmp_path.glob("work/run-*"))
    assert copy.images[7].time == copy.frames.frame_time[7]


@pytest.mark.parametrize("kept_share", [0, 0.5])
def test_a_cached_frame_that_was_spoilt_is_detected_again(scene, tmp_path, kept_share):
    imagery = cc.open_imagery(scene.imagery, bbox=(-75, 39, -74, 40), settings={"cache.directory": tmp_path})
    first = cc.detect(imagery).detections
    spoilt = next(tmp_path.glob("detections/[!.]*"))
    spoilt.write_bytes(spoilt.read_bytes()[: int(kept_share * spoilt.stat().st_size)])
    again = cc.detect(imagery)
    assert again.record.statistics["frames_from_cache"] == 7
    pd.testing.assert_frame_equal(again.detections, first)


def test_traffic_that_is_taken_in_parts_gives_the_same_minutes(scene, monkeypatch):
    inputs = scene.true_lines, scene.weather, scene.traffic
    whole = cc.attribute(*inputs)
    for module in ("observation.run", "observation.flights"):
        monkeypatch.setattr(f"contrail_core.{module}._ROWS_AT_ONCE", 500)
    in_parts = cc.attribute(*inputs)
    assert len(whole.stretches) > 500
    pd.testing.assert_frame_equal(in_parts.stretches, whole.stretches)
    xr.testing.assert_allclose(in_parts.dataset("flown"), whole.dataset("flown"))
