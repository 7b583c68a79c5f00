"""A logarithm and (e^x - 1)/x in plain arithmetic: numba does not vectorise library calls."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from coagsurvey.methods.compiled.jit import jit_inline

_LN_2 = 0.6931471805599453
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD  # the bits of sqrt(1/2)
GENTLE = 0.5  # the largest |x| for `exprel_gentle`


def _bitcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def to_bits(_context: Any, value: Any = None) -> Any:
    return types.int64(types.float64), _bitcast


@intrinsic
def _from_bits(_context: Any, value: Any = None) -> Any:
    return types.float64(types.int64), _bitcast


@jit_inline
def smaller(a: float, b: float) -> float:
    return a if a < b else b


@jit_inline
def larger(a: float, b: float) -> float:
    return a if a > b else b


@jit_inline
def log(x: float) -> float:
    """ln x for a normal x > 0, to 1e-12: x = 2^k f with f near 1, and ln f = 2 artanh(u)."""
    bits = to_bits(x)
    k = (bits - _ROOT_HALF_BITS) >> 52
    f = _from_bits(bits - (k << 52))
    u = (f - 1) / (f + 1)
    v = u * u
    series = 1 + v * (1 / 3 + v * (1 / 5 + v * (1 / 7 + v * (1 / 9 + v * (1 / 11 + v * (1 / 13))))))
    return k * _LN_2 + 2 * u * series


@jit_inline
def exprel_gentle(x: float) -> float:
    """(e^x - 1)/x for |x| <= GENTLE: to 4e-6 at the ends, and to 2e-10 for |x| < 0.1."""
    return 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720)))))


@jit_inline
def exprel(x: float) -> float:
    """(e^x - 1)/x for |x| <= 32, by halving x six times: f(2x) = f(x) (1 + e^x)/2."""
    small = x * (1 / 64)
    value = exprel_gentle(small)
    power = 1 + small * value
    for _ in range(6):
        value += value * power
        power *= power
    return value * (1 / 64)


@jit_inline
def halvings_for(square: float) -> int:
    """How often an x with this square must be halved to be gentle, with some to spare."""
    count = 0
    while square > 0.5 * GENTLE**2 and count < 6:
        square, count = square * 0.25, count + 1
    return count


@jit_inline
def exprel_halved(x: float, halvings: int) -> float:
    """`exprel`, with no more work than the size of x needs."""
    if halvings == 0:
        return exprel_gentle(x)
    share = _from_bits((1023 - halvings) << 52)
    value = exprel_gentle(x * share)
    power = 1 + x * share * value
    for _ in range(halvings):
        value += value * power
        power *= power
    return value * share
