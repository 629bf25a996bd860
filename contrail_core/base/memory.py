"""When freed memory goes back to the system. Mapping it anew takes a fifth of a frame's time, and keeping it for good
would take gigabytes from the other processes. Only glibc's allocator can be told.
"""

import ctypes
import platform
import sys

# With these, only what is larger than a continental frame is handed back at once.
ALLOCATOR_ENVIRONMENT = {
    "MALLOC_TRIM_THRESHOLD_": "200000000",
    "MALLOC_MMAP_THRESHOLD_": "32000000",
    "MALLOC_ARENA_MAX": "1",
}
_MALLOPT_NUMBERS = (-1, -3, -8)  # of those three, in malloc.h
_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def reuse_freed_memory() -> None:
    """For a process that was started without that environment, before it has threads."""
    if _GLIBC:
        for number, value in zip(_MALLOPT_NUMBERS, ALLOCATOR_ENVIRONMENT.values(), strict=True):
            _GLIBC.mallopt(number, int(value))


def give_back_memory() -> None:
    if arrow := sys.modules.get("pyarrow.lib"):  # which holds pandas' text, and has an allocator of its own
        arrow.default_memory_pool().release_unused()
    if _GLIBC:
        _GLIBC.malloc_trim(0)
