"""What the forkserver imports for the workers. Nothing else may import this module."""

import gc
import signal
from importlib import import_module

_MODULES = (
    "distributed.nanny",
    "contrail_core.detection.fanout",
    "contrail_core.detection.network",
    "contrail_core.detection.result",
    "contrail_core.read.imagery.resampling",
    "dask.array",  # which xarray imports when it opens a file
    "netCDF4",
    "onnxruntime",
    "prometheus_client",  # for each worker's status page
    "pyarrow.pandas_compat",
)

signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command ends its workers itself
gc.disable()
for _name in _MODULES:
    import_module(_name)
import_module("PIL.Image").preinit()
# numba would do this in each worker, before it loads its first compiled function.
import_module("numba.core.registry").cpu_target.target_context.refresh()
# Modules live for ever, so the collector need not visit them, and their pages stay shared between the workers.
gc.freeze()
gc.set_threshold(50_000)
gc.enable()
