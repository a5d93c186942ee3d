"""Vector instructions for Numba. Each lane of a vector belongs to a different sentence.

Numba's own vectorizer cannot keep a running maximum in a register across an indirect loop, so these
few operations are written with LLVM's portable vector types. LLVM maps them to AVX-512, AVX2 or
NEON.

The type of the `mode` argument carries the number of lanes and the semiring. So each kernel is
written once, and compiled for each mode that is used. Indices count whole vectors, and are not
checked.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

IMPOSSIBLE = np.float32(-np.inf)

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_MANTISSA_BITS = 23
_ROUNDER = 1.5 * 2**_MANTISSA_BITS  # Adding it leaves a float's nearest integer in the low bits.
_NEGLIGIBLE = -80.0  # Its exp() adds nothing to 1, but is not a denormal, which would be slow.
_SQRT_HALF_BITS = 0x3F3504F3  # The square root of 1/2, as the bits of a float32.


class MaxMode(NamedTuple):
    """The mode of the Viterbi semiring. Only the length of `lanes` matters."""

    lanes: tuple[int, ...]


class SumMode(NamedTuple):
    """The mode of the log-sum semiring. Only the length of `lanes` matters."""

    lanes: tuple[int, ...]


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"Vector{lanes}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(_FLOAT, vector.lanes))


def _vector_of(mode: Any) -> _Vector:
    return _Vector(mode.types[0].count)


def _operation(result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """Define an intrinsic whose body is `emit(builder, *values)`. An array arrives as a pointer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = []
        for kind, value in zip(signature.args, values, strict=True):
            if isinstance(kind, types.Array):
                value = context.make_array(kind)(context, builder, value).data
            elif isinstance(kind, types.Integer):
                value = context.cast(builder, value, kind, types.intp)
            unpacked.append(value)
        made = emit(builder, *unpacked)
        if isinstance(made, tuple):
            return context.make_tuple(builder, result, made)
        return context.get_dummy_value() if result is types.none else made

    return result(*arguments), generate


def _filled(lanes: int, value: float, element: Any = _FLOAT) -> Any:
    return ir.Constant(ir.VectorType(element, lanes), [value] * lanes)


def _address(builder: Any, data: Any, index: Any, lanes: int) -> Any:
    first = builder.gep(data, [builder.mul(index, index.type(lanes))])
    return builder.bitcast(first, ir.VectorType(_FLOAT, lanes).as_pointer())


def _larger(builder: Any, first: Any, second: Any) -> Any:
    """Emit the maximum of two vectors, which is `second` where either is NaN."""
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


def _multiply_add(builder: Any, *values: Any) -> Any:
    kind = values[0].type
    signature = ir.FunctionType(kind, [kind] * 3)
    name = f"llvm.fmuladd.v{kind.count}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    value = _filled(x.type.count, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = _multiply_add(builder, value, x, _filled(x.type.count, coefficient))
    return value


def _exp(builder: Any, x: Any) -> Any:
    """Emit exp(x) for x <= 0, as 2^n exp(r). NaN, from -inf minus -inf, counts as negligible."""
    lanes = x.type.count
    x = _larger(builder, x, _filled(lanes, _NEGLIGIBLE))
    rounded = _multiply_add(builder, x, _filled(lanes, 1 / math.log(2)), _filled(lanes, _ROUNDER))
    power = builder.fsub(rounded, _filled(lanes, _ROUNDER))
    rest = _multiply_add(builder, power, _filled(lanes, -math.log(2)), x)
    series = _polynomial(builder, rest, [1 / math.factorial(n) for n in range(7)])
    integers = ir.VectorType(_INT, lanes)
    scale = builder.shl(builder.bitcast(rounded, integers), _filled(lanes, _MANTISSA_BITS, _INT))
    return builder.bitcast(builder.add(builder.bitcast(series, integers), scale), x.type)


def _log(builder: Any, x: Any) -> Any:
    """Emit log(x) for x >= 1, as n log 2 + 2 atanh((m - 1) / (m + 1)) with m near 1."""
    lanes = x.type.count
    bits = builder.bitcast(x, ir.VectorType(_INT, lanes))
    shift = _filled(lanes, _MANTISSA_BITS, _INT)
    power = builder.ashr(builder.sub(bits, _filled(lanes, _SQRT_HALF_BITS, _INT)), shift)
    near_one = builder.bitcast(builder.sub(bits, builder.shl(power, shift)), x.type)
    one = _filled(lanes, 1.0)
    ratio = builder.fdiv(builder.fsub(near_one, one), builder.fadd(near_one, one))
    series = _polynomial(builder, builder.fmul(ratio, ratio), [2 / n for n in (1, 3, 5, 7, 9)])
    whole = builder.sitofp(power, x.type)
    return _multiply_add(builder, whole, _filled(lanes, math.log(2)), builder.fmul(ratio, series))


@intrinsic
def load(_: Any, mode: Any, array: Any, index: Any) -> Any:
    """Load the vector at `index` of an array."""
    vector = _vector_of(mode)

    def emit(builder: Any, _: Any, data: Any, at: Any) -> Any:
        return builder.load(_address(builder, data, at, vector.lanes), align=4)

    return _operation(vector, (mode, array, index), emit)


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Store a vector at `index` of an array."""

    def emit(builder: Any, data: Any, at: Any, value: Any) -> None:
        builder.store(value, _address(builder, data, at, vector.lanes), align=4)

    return _operation(types.none, (array, index, vector), emit)


@intrinsic
def at(_: Any, array: Any, index: Any) -> Any:
    """Return array[index], without the test for a negative index that Numba would add."""

    def emit(builder: Any, data: Any, position: Any) -> Any:
        return builder.load(builder.gep(data, [position]))

    return _operation(array.dtype, (array, index), emit)


@intrinsic
def times(_: Any, vector: Any, factor: Any) -> Any:
    """Multiply in the semiring, which adds logs. `factor` is a vector or a float32."""

    def emit(builder: Any, first: Any, second: Any) -> Any:
        if second.type == _FLOAT:
            single = builder.insert_element(_filled(vector.lanes, 0.0), second, _INT(0))
            second = builder.shuffle_vector(single, single, _filled(vector.lanes, 0, _INT))
        return builder.fadd(first, second)

    return _operation(vector, (vector, factor), emit)


@intrinsic
def divided_by(_: Any, vector: Any, divisor: Any) -> Any:
    """Divide in the semiring, which subtracts logs."""
    return _operation(vector, (vector, divisor), lambda builder, a, b: builder.fsub(a, b))


@intrinsic
def empty_total(_: Any, mode: Any) -> Any:
    """Start a running total. It is the largest term, and the sum of the terms' ratios to that."""
    vector = _vector_of(mode)
    empty = (_filled(vector.lanes, -math.inf), _filled(vector.lanes, 1.0))
    return _operation(types.UniTuple(vector, 2), (mode,), lambda *_: empty)


@intrinsic
def plus(_: Any, mode: Any, running: Any, vector: Any) -> Any:
    """Add a term to a running total."""

    def emit(builder: Any, _: Any, state: Any, term: Any) -> Any:
        peak, mass = cgutils.unpack_tuple(builder, state)
        rises = builder.fcmp_ordered(">", term, peak)
        higher = builder.select(rises, term, peak)
        if mode.instance_class is SumMode:
            ratio = _exp(builder, builder.fsub(builder.select(rises, peak, term), higher))
            rescaled = _multiply_add(builder, mass, ratio, _filled(vector.lanes, 1.0))
            mass = builder.select(rises, rescaled, builder.fadd(mass, ratio))
        return higher, mass

    return _operation(running, (mode, running, vector), emit)


@intrinsic
def total(_: Any, mode: Any, running: Any) -> Any:
    """Return the value of a running total."""

    def emit(builder: Any, _: Any, state: Any) -> Any:
        peak, mass = cgutils.unpack_tuple(builder, state)
        return builder.fadd(peak, _log(builder, mass)) if mode.instance_class is SumMode else peak

    return _operation(running.dtype, (mode, running), emit)


@intrinsic
def possible(_: Any, vector: Any) -> Any:
    """Say whether any lane is above -inf."""

    def emit(builder: Any, value: Any) -> Any:
        above = builder.fcmp_ordered(">", value, _filled(vector.lanes, -math.inf))
        bits = ir.IntType(vector.lanes)
        return builder.icmp_unsigned("!=", builder.bitcast(above, bits), bits(0))

    return _operation(types.boolean, (vector,), emit)


@intrinsic
def where_possible(_: Any, test: Any, vector: Any) -> Any:
    """Return `vector`, with -inf in the lanes where `test` is -inf."""

    def emit(builder: Any, first: Any, second: Any) -> Any:
        above = builder.fcmp_ordered(">", first, _filled(vector.lanes, -math.inf))
        return builder.select(above, second, first)

    return _operation(vector, (test, vector), emit)


@intrinsic
def total_of_one(_: Any, vector: Any) -> Any:
    """Start a running total that holds one term."""
    one = _filled(vector.lanes, 1.0)
    return _operation(types.UniTuple(vector, 2), (vector,), lambda _, term: (term, one))


@numba.njit(inline="always")
def add_to(mode: Any, array: Any, index: int, vector: Any) -> None:
    """Add a term to the total that is stored at `index` of an array."""
    store(array, index, total(mode, plus(mode, total_of_one(load(mode, array, index)), vector)))
