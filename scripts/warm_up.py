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


def main() -> None:
    print("Compiling the hot loops, once. 1 of 3: the simulator.", flush=True)
    from contrail_core.base.geometry.extent import Box
    from contrail_core.simulation import write_demo_scene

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
