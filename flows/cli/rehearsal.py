"""Attribute a tiny scene in another process, so that a spare core compiles the loops that the demo will need."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def rehearsing() -> Iterator[None]:
    """The block ends once the loops are on disk. If the rehearsal fails, the demo compiles them itself."""
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-P", "-m", __name__, folder]
        with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            try:
                yield
                process.wait()
            finally:
                process.kill()


def _rehearse(folder: Path) -> None:
    import contrail_core as cc
    from contrail_core.simulation import write_demo_scene

    scene = write_demo_scene(folder, frames=3, flights=40, with_imagery=False)
    cc.attribute(scene.true_lines, scene.weather, scene.traffic, settings={"cache.directory": folder})


if __name__ == "__main__":
    _rehearse(Path(sys.argv[1]))
