"""Accuracy on simulated scenes with a known answer, by the scorer that comes with them."""

import json
import subprocess
import sys

import pytest

from contrail_core import open_store


def score(contrail, real_data, tmp_path, scene, method, *options):
    folder, store, found = real_data / "scenes" / scene, tmp_path / "store.zarr", tmp_path / "found.csv"
    inputs = [
        "--detections",
        folder / "detections.geojson",
        "--weather",
        folder / "weather.nc",
        "--traffic",
        folder / "traffic.parquet",
    ]
    assert contrail("attribute", *inputs, "--method", method, *options, "--out", store).code == 0
    assert contrail("export", store, "detections", "--to", found).code == 0
    command = [sys.executable, real_data.parent / "tools" / "score_attribution.py", folder / "truth.csv", found]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


@pytest.mark.parametrize(
    ("scene", "f1", "recall_at_90"),
    [("typical", 0.765, 0.6), ("poor-winds", 0.685, 0.4), ("quarter-hourly", 0.82, 0.66)],
)
def test_joint(contrail, real_data, tmp_path, scene, f1, recall_at_90):
    scores = score(contrail, real_data, tmp_path, scene, "joint", *["--chance-check"] * (scene == "quarter-hourly"))
    if chance := open_store(tmp_path / "store.zarr").partitions[0].record.statistics.get("chance_check"):
        assert chance["confident_share"] <= 0.03
        assert chance["traffic_share"] > 0.5
    assert bool(chance) == (scene == "quarter-hourly")
    assert scores["f1"] >= f1
    assert scores["recall_at_90"] >= recall_at_90
    assert min(scores["link_precision"], scores["link_recall"]) >= 0.9
    assert scores["calibration_error"] <= 0.06


@pytest.mark.parametrize(("method", "f1"), [("chevallier", 0.47), ("single-frame", 0.57)])
def test_published_methods(contrail, real_data, tmp_path, method, f1):
    assert score(contrail, real_data, tmp_path, "quarter-hourly", method)["f1"] >= f1
