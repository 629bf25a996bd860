"""Score the observations of a simulated outbreak against its truth.

python benchmarks/observations.py SCENE...      (folders with imagery/, weather.nc, traffic.parquet and truth.parquet)
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import contrail_core as cc
from contrail_core.store.stretches import is_watched


def score(stretches: pd.DataFrame, truth: pd.DataFrame) -> dict[str, float]:
    """A stretch truly left a contrail if one of the truth's points formed in it."""
    seen = pd.to_datetime(truth["time"], utc=True).dt.tz_localize(None)
    formed = seen - pd.to_timedelta(truth["age_s"], "s")
    ever_plain = truth.groupby(["icao24", formed.dt.floor("min").dt.as_unit("ns")])["plain"].any()
    stretches = stretches.join(ever_plain, on=["icao24", "time"])
    observation = stretches["observation"]
    watched = stretches[is_watched(stretches)]
    return {
        "share": np.average(watched["observation"] == "contrail", weights=watched["length_km"]),
        "true share": np.average(watched["plain"].notna(), weights=watched["length_km"]),
        "true share of plain contrails": np.average(watched["plain"].eq(True), weights=watched["length_km"]),
        "plain contrails called clear": (observation[stretches["plain"].eq(True)] == "clear").mean(),
        "watched": len(watched) / len(stretches),
        "contrails that are true": stretches["plain"][observation == "contrail"].notna().mean(),
    }


def width_ratios(detections: pd.DataFrame, truth: pd.DataFrame) -> pd.Series:
    """Each corrected width, over the true full width at half maximum of that part of its flight's contrail."""
    truth = truth.assign(frame_time=truth["time"].dt.tz_localize(None).dt.as_unit("ns"))
    seen = detections.dropna(subset="corrected_width_km").drop(columns=["width_km", "time", "age_s"])
    pairs = seen.merge(truth, on=["icao24", "frame_time"])
    pairs = pairs[pairs["formation_time"].dt.tz_localize(None).between(pairs["formed_from"], pairs["formed_until"])]
    widths_km = pairs.groupby("detection_id")[["corrected_width_km", "width_km"]].mean()
    return widths_km["corrected_width_km"] / widths_km["width_km"]


if __name__ == "__main__":
    for scene in map(Path, sys.argv[1:]):
        result = cc.attribute(cc.detect(scene / "imagery"), scene / "weather.nc", scene / "traffic.parquet")
        truth = pd.read_parquet(scene / "truth.parquet")
        figures = score(result.stretches, truth)
        print(f"{scene.name}: " + "; ".join(f"{name} {share:.1%}" for name, share in figures.items()))
        if "width_km" in truth:
            deciles = width_ratios(result.detections, truth).quantile([0.1, 0.5, 0.9]).round(2).tolist()
            print(f"  corrected over true width, at the 10th, 50th and 90th percentile: {deciles}")
