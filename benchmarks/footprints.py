"""Simulated moderate skies at 47 N, each seen sharp, by FCI and by SEVIRI: the naming, and the contrail share.

python -m benchmarks.footprints [--seeds 1 2 3] [--backgrounds TILES]
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import contrail_core as cc
from benchmarks.observations import score
from contrail_core.base.sensors import SENSORS
from contrail_core.simulation import EUROPE_BOX, MODERATE, Outbreak, score_kilometres, simulate_outbreak
from contrail_core.simulation.coarse import as_measured

_STEP_S, _FRAMES = 300, 30  # both cadences are cut from these


def seen_by(sky: Outbreak, sensor: str) -> Outbreak:
    """Without a sensor it stays sharp."""
    frames = sky.frames[:: int(SENSORS[sensor or "abi"].cadence_s // _STEP_S)]
    if sensor:
        rng = np.random.default_rng(0)
        frames = tuple(as_measured(frame, SENSORS[sensor], rng) for frame in frames)
    return replace(sky, frames=frames, truth=sky.truth[sky.truth["time"].isin([frame.time for frame in frames])])


def run(sky: Outbreak) -> cc.Result:
    with tempfile.TemporaryDirectory() as name:
        sky.write(folder := Path(name))
        return cc.attribute(cc.detect(folder / "imagery"), folder / "weather.nc", folder / "traffic.parquet")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--backgrounds", type=Path, help="real tiles, in place of simulated ground")
    options, rows = parser.parse_args(), []
    for seed in options.seeds:
        sharp = simulate_outbreak(
            seed, MODERATE, box=EUROPE_BOX, frames=_FRAMES, step_s=_STEP_S, backgrounds=options.backgrounds
        )
        for sensor in ("", "fci", "seviri"):
            sky = seen_by(sharp, sensor)
            result = run(sky)
            figures = score_kilometres(result.detections, sky.truth) | score(result.stretches, sky.truth)
            rows.append({"sensor": sensor or "sharp", "seed": seed, **figures})
    table = pd.DataFrame(rows)
    print(table.round(3).to_string(index=False))
    print(table.drop(columns="seed").groupby("sensor", sort=False).mean().round(3).to_string())


if __name__ == "__main__":
    main()
