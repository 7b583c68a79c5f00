"""The exponential function of a SIMD vector of doubles, for the collocation method's rates.

numba would call the maths library once for each element. This version is all vector arithmetic:

1. Clip x to the range in which e^x is a double.
2. Write x = k ln 2 + r, with a whole k and |r| <= ln(2) / 2.
3. Sum the Taylor series of e^r up to r^11.
4. Multiply by 2^k, which is built from its bits.

The length of the series sets the accuracy, and may change only together with the sums that `exp`
writes out. The other constants follow from the layout of an IEEE 754 double, and must not change.
Step 2 rounds by adding and subtracting a large number, so the compiler must never be allowed to
reorder this arithmetic.
"""

import math
from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from coagsurvey.methods.compiled.jit import jit_inline
from coagsurvey.methods.compiled.simd import SIMD_WIDTH, SimdVector, least, spread

_LN_2 = math.log(2)
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
# Adding this to a number rounds it to a whole one, and leaves that, plus the bias of a double's
# exponent, in the lowest bits of the sum. From 2^52 to 2^53 the doubles are the whole numbers, and
# the factor 1.5 keeps the sum in that range for either sign.
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS + _EXPONENT_BIAS
_MAX_ARGUMENT = _EXPONENT_BIAS * _LN_2  # about 709
_TAYLOR = tuple(1 / math.factorial(k) for k in range(12))


@intrinsic
def _as_power_of_two(_context: Any, rounded: Any = None) -> Any:
    """Return 2^k from k + _ROUNDER, by shifting its lowest bits into the exponent."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        integers = ir.VectorType(ir.IntType(64), SIMD_WIDTH)
        bits = builder.bitcast(arguments[0], integers)
        shifted = builder.shl(bits, integers([_MANTISSA_BITS] * SIMD_WIDTH))
        return builder.bitcast(shifted, arguments[0].type)

    return rounded(rounded), generate  # the signature: it returns the type that it takes


@jit_inline
def exp(x: SimdVector) -> SimdVector:
    """Return e^x for each element, to a relative 2e-14 + 2e-16 |x|.

    The result is exactly 0 below x = -709. Above x = 709, and for NaN, it is 9e307.
    """
    limit = spread(_MAX_ARGUMENT)
    x = least(x, limit)
    x = 0.0 - least(0.0 - x, limit)  # max(x, -limit), since vectors have a minimum only
    rounded = x * (1 / _LN_2) + _ROUNDER  # k + _ROUNDER
    r = x - (rounded - _ROUNDER) * _LN_2

    # The even and the odd powers are summed apart, which halves the chain of dependent steps.
    c = _TAYLOR
    square = r * r
    even = ((((c[10] * square + c[8]) * square + c[6]) * square + c[4]) * square + c[2]) * square
    odd = ((((c[11] * square + c[9]) * square + c[7]) * square + c[5]) * square + c[3]) * square
    return ((odd * r + r) + even + 1.0) * _as_power_of_two(rounded)
