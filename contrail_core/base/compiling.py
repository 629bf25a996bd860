"""How hot loops are compiled, and kept on disk for as long as their source is the same."""

import hashlib
import sys
from collections.abc import Callable
from numbers import Number
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numba import njit
from numba.extending import is_jitted

_LOOSE = {"contract", "reassoc", "arcp", "nsz"}  # arithmetic may be reordered, but NaN keeps its meaning


def _cached(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """numba would notice changes only in a function's own file. Its cache goes by name, so the name gets a digest."""

    def decorate(function: Callable[..., Any]) -> Any:
        function.__qualname__ += f"_{_source_digest(sys.modules[function.__module__])}"
        return njit(cache=True, nogil=True, error_model="numpy", **options)(function)

    return decorate


def _source_digest(module: ModuleType) -> str:
    """Of a module, its constants, and all modules from which it takes compiled functions or named tuples."""
    digest, modules = hashlib.sha256(Path(__file__).read_bytes()), [module]
    package = module.__name__.partition(".")[0]
    for each in modules:  # which grows
        digest.update(Path(str(each.__file__)).read_bytes())
        for name, value in list(vars(each).items()):
            if name.isupper() and _is_numeric(value):
                digest.update(np.asarray(value).tobytes())
            elif is_jitted(value) or (isinstance(value, type) and issubclass(value, tuple)):
                value = sys.modules[value.__module__]
            # A package is passed over, since its names depend on what has been imported so far.
            is_file = isinstance(value, ModuleType) and value.__package__ != value.__name__
            if is_file and value.__name__.startswith(f"{package}.") and value not in modules:
                modules.append(value)
    return digest.hexdigest()[:10]


def _is_numeric(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return not value.dtype.hasobject
    return all(isinstance(each, Number) for each in (value if isinstance(value, tuple) else [value]))


# Called from Python, and kept on disk between runs. Other threads go on meanwhile.
compiled = _cached()
compiled_loosely = _cached(fastmath=_LOOSE)

# Called only from compiled code, so they need no entry points for Python.
_INTERNAL = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy", "fastmath": _LOOSE}
helper = njit(**_INTERNAL)
# These cannot make arrays. In return they count no references, which would cost more than their arithmetic.
inlined = njit(forceinline=True, _nrt=False, **_INTERNAL)


def as_records(precision: type, /, **fields: Any) -> np.recarray:
    """Arrays that broadcast, as one array whose items have named fields. Whole numbers stay whole.

    Compiled code reads `table[n].name` as fast as a column, and hands on one array in place of many. numba warns
    if one function is given two kinds of record of which one starts with all the fields of the other.
    """
    kinds = [(name, np.int64 if np.asarray(values).dtype.kind == "i" else precision) for name, values in fields.items()]
    return np.rec.fromarrays(np.broadcast_arrays(*fields.values()), np.dtype(kinds, align=True))
