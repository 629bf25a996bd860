"""Check `compare` on a simulated sky: the joint method against the others, and against itself with shifted traffic.

python benchmarks/comparison.py SCENE FOLDER      (a scene has detections.geojson, weather.nc and traffic.parquet)
"""

import sys
from pathlib import Path

import pandas as pd

import contrail_core as cc

SHIFT_DEG = 1.0


def main(scene: Path, folder: Path) -> None:
    detections, weather = cc.open_detections(scene / "detections.geojson"), scene / "weather.nc"
    traffic = pd.read_parquet(scene / "traffic.parquet")
    latitude = next(name for name in traffic if name.startswith("lat"))
    cases = {method: (traffic, method) for method in ("joint", "chevallier", "single-frame")}
    cases["shifted"] = traffic.assign(**{latitude: traffic[latitude] + SHIFT_DEG}), "joint"
    for name, (flown, method) in cases.items():
        if not (folder / name).exists():
            cc.attribute(detections, weather, flown, settings={"attribution.method": method}).to_store(folder / name)
    cc.export(folder / "joint", "contrailbench", folder / "own files")
    totals = {name: cc.compare(folder / "joint", folder / name).total for name in (*cases, "own files")}
    print(pd.DataFrame(totals).T.round(3).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
