"""Compile the hot loops at installation, so that the first command does not wait for them."""

import subprocess
import sys
import tempfile
from pathlib import Path

from contrail_core.geometry.extent import Box
from contrail_core.simulation import write_demo_scene


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        scene = write_demo_scene(Path(folder), frames=4, box=Box(-78, 37, -74, 40), flights=80)
        commands = (
            ["attribute", "--detections", scene.true_lines, "--weather", scene.weather, "--traffic", scene.traffic],
            ["detect", scene.imagery, "--workers", "1"],
        )
        lines = [["-m", "flows.cli", *command, "--out", f"{folder}/{command[0]}"] for command in commands]
        output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        processes = [subprocess.Popen([sys.executable, *line], **output) for line in lines]
        logs = [process.communicate()[0] for process in processes]
    if failures := [log for log, process in zip(logs, processes, strict=True) if process.returncode]:
        sys.exit("\n".join(failures))


if __name__ == "__main__":
    main()
