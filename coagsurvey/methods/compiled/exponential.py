"""The exponential function of a SIMD vector. numba would call the library once for each lane."""

import math
from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from coagsurvey.methods.compiled.jit import jit_inline
from coagsurvey.methods.compiled.simd import SIMD_WIDTH, SimdVector, least, spread

_LN_2 = math.log(2)
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
# Adding this to a number rounds it to a whole one, and leaves that, plus the bias of a double's
# exponent, in the lowest bits of the sum.
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS + _EXPONENT_BIAS
_HIGHEST = _EXPONENT_BIAS * _LN_2
_TAYLOR = tuple(1 / math.factorial(k) for k in range(12))


@intrinsic
def _as_power_of_two(_context: Any, rounded: Any = None) -> Any:
    """Return 2^k from k + _ROUNDER, by shifting its lowest bits into the exponent."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), SIMD_WIDTH)
        shifted = builder.shl(
            builder.bitcast(arguments[0], words), words([_MANTISSA_BITS] * SIMD_WIDTH)
        )
        return builder.bitcast(shifted, arguments[0].type)

    return rounded(rounded), generate


@jit_inline
def exp(x: SimdVector) -> SimdVector:
    """Return e^x in each lane, to a relative 2e-14 + 2e-16 |x|.

    With x = k ln 2 + r for a whole k, it is 2^k times the Taylor series of e^r. The result is
    exactly 0 below x = -709. Above x = 709, and for NaN, it is 9e307.
    """
    highest = spread(_HIGHEST)
    x = 0.0 - least(0.0 - least(x, highest), highest)
    rounded = x * (1 / _LN_2) + _ROUNDER
    r = x - (rounded - _ROUNDER) * _LN_2

    # The even and the odd powers are summed apart, which halves the chain of dependent steps.
    c, square = _TAYLOR, r * r
    even = ((((c[10] * square + c[8]) * square + c[6]) * square + c[4]) * square + c[2]) * square
    odd = ((((c[11] * square + c[9]) * square + c[7]) * square + c[5]) * square + c[3]) * square
    return ((odd * r + r) + even + 1.0) * _as_power_of_two(rounded)
