"""The one way to open a network in ONNX Runtime."""

from functools import lru_cache
from typing import Any

from contrail_core.base.workers import is_dask_task


def open_session(content: bytes) -> Any:
    """Threads may share it. It keeps the memory of its largest input, since mapping that anew is slow.

    Each task brings a worker the network again, so a worker's sessions stay open. They keep no memory, as the worker's
    allocator does that for all its work.
    """
    return _open_once(content, keeps_memory=False) if is_dask_task() else _open(content, keeps_memory=True)


def _open(content: bytes, keeps_memory: bool) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1  # each core has a frame or a block of its own
    options.enable_cpu_mem_arena = keeps_memory
    options.enable_mem_pattern = False  # which would plan, and keep, memory for each size of input
    options.log_severity_level = 4
    return onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])


_open_once = lru_cache(maxsize=4)(_open)
