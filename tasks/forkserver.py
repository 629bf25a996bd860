"""Import the workers' libraries once, and fork every local Dask worker from that process.

This module is light, so that a command can start the imports before its own.
"""

import multiprocessing.forkserver
import os
import sys
import tempfile

WORKER_ENVIRONMENT = {
    # Dask would hand every freed array back to the system, and mapping it anew takes a quarter of a worker's time.
    "MALLOC_TRIM_THRESHOLD_": "500000000",
    "MALLOC_MMAP_MAX_": "0",
    "MALLOC_ARENA_MAX": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONHASHSEED": "6640",  # as Dask sets it
}
_ATTRIBUTION = ("contrail_core.attribution.run", "contrail_core.observation.looks")
_LONGEST_SOCKET_FOLDER = 70  # the server listens below the temporary folder, on a path of at most 107 bytes


def start_forkserver(for_attribution: bool = False) -> bool:
    """Returns at once. False where workers have to be spawned: elsewhere than on Linux, forking is not safe.

    The first call says whether the libraries of attribution are imported too, after those of detection.
    """
    if sys.platform != "linux" or len(os.fsencode(tempfile.gettempdir())) > _LONGEST_SOCKET_FOLDER:
        return False
    multiprocessing.forkserver.set_forkserver_preload(["tasks.preload", *_ATTRIBUTION * for_attribution])
    # Without a safe path, a user's own signal.py or select.py in the working folder would be imported.
    wanted = WORKER_ENVIRONMENT | {"PYTHONSAFEPATH": "1"}
    added = {name: wanted[name] for name in wanted.keys() - os.environ.keys()}
    os.environ.update(added)
    try:
        multiprocessing.forkserver.ensure_running()
    finally:
        for name in added:
            os.environ.pop(name, None)
    return True
