"""Arithmetic on LLVM's vectors of floats, for the instructions of `lanes.py` and `exp_log.py`."""

import math
from typing import Any

from llvmlite import ir
from numba.core import cgutils

FLOAT, INT = ir.FloatType(), ir.IntType(32)
_MANTISSA_BITS = 23
_ROUNDER = 1.5 * 2**_MANTISSA_BITS  # Adding it leaves a float's nearest integer in the low bits.
_NEGLIGIBLE = -80.0  # Its exp() adds nothing to 1, but is not a denormal, which would be slow.
_SQRT_HALF_BITS = 0x3F3504F3  # The square root of 1/2, as the bits of a float32.


def filled(lanes: int, value: float, element: Any = FLOAT) -> Any:
    """Make a constant vector with the same value in every lane."""
    return ir.Constant(ir.VectorType(element, lanes), [value] * lanes)


def _larger(builder: Any, first: Any, second: Any) -> Any:
    """Emit the maximum of two vectors, which is `second` where either is NaN."""
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


def multiply_add(builder: Any, *values: Any) -> Any:
    """Emit a * b + c for the three vectors a, b and c."""
    kind = values[0].type
    signature = ir.FunctionType(kind, [kind] * 3)
    name = f"llvm.fmuladd.v{kind.count}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    value = filled(x.type.count, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = multiply_add(builder, value, x, filled(x.type.count, coefficient))
    return value


def exp(builder: Any, x: Any) -> Any:
    """Emit e^x for x <= 0, as 2^n e^r. NaN, from -inf minus -inf, counts as negligible."""
    lanes = x.type.count
    x = _larger(builder, x, filled(lanes, _NEGLIGIBLE))
    rounded = multiply_add(builder, x, filled(lanes, 1 / math.log(2)), filled(lanes, _ROUNDER))
    power = builder.fsub(rounded, filled(lanes, _ROUNDER))
    rest = multiply_add(builder, power, filled(lanes, -math.log(2)), x)
    series = _polynomial(builder, rest, [1 / math.factorial(n) for n in range(7)])
    integers = ir.VectorType(INT, lanes)
    scale = builder.shl(builder.bitcast(rounded, integers), filled(lanes, _MANTISSA_BITS, INT))
    return builder.bitcast(builder.add(builder.bitcast(series, integers), scale), x.type)


def log(builder: Any, x: Any) -> Any:
    """Emit the logarithm of x >= 1, as n log 2 + 2 atanh((m - 1) / (m + 1)) with m near 1."""
    lanes = x.type.count
    bits = builder.bitcast(x, ir.VectorType(INT, lanes))
    shift = filled(lanes, _MANTISSA_BITS, INT)
    power = builder.ashr(builder.sub(bits, filled(lanes, _SQRT_HALF_BITS, INT)), shift)
    near_one = builder.bitcast(builder.sub(bits, builder.shl(power, shift)), x.type)
    one = filled(lanes, 1.0)
    ratio = builder.fdiv(builder.fsub(near_one, one), builder.fadd(near_one, one))
    series = _polynomial(builder, builder.fmul(ratio, ratio), [2 / n for n in (1, 3, 5, 7, 9)])
    whole = builder.sitofp(power, x.type)
    return multiply_add(builder, whole, filled(lanes, math.log(2)), builder.fmul(ratio, series))
