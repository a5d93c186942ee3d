"""Matrix products on 16-bit integers, which x86 processors do twice as fast as float32 ones.

Each row of both matrices is scaled to the same length and rounded. By the Cauchy-Schwarz inequality
no sum can then overflow 32 bits. The rounding is about as large as that of a model file's weights,
which are in half precision. The sums themselves are exact, so they do not depend on the batch.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from spanwise.chart.backends.cpu.jit import float_kernel
from spanwise.support.arrays import Array

_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
IS_SUPPORTED = "+avx2" in _FEATURES
_LANES = 16 if "+avx512bw" in _FEATURES else 8
# These multiply two vectors of 16-bit integers, and add each two neighbouring products.
_INSTRUCTIONS = {8: "llvm.x86.avx2.pmadd.wd", 16: "llvm.x86.avx512.pmaddw.d.512"}
# A tile of the result stays in 12 of the 16 vector registers.
TILE_ROWS = 6
ROWS_AT_ONCE = 8 * TILE_ROWS  # So many rows of inputs and of sums stay in the cache.
_TILE_VECTORS = 2
_TILE_COLUMNS = _TILE_VECTORS * _LANES
_LENGTH = 46_000  # Just under the square root of 2^31, which leaves room for the rounding.
_LARGEST = 32_000
_TINY = 1e-30


class PackedWeights(NamedTuple):
    """A weight matrix, rounded and in the order in which `multiply` reads it."""

    panels: Array  # [panel, pair of inputs, output in the panel, 2] int16
    units: Array  # [output] what 1 stands for


def pack(weights: Array) -> PackedWeights:
    """Prepare [output, input] for `multiply`. Both axes are padded with zeros."""
    outputs, inputs = weights.shape
    padded = np.pad(weights, ((0, -outputs % _TILE_COLUMNS), (0, inputs % 2)))
    units = np.maximum(
        np.linalg.norm(padded, axis=1) / _LENGTH, np.abs(padded).max(axis=1) / _LARGEST
    )
    units = np.maximum(units, _TINY).astype(np.float32)
    rounded = np.rint(padded / units[:, None]).astype(np.int16)
    panels = rounded.reshape(-1, _TILE_COLUMNS, padded.shape[1] // 2, 2).transpose(0, 2, 1, 3)
    return PackedWeights(np.ascontiguousarray(panels), units)


def linear(inputs: Array, weights: PackedWeights, bias: Array) -> Array:
    """Return [row, output], a linear layer's output for [row, input]."""
    outputs = np.empty((len(inputs), len(bias)), np.float32)
    rounded = np.zeros((ROWS_AT_ONCE, 2 * weights.panels.shape[1]), np.int16)
    sums = np.empty((ROWS_AT_ONCE, len(weights.units)), np.int32)
    _linear(inputs, weights, bias, rounded, np.empty(ROWS_AT_ONCE, np.float32), sums, outputs)
    return outputs


@float_kernel
def _linear(
    inputs: Array,
    weights: PackedWeights,
    bias: Array,
    rounded: Array,
    units: Array,
    sums: Array,
    outputs: Array,
) -> None:
    for first in range(0, len(inputs), ROWS_AT_ONCE):
        rows = min(ROWS_AT_ONCE, len(inputs) - first)
        for row in range(rows):
            units[row] = round_row(inputs[first + row], rounded[row])
        multiply(rounded, rows, weights.panels, sums)
        for row in range(rows):
            restore_row(sums[row], units[row], weights.units, bias, outputs[first + row])


@float_kernel
def restore_row(sums: Array, unit: np.float32, units: Array, bias: Array, output: Array) -> None:
    """Turn one row of sums back into floats, by its own unit and the weights', and add a bias."""
    for index in range(len(bias)):
        output[index] = np.float32(sums[index]) * unit * units[index] + bias[index]


@float_kernel
def round_row(values: Array, rounded: Array) -> np.float32:
    """Write one row of inputs as integers, and return what 1 stands for."""
    squares = fourth_powers = np.float32(_TINY)
    for index in range(len(values)):
        square = values[index] * values[index]
        squares += square
        fourth_powers += square * square
    # The fourth root of that sum bounds the largest value, and is faster to find.
    length, largest = math.sqrt(squares), math.sqrt(math.sqrt(fourth_powers))
    unit = np.float32(max(length / _LENGTH, largest / _LARGEST))
    scale = np.float32(1) / unit
    for index in range(len(values)):
        rounded[index] = np.int32(np.rint(values[index] * scale))
    return unit


@float_kernel
def multiply(inputs: Array, rows: int, panels: Array, sums: Array) -> None:
    """Multiply the first rows of [row, input] by the weights, into [row, output] of int32.

    Both arrays must have room for a whole number of tiles.
    """
    for panel in range(len(panels)):
        for row in range(0, rows, TILE_ROWS):
            _multiply_tile(
                inputs[row], panels[panel], sums[row], panel * _TILE_COLUMNS, sums.shape[1]
            )


def _pair_products(builder: Any, first: Any, second: Any) -> Any:
    halves = ir.VectorType(ir.IntType(16), 2 * _LANES)
    signature = ir.FunctionType(first.type, [halves, halves])
    instruction = cgutils.get_or_insert_function(builder.module, signature, _INSTRUCTIONS[_LANES])
    return builder.call(instruction, [builder.bitcast(own, halves) for own in (first, second)])


def _emit_tile(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pair = ir.IntType(32)  # Two inputs or two weights, or else one sum.
    vector = ir.VectorType(pair, _LANES)
    zeros = ir.Constant(vector, None)
    inputs, panel, sums = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args[:3], values[:3], strict=True)
    )
    first_column, columns = values[3:]
    pairs = builder.extract_value(panel.shape, 0)

    def address(array: Any, row: Any, row_size: Any, column: Any, kind: Any) -> Any:
        offset = builder.add(builder.mul(row, row_size), column)
        found = builder.gep(builder.bitcast(array.data, pair.as_pointer()), [offset])
        return builder.bitcast(found, kind.as_pointer())

    number = pairs.type
    parts = range(0, _TILE_COLUMNS, _LANES)
    totals = [[cgutils.alloca_once_value(builder, zeros) for _ in parts] for _ in range(TILE_ROWS)]
    with cgutils.for_range(builder, pairs) as loop:
        places = (
            address(panel, loop.index, number(_TILE_COLUMNS), number(own), vector) for own in parts
        )
        weights = [builder.load(place, align=2) for place in places]
        for row, row_totals in enumerate(totals):
            single = builder.load(address(inputs, number(row), pairs, loop.index, pair), align=2)
            spread = builder.shuffle_vector(
                builder.insert_element(zeros, single, pair(0)), zeros, zeros
            )
            for total, own in zip(row_totals, weights, strict=True):
                builder.store(
                    builder.add(builder.load(total), _pair_products(builder, spread, own)), total
                )
    for row, row_totals in enumerate(totals):
        for total, part in zip(row_totals, parts, strict=True):
            place = address(
                sums, number(row), columns, builder.add(first_column, number(part)), vector
            )
            builder.store(builder.load(total), place, align=4)
    return context.get_dummy_value()


@intrinsic
def _multiply_tile(
    _: Any, inputs: Any, panel: Any, sums: Any, first_column: Any, columns: Any
) -> Any:
    """Compute one tile. `inputs` and `sums` are its first rows, and the others follow in memory."""
    return types.none(inputs, panel, sums, types.intp, types.intp), _emit_tile
