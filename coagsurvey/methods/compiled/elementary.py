"""The logarithm, and exprel(x) = (e^x - 1) / x, in plain arithmetic for compiled loops.

numba does not vectorise a loop that calls the maths library. These functions are short series, and
are inlined, so the solvers' loops over the bins can use SIMD instructions. They check no argument:
each docstring gives the range on which the callers rely. All are for use in compiled code only.

A series may be lengthened, which costs time and changes the last digits of the results. To shorten
one, or to raise GENTLE, loses accuracy. GENTLE × 2^_MAX_HALVINGS must stay at least 32, the range
of `exprel`. The other constants are fixed by mathematics and by the layout of a double.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic

from coagsurvey.methods.compiled.jit import jit_inline

_LN_2 = 0.6931471805599453
# The layout of an IEEE 754 double.
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD  # the bits of sqrt(1/2)

GENTLE = 0.5  # the largest |x| for `exprel_gentle`
_MAX_HALVINGS = 6  # which bring |x| = 32 down to GENTLE
_AFTER_MAX_HALVINGS = 1 / 2**_MAX_HALVINGS


def _bitcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the LLVM code that reads the argument's bits as a value of the return type."""
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def to_bits(_context: Any, value: Any = None) -> Any:
    """to_bits(value): the 64 bits of a double, as an integer."""
    return types.int64(types.float64), _bitcast


@intrinsic
def _from_bits(_context: Any, value: Any = None) -> Any:
    """_from_bits(value): the double that has the bits of this integer."""
    return types.float64(types.int64), _bitcast


@jit_inline
def smaller(a: float, b: float) -> float:
    """Return the minimum, or b if either is NaN."""
    return a if a < b else b


@jit_inline
def larger(a: float, b: float) -> float:
    """Return the maximum, or b if either is NaN."""
    return a if a > b else b


@jit_inline
def log(x: float) -> float:
    """Return ln x to 1e-12, for an x > 0 that is not denormal.

    The bits give x = 2^k f, with f from sqrt(1/2) to sqrt(2). Then ln f = 2 artanh(u), with
    u = (f - 1) / (f + 1), is summed by its Taylor series.
    """
    bits = to_bits(x)
    k = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    f = _from_bits(bits - (k << _MANTISSA_BITS))
    u = (f - 1) / (f + 1)
    v = u * u
    series = 1 + v * (1 / 3 + v * (1 / 5 + v * (1 / 7 + v * (1 / 9 + v * (1 / 11 + v * (1 / 13))))))
    return k * _LN_2 + 2 * u * series


@jit_inline
def exprel_gentle(x: float) -> float:
    """Return exprel(x) by its Taylor series: to 4e-6 for |x| <= GENTLE, and 2e-10 for |x| < 0.1."""
    return 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720)))))


@jit_inline
def exprel(x: float) -> float:
    """Return exprel(x) for |x| <= 32.

    The series is summed at x / 64, and doubled back by exprel(2y) = exprel(y) (1 + e^y) / 2. The
    divisions by 2 are made together, at the end. The error is that of `exprel_gentle` at x / 64,
    which the doublings magnify where x is large and positive.
    """
    y = x * _AFTER_MAX_HALVINGS
    value = exprel_gentle(y)
    exponential = 1 + y * value
    for _ in range(_MAX_HALVINGS):
        value += value * exponential
        exponential *= exponential
    return value * _AFTER_MAX_HALVINGS


@jit_inline
def halvings_for(square: float) -> int:
    """Return how often an x with this square must be halved to be below GENTLE, with a margin."""
    count = 0
    while square > 0.5 * GENTLE**2 and count < _MAX_HALVINGS:  # the margin is a factor of sqrt(2)
        square *= 0.25
        count += 1
    return count


@jit_inline
def exprel_halved(x: float, halvings: int) -> float:
    """Return exprel(x) as `exprel` does, but with only this many halvings, from `halvings_for`.

    x may also be a SIMD vector.
    """
    if halvings == 0:
        return exprel_gentle(x)
    scale = _from_bits((_EXPONENT_BIAS - halvings) << _MANTISSA_BITS)  # 2^-halvings
    value = exprel_gentle(x * scale)
    exponential = 1 + x * scale * value
    for _ in range(halvings):
        value += value * exponential
        exponential *= exponential
    return value * scale
