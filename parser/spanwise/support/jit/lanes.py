"""Vector instructions for Numba. Each lane of a vector belongs to a different sentence.

Numba's own vectorizer cannot keep a running maximum in a register across an indirect loop, so these
few operations are written with LLVM's portable vector types. LLVM maps them to AVX-512, AVX2 or
NEON.

The type of the `mode` argument carries the number of lanes, the semiring and how its values are
stored. So each kernel is written once, and compiled for each mode that is used. Indices count whole
vectors, and are not checked. An index may be a pair of a cell and a column, which stands for their
sum. LLVM then works out the cell's address once, outside the loop over columns.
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

from spanwise.support.jit.vector_math import FLOAT, INT, exp, filled, log, multiply_add

IMPOSSIBLE = np.float32(-np.inf)
IMPOSSIBLE_COST = 0xFFFF  # A sum of costs stops here, instead of wrapping around.
COPIED_STEPS = 8
TESTED_SCORES = 32


class MaxMode(NamedTuple):
    """The Viterbi semiring on log scores. In every mode, only the length of `lanes` matters."""

    lanes: tuple[int, ...]


class SumMode(NamedTuple):
    """The inside semiring on log scores."""

    lanes: tuple[int, ...]


class CostMode(NamedTuple):
    """The Viterbi semiring on 16-bit costs, which are negated log scores, scaled and rounded."""

    lanes: tuple[int, ...]


class ProbabilityMode(NamedTuple):
    """The inside semiring on probabilities, which needs no logarithms but can underflow."""

    lanes: tuple[int, ...]


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, mode: type, lanes: int) -> None:
        self.mode = mode
        self.lanes = lanes
        super().__init__(f"Vector{lanes}{mode.__name__}")

    @property
    def element(self) -> Any:
        return ir.IntType(16) if self.mode is CostMode else FLOAT

    def filled(self, value: float) -> Any:
        return filled(self.lanes, value, self.element)

    def impossible(self) -> Any:
        if self.mode is CostMode:
            return self.filled(IMPOSSIBLE_COST)
        return self.filled(0 if self.mode is ProbabilityMode else -math.inf)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(vector.element, vector.lanes))


def _vector_of(mode: Any) -> _Vector:
    return _Vector(mode.instance_class, mode.types[0].count)


def _operation(result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """Define an intrinsic whose body is `emit(builder, *values)`. An array arrives as a pointer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = []
        for kind, value in zip(signature.args, values, strict=True):
            if isinstance(kind, types.Array):
                value = context.make_array(kind)(context, builder, value).data
            elif isinstance(kind, types.Integer):
                value = context.cast(builder, value, kind, types.intp)
            elif isinstance(kind, types.BaseTuple) and isinstance(kind[0], types.Integer):
                parts = zip(cgutils.unpack_tuple(builder, value), kind, strict=True)
                value = [context.cast(builder, *part, types.intp) for part in parts]
            unpacked.append(value)
        made = emit(builder, *unpacked)
        if isinstance(made, tuple):
            return context.make_tuple(builder, result, made)
        return context.get_dummy_value() if result is types.none else made

    return result(*arguments), generate


def _address(builder: Any, vector: _Vector, data: Any, index: Any) -> Any:
    for part in index if isinstance(index, list) else [index]:
        data = builder.gep(data, [builder.mul(part, part.type(vector.lanes))])
    return builder.bitcast(data, ir.VectorType(vector.element, vector.lanes).as_pointer())


def _as_vector(builder: Any, vector: _Vector, value: Any) -> Any:
    """Copy a single number into every lane. A vector stays as it is."""
    if isinstance(value.type, ir.VectorType):
        return value
    if vector.mode is CostMode:
        value = builder.trunc(value, vector.element)
    single = builder.insert_element(vector.filled(0), value, INT(0))
    return builder.shuffle_vector(single, single, filled(vector.lanes, 0, INT))


def _product(builder: Any, vector: _Vector, first: Any, second: Any) -> Any:
    second = _as_vector(builder, vector, second)
    if vector.mode is CostMode:
        signature = ir.FunctionType(first.type, [first.type] * 2)
        name = f"llvm.uadd.sat.v{vector.lanes}i16"
        add = cgutils.get_or_insert_function(builder.module, signature, name)
        return builder.call(add, [first, second])
    return (builder.fmul if vector.mode is ProbabilityMode else builder.fadd)(first, second)


def _sum(builder: Any, vector: _Vector, state: Any, term: Any) -> tuple[Any, Any]:
    value, mass = cgutils.unpack_tuple(builder, state)
    if vector.mode is ProbabilityMode:
        return builder.fadd(value, term), mass
    if vector.mode is CostMode:
        return builder.select(builder.icmp_unsigned("<", term, value), term, value), mass
    rises = builder.fcmp_ordered(">", term, value)
    higher = builder.select(rises, term, value)
    if vector.mode is SumMode:
        ratio = exp(builder, builder.fsub(builder.select(rises, value, term), higher))
        rescaled = multiply_add(builder, mass, ratio, vector.filled(1))
        mass = builder.select(rises, rescaled, builder.fadd(mass, ratio))
    return higher, mass


def _is_possible(builder: Any, vector: _Vector, value: Any) -> Any:
    if vector.mode is CostMode:
        return builder.icmp_unsigned("!=", value, vector.impossible())
    # An overflow's NaN must count as possible, so that it reaches the root and is noticed.
    compare = builder.fcmp_unordered if vector.mode is ProbabilityMode else builder.fcmp_ordered
    return compare(">", value, vector.impossible())


@intrinsic
def load(_: Any, mode: Any, array: Any, index: Any) -> Any:
    """Load the vector at `index` of an array."""
    vector = _vector_of(mode)

    def emit(builder: Any, _: Any, data: Any, at: Any) -> Any:
        return builder.load(_address(builder, vector, data, at), align=2)

    return _operation(vector, (mode, array, index), emit)


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Store a vector at `index` of an array."""

    def emit(builder: Any, data: Any, at: Any, value: Any) -> None:
        builder.store(value, _address(builder, vector, data, at), align=2)

    return _operation(types.none, (array, index, vector), emit)


@intrinsic
def prefetch(_: Any, mode: Any, array: Any, index: Any) -> Any:
    """Start to bring the vector at `index` into the second-level cache. Any index is safe."""
    vector = _vector_of(mode)

    def emit(builder: Any, _: Any, data: Any, at: Any) -> None:
        address = builder.bitcast(_address(builder, vector, data, at), cgutils.voidptr_t)
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INT, INT, INT])
        hint = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(hint, [address, INT(0), INT(2), INT(1)])  # To read, at level 2, as data.

    return _operation(types.none, (mode, array, index), emit)


@intrinsic
def at(_: Any, array: Any, index: Any) -> Any:
    """Return array[index], without the test for a negative index that Numba would add.

    An int32 is widened, since a loop over such numbers would otherwise widen them at each step.
    """
    widens = array.dtype == types.int32

    def emit(builder: Any, data: Any, position: Any) -> Any:
        value = builder.load(builder.gep(data, [position]))
        return builder.sext(value, position.type) if widens else value

    return _operation(types.intp if widens else array.dtype, (array, index), emit)


@intrinsic
def times(_: Any, vector: Any, factor: Any) -> Any:
    """Multiply in the semiring. `factor` is a vector or a single number."""
    return _operation(
        vector, (vector, factor), lambda builder, a, b: _product(builder, vector, a, b)
    )


@intrinsic
def divided_by(_: Any, vector: Any, divisor: Any) -> Any:
    """Divide in a semiring of floats."""

    def emit(builder: Any, first: Any, second: Any) -> Any:
        return (builder.fdiv if vector.mode is ProbabilityMode else builder.fsub)(first, second)

    return _operation(vector, (vector, divisor), emit)


@intrinsic
def empty_total(_: Any, mode: Any) -> Any:
    """Start a running total.

    It is a pair of vectors. `SumMode` keeps the largest term, and the sum of the terms' ratios to
    that. The other modes use only the first vector.
    """
    vector = _vector_of(mode)
    empty = (vector.impossible(), vector.filled(1))
    return _operation(types.UniTuple(vector, 2), (mode,), lambda *_: empty)


@intrinsic
def total_of_one(_: Any, vector: Any) -> Any:
    """Start a running total that holds one term."""
    return _operation(
        types.UniTuple(vector, 2), (vector,), lambda _, term: (term, vector.filled(1))
    )


@intrinsic
def plus(_: Any, running: Any, vector: Any) -> Any:
    """Add a term to a running total."""
    return _operation(running, (running, vector), lambda builder, a, b: _sum(builder, vector, a, b))


@intrinsic
def plus_product(_: Any, running: Any, vector: Any, factor: Any) -> Any:
    """Add a product to a running total. On probabilities that is one instruction."""

    def emit(builder: Any, state: Any, first: Any, second: Any) -> Any:
        if vector.mode is not ProbabilityMode:
            return _sum(builder, vector, state, _product(builder, vector, first, second))
        value, mass = cgutils.unpack_tuple(builder, state)
        return multiply_add(builder, first, _as_vector(builder, vector, second), value), mass

    return _operation(running, (running, vector, factor), emit)


@intrinsic
def total(_: Any, running: Any) -> Any:
    """Return the value of a running total."""

    def emit(builder: Any, state: Any) -> Any:
        value, mass = cgutils.unpack_tuple(builder, state)
        return builder.fadd(value, log(builder, mass)) if running.dtype.mode is SumMode else value

    return _operation(running.dtype, (running,), emit)


@intrinsic
def possible(_: Any, vector: Any) -> Any:
    """Say whether any lane is possible."""

    def emit(builder: Any, value: Any) -> Any:
        bits = ir.IntType(vector.lanes)
        by_lane = builder.bitcast(_is_possible(builder, vector, value), bits)
        return builder.icmp_unsigned("!=", by_lane, bits(0))

    return _operation(types.boolean, (vector,), emit)


@intrinsic
def where_possible(_: Any, test: Any, vector: Any) -> Any:
    """Return `vector`, made impossible in the lanes where `test` is impossible."""

    def emit(builder: Any, first: Any, second: Any) -> Any:
        return builder.select(_is_possible(builder, vector, first), second, first)

    return _operation(vector, (test, vector), emit)


@intrinsic
def possible_bits(_: Any, scores: Any, first: Any) -> Any:
    """Return a bit for each of `TESTED_SCORES` log scores, which is set where that is possible."""
    vector = _Vector(MaxMode, TESTED_SCORES)

    def emit(builder: Any, data: Any, start: Any) -> Any:
        values = builder.load(_address(builder, vector, builder.gep(data, [start]), []), align=4)
        bits = builder.bitcast(_is_possible(builder, vector, values), ir.IntType(vector.lanes))
        return builder.zext(bits, ir.IntType(64))

    return _operation(types.uint64, (scores, first), emit)


@intrinsic
def copy_steps(_: Any, source: Any, first: Any, added: Any, target: Any, place: Any) -> Any:
    """Copy `COPIED_STEPS` records of a 32-bit number and a score, and add to each score."""
    vector = _Vector(MaxMode, 2 * COPIED_STEPS)

    def emit(builder: Any, origin: Any, start: Any, score: Any, data: Any, at: Any) -> None:
        pointer = ir.VectorType(FLOAT, vector.lanes).as_pointer()
        read, written = (
            builder.bitcast(builder.gep(array, [index]), pointer)
            for array, index in ((origin, start), (data, at))
        )
        records = builder.load(read, align=4)
        # The numbers are left out of the sum. As floats they would be denormal, and slow.
        is_score = ir.Constant(ir.VectorType(ir.IntType(1), vector.lanes), [0, 1] * COPIED_STEPS)
        scores = builder.select(is_score, records, vector.filled(0))
        sums = builder.fadd(_as_vector(builder, vector, score), scores)
        builder.store(builder.select(is_score, sums, records), written, align=4)

    return _operation(types.none, (source, first, added, target, place), emit)


@numba.njit(inline="always")
def add_product_to(mode: Any, array: Any, index: Any, vector: Any, factor: Any) -> None:
    """Add a product to the total that is stored at `index` of an array."""
    running = total_of_one(load(mode, array, index))
    store(array, index, total(plus_product(running, vector, factor)))
