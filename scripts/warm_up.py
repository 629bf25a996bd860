"""Compile the hot loops at installation, so that the first command does not wait for them."""

import subprocess
import sys
import tempfile
from pathlib import Path


def run_side_by_side(*commands: list[object]) -> None:
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    processes = [subprocess.Popen([sys.executable, "-m", "flows.cli", *map(str, it)], **output) for it in commands]
    logs = [process.communicate()[0] for process in processes]
    if failures := [log for log, process in zip(logs, processes, strict=True) if process.returncode]:
        sys.exit("\n".join(failures))


def resample_a_scan() -> None:
    """The simulated frames lie on the detection grid already, as no satellite's do."""
    import numpy as np
    import pandas as pd
    import pyproj

    from contrail_core import Settings
    from contrail_core.base.frame import Band
    from contrail_core.base.geometry.extent import Box
    from contrail_core.base.geometry.grid import Grid
    from contrail_core.read.imagery.layout import Raster
    from contrail_core.read.imagery.resampling import put_on_grid
    from contrail_core.read.imagery.scan import Image

    degrees = Raster(pyproj.CRS("EPSG:4326").to_wkt(), 0, 0, 0.02, 0.02, 50, 50)
    image = Image({Band.WINDOW: np.zeros((50, 50), np.float32)}, degrees, np.arange(50.0), 0.0, "")
    put_on_grid(image, pd.Timestamp(0), Grid.covering(Box(0, 0, 1, 1)), Settings().imagery)


def main() -> None:
    print("Compiling the hot loops, once. 1 of 3: resampling and the simulator.", flush=True)
    from contrail_core.base.geometry.extent import Box
    from contrail_core.simulation import write_demo_scene

    resample_a_scan()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scene = write_demo_scene(folder, frames=4, box=Box(-78, 37, -74, 40), flights=80)
        own_cache = ["--set", f"cache.directory={folder / 'cache'}"]
        attribute = ["attribute", "--weather", scene.weather, "--traffic", scene.traffic, *own_cache, "--detections"]
        print("2 of 3: detection, and matching lines with flights. This takes about a minute.", flush=True)
        run_side_by_side(
            ["detect", scene.imagery, "--workers", 1, *own_cache, "--out", folder / "detected"],
            [*attribute, scene.true_lines, "--out", folder / "from lines"],
        )
        print("3 of 3: looking along the flights' traces.", flush=True)
        run_side_by_side([*attribute, folder / "detected", "--out", folder / "from images"])


if __name__ == "__main__":
    main()
