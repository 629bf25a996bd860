import os
import subprocess
import sys


def test_the_rehearsal_reaches_the_loops_that_take_longest_to_compile(tmp_path):
    """Nobody would see it fail, since the demo then compiles them itself."""
    line = [sys.executable, "-m", "flows.cli.rehearsal", tmp_path]
    loaded = subprocess.check_output(line, env=os.environ | {"NUMBA_DEBUG_CACHE": "1"}, text=True)
    assert all(name in loaded for name in ("weigh_tracks", "_sweep", "_search", "_move"))
