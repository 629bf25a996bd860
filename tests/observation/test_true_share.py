import runpy
from pathlib import Path

import pandas as pd
import pytest

import contrail_core as cc


@pytest.mark.parametrize("name", ["outbreak-ohio", "outbreak-plains"])
def test_the_share_lies_within_a_tenth_of_the_truth(real_data, name):
    scene = real_data / "scenes" / name
    result = cc.attribute(cc.detect(scene / "imagery"), scene / "weather.nc", scene / "traffic.parquet")
    score = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "observations.py"))["score"]
    true_share = score(result.stretches, pd.read_parquet(scene / "truth.parquet"))["true share"]
    summary, flights = cc.summarise(result), result.flights
    assert summary.table.contrail_share.item() == pytest.approx(true_share, rel=0.1)
    assert flights.contrail_km.sum() / flights.watched_km.sum() == pytest.approx(summary.table.contrail_share.item())
    assert not summary.poor_days  # a short window is judged on its own span
