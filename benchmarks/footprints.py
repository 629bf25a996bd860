"""Simulated moderate skies at 47 N, each seen sharp, by FCI and by SEVIRI: the naming, and the contrail share.

python -m benchmarks.footprints [--seeds 1 2 3] [--backgrounds TILES]
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd

import contrail_core as cc
from benchmarks.observations import score
from contrail_core.simulation import EUROPE_BOX, MODERATE, Outbreak, score_kilometres, simulate_outbreak

# SEVIRI's cadence for all, since the sky depends on the frames' times.
_STEP_S, _FRAMES = 900, 10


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
        for sensor in ("", "fci", "seviri"):
            sky = simulate_outbreak(
                seed,
                MODERATE,
                box=EUROPE_BOX,
                frames=_FRAMES,
                step_s=_STEP_S,
                sensor=sensor,
                backgrounds=options.backgrounds,
            )
            result = run(sky)
            figures = score_kilometres(result.detections, sky.truth) | score(result.stretches, sky.truth)
            rows.append({"sensor": sensor or "sharp", "seed": seed, **figures})
    table = pd.DataFrame(rows)
    print(table.round(3).to_string(index=False))
    print(table.drop(columns="seed").groupby("sensor", sort=False).mean().round(3).to_string())


if __name__ == "__main__":
    main()
