"""Time the exports, `compare`, `validate` and `climatology` on simulated continental days.

python benchmarks/exports.py FOLDER [DAYS [NAME...]]      (a NAME is one of COMMANDS; by default all)
"""

import multiprocessing
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from summary import CONUS, write_month

from contrail_core.base.frame import BLOCK_PX, FrameResult, pack_probability
from contrail_core.base.geometry.extent import Window
from contrail_core.base.geometry.grid import Grid
from contrail_core.store.publishing import publish
from contrail_core.store.record import Record

COMMANDS = {
    "grid.nc": "export month.zarr grid --to grid.nc",
    "grid.zarr": "export month.zarr grid --to grid.zarr",
    "contrailbench": "export month.zarr contrailbench --to bench",
    "compare": "compare month.zarr bench",
    "validate": "validate month.zarr --predictions forecast",
    "validate-to": "validate month.zarr --predictions forecast --to scores.csv",
    **{f"flights.{it}": f"export month.zarr flights --to flights.{it}" for it in ("csv", "parquet", "xlsx", "geojson")},
    **{f"stretches.{it}": f"export month.zarr stretches --to stretches.{it}" for it in ("parquet", "nc", "csv")},
    "masks.nc": "export masks.zarr masks --to masks.nc",
    "climatology": "climatology masks.zarr --to coverage.nc",
}


def write_forecast(folder: Path, days: int) -> None:
    """A random probability, in a file for each day."""
    folder.mkdir()
    for day in pd.date_range("2024-03-01", periods=days):
        axes = {"time": pd.date_range(day, periods=24, freq="h"), "flight_level": np.arange(270, 450, 10)}
        axes |= {"latitude": np.arange(24, 50.1, 0.25), "longitude": np.arange(-126, -65.9, 0.25)}
        values = np.random.default_rng(day.day).random([len(nodes) for nodes in axes.values()], "f4")
        xr.DataArray(values, axes, name="probability").to_netcdf(folder / f"{day:%Y%m%d}.nc")


def write_masks(store: Path) -> None:
    """One day of 144 frames, with a contrail in a thousandth of the pixels."""
    grid, day = Grid.covering(CONUS), Window.of_day("2024-03-01")
    mask = pack_probability((np.random.default_rng(0).random(grid.shape) < 0.001).astype("f4"))
    spread_k = np.ones([-(-side // BLOCK_PX) for side in grid.shape], "f4")
    with publish(store, day, CONUS, Record(versions={"detector": "network"})) as draft:
        for time in pd.date_range(day.start, periods=144, freq="10min"):
            draft.add_frame(FrameResult(time, grid, -75.2, shapely.box(*CONUS.bounds), mask, spread_k, b"", None))


def write_inputs(folder: Path, days: int) -> None:
    if not (folder / "month.zarr").exists():
        write_month(folder, days)
    if not (folder / "forecast").exists():
        write_forecast(folder / "forecast", days)
    if not (folder / "masks.zarr").exists():
        write_masks(folder / "masks.zarr")


def main(folder: Path, days: int, names: list[str]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    # In a process of its own, whose memory the measured ones would otherwise inherit.
    writer = multiprocessing.Process(target=write_inputs, args=(folder, days))
    writer.start()
    writer.join()
    for name in names or COMMANDS:
        command = [sys.executable, "-m", "flows.cli", *COMMANDS[name].split()]
        with (folder / f"{name}.log").open("w") as log:
            _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder, stdout=log, stderr=log).pid, 0)
        assert status == 0, f"see {name}.log"
        print(f"{name}: {usage.ru_utime + usage.ru_stime:.1f} s of CPU, {usage.ru_maxrss / 1e6:.2f} GB", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 30, sys.argv[3:])
