"""How hot loops are compiled.

numba's cache notices changes only in a function's own file. After editing a helper that another file calls, delete the
`.nbi` and `.nbc` files under `__pycache__`.
"""

from typing import Any

import numpy as np
from numba import njit

_LOOSE = {"contract", "reassoc", "arcp", "nsz"}  # arithmetic may be reordered, but NaN keeps its meaning

# Called from Python, and kept on disk between runs. Other threads go on meanwhile.
compiled = njit(cache=True, nogil=True, error_model="numpy")
compiled_loosely = njit(cache=True, nogil=True, error_model="numpy", fastmath=_LOOSE)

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
