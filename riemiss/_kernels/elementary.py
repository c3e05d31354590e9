"""Logarithm and exponential of a vector. LLVM would call the C library once for each lane."""

import math

from riemiss._kernels.compiler import inner
from riemiss._kernels.simd import (
    Vector,
    binary_exponent,
    floor,
    maximum,
    minimum,
    power_of_two,
    sqrt,
    where,
)

# Formulas that also run on arrays take this module in the place of NumPy.
__all__ = ["exp", "log", "maximum", "minimum", "sqrt"]

_LOG_2 = math.log(2.0)
_ROOT_2 = math.sqrt(2.0)
_ATANH_SERIES = tuple(2.0 / odd for odd in range(19, 0, -2))
_EXP_SERIES = tuple(1.0 / math.factorial(order) for order in range(12, -1, -1))


@inner
def log(x: Vector) -> Vector:
    """Natural logarithm; NaN outside 1e-300 to 1e300."""
    usable = (x > 1e-300) & (x < 1e300)
    x = where(usable, x, 1.0)
    exponent = binary_exponent(x * _ROOT_2)
    near_one = x * power_of_two(-exponent)
    ratio = (near_one - 1.0) / (near_one + 1.0)
    square = ratio * ratio
    series = square * 0.0
    for coefficient in _ATANH_SERIES:
        series = series * square + coefficient
    return where(usable, exponent * _LOG_2 + ratio * series, math.nan)


@inner
def exp(x: Vector) -> Vector:
    """Exponential, with the argument held within -700 to 700."""
    x = minimum(maximum(x, -700.0), 700.0)
    exponent = floor(where(x == x, x, 0.0) * (1 / _LOG_2) + 0.5)
    rest = x - exponent * _LOG_2
    series = rest * 0.0
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    return series * power_of_two(exponent)
