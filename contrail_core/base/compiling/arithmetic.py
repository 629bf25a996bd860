"""Helpers for loops over doubles that the compiler is to vectorise."""

import numpy as np

from contrail_core.base.compiling import inlined

_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))


@inlined
def whole_fours(count: int) -> int:
    """The processor takes four doubles at once, and any that are left over one by one."""
    return (count + 3) // 4 * 4


@inlined
def logarithm(positive: float) -> float:
    """Good to 1e-10, by the series of artanh. The library's takes one number at a time."""
    bits = np.float64(positive).view(np.int64)
    twos = (bits - _ROOT_HALF_BITS) >> 52
    near_one = np.int64(bits - (twos << 52)).view(np.float64)
    z = (near_one - 1) / (near_one + 1)
    z2 = z * z
    return np.int32(twos) * np.log(2) + z * (
        2 + z2 * (2 / 3 + z2 * (2 / 5 + z2 * (2 / 7 + z2 * (2 / 9 + z2 * (2 / 11)))))
    )
