import platform
import subprocess
import sys

import pytest

RESIDENT_MB = """
import psutil
from contrail_core.base.memory import give_back_memory, reuse_freed_memory

def resident_mb():
    return psutil.Process().memory_info().rss / 1e6

reuse_freed_memory()
before = resident_mb()
frames = [b"x" * 25_000_000 for _ in range(4)]
del frames
kept = resident_mb() - before
give_back_memory()
print(kept, resident_mb() - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only its allocator can be told")
def test_freed_frames_are_kept_for_reuse_until_memory_is_given_back():
    kept_mb, left_mb = map(float, subprocess.check_output([sys.executable, "-c", RESIDENT_MB]).split())
    assert kept_mb > 90
    assert left_mb < 10
