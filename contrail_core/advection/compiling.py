"""How hot loops are compiled.

numba's cache notices changes only in a function's own file. After editing a helper that another file calls, delete the
`.nbi` and `.nbc` files under `__pycache__`.
"""

from numba import njit

# Called from Python, and kept on disk between runs.
compiled = njit(cache=True, error_model="numpy")
compiled_loosely = njit(cache=True, error_model="numpy", fastmath={"contract", "reassoc", "arcp", "nsz"})

# Called only from compiled code. Without entry points for Python they compile in half the time.
_INTERNAL = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
helper = njit(**_INTERNAL)
inlined = njit(forceinline=True, fastmath={"contract", "reassoc", "arcp", "nsz"}, **_INTERNAL)
