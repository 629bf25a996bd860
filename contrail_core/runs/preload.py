"""What the forkserver imports for the workers. Nothing else may import this module."""

import gc
import signal
from importlib import import_module

_MODULES = (
    "distributed.nanny",
    "contrail_core.detection.fanout",
    "contrail_core.detection.network",
    "contrail_core.detection.result",
    "contrail_core.sources.imagery.resampling",
    "numba.np.arrayobj",
    "satpy.readers.core.yaml_reader",
)

signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command ends its workers itself
gc.disable()
for _name in _MODULES:
    import_module(_name)
# Modules live for ever, so the collector need not visit them, and their pages stay shared between the workers.
gc.freeze()
gc.set_threshold(50_000)
gc.enable()
