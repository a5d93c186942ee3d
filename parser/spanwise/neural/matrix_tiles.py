"""The inner loop of the integer matrix products, written in LLVM's vector instructions.

One lane of a vector holds 32 bits: two 16-bit integers, four 8-bit ones, or one sum. x86 can
multiply two such vectors and add up the products within each lane. The loop is the same for both
widths, and the type of the inputs chooses the instruction.
"""

from typing import Any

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
_HAS_VNNI = {8: "+avxvnni", 16: "+avx512vnni"}[_LANES] in _FEATURES
# These multiply two vectors, and add each two neighbouring products into one of twice the width.
_PAIRS_OF_WORDS = {8: "llvm.x86.avx2.pmadd.wd", 16: "llvm.x86.avx512.pmaddw.d.512"}
_PAIRS_OF_BYTES = {8: "llvm.x86.avx2.pmadd.ub.sw", 16: "llvm.x86.avx512.pmaddubs.w.512"}
_FOURS_OF_BYTES = f"llvm.x86.avx512.vpdpbusd.{32 * _LANES}"  # It also adds them to a running sum.
# A tile of the result stays in 12 of the 16 vector registers.
TILE_ROWS = 6
TILE_COLUMNS = 2 * _LANES

_LANE = ir.IntType(32)
_SUMS = ir.VectorType(_LANE, _LANES)
_WORDS = ir.VectorType(ir.IntType(16), 2 * _LANES)
_BYTES = ir.VectorType(ir.IntType(8), 4 * _LANES)


def as_panels(weights: Array) -> Array:
    """Return [panel, lane of inputs, output in the panel, input in the lane] for `multiply`.

    Args:
        weights: [output, input] of int16 or int8, with a whole number of tiles and of lanes.
    """
    in_lane = 4 // weights.itemsize
    panels = weights.reshape(-1, TILE_COLUMNS, weights.shape[1] // in_lane, in_lane)
    return np.ascontiguousarray(panels.transpose(0, 2, 1, 3))


@float_kernel
def multiply(inputs: Array, rows: int, panels: Array, sums: Array) -> None:
    """Multiply the first rows of [row, input] by the weights, into [row, output] of int32.

    Both arrays must have room for a whole number of tiles. The inputs are int16 for weights of
    int16, and uint8 for weights of int8.
    """
    for panel in range(len(panels)):
        for row in range(0, rows, TILE_ROWS):
            _multiply_tile(
                inputs[row], panels[panel], sums[row], panel * TILE_COLUMNS, sums.shape[1]
            )


def _call(builder: Any, name: str, returns: Any, takes: Any, *vectors: Any) -> Any:
    signature = ir.FunctionType(returns, [takes] * len(vectors))
    instruction = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(instruction, [builder.bitcast(vector, takes) for vector in vectors])


def _add_word_products(builder: Any, total: Any, inputs: Any, weights: Any) -> Any:
    products = _call(builder, _PAIRS_OF_WORDS[_LANES], _SUMS, _WORDS, inputs, weights)
    return builder.add(total, products)


def _add_byte_products(builder: Any, total: Any, inputs: Any, weights: Any) -> Any:
    if _HAS_VNNI:
        return _call(builder, _FOURS_OF_BYTES, _SUMS, _SUMS, total, inputs, weights)
    pairs = _call(builder, _PAIRS_OF_BYTES[_LANES], _WORDS, _BYTES, inputs, weights)
    return _add_word_products(builder, total, pairs, ir.Constant(_WORDS, [1] * _WORDS.count))


def _emit_tile(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    is_bytes = signature.args[0].dtype == types.uint8
    add_products = _add_byte_products if is_bytes else _add_word_products
    zeros = ir.Constant(_SUMS, None)
    inputs, panel, sums = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args[:3], values[:3], strict=True)
    )
    first_column, columns = values[3:]
    input_lanes = builder.extract_value(panel.shape, 0)

    def address(array: Any, row: Any, row_size: Any, column: Any, kind: Any) -> Any:
        offset = builder.add(builder.mul(row, row_size), column)
        element = builder.gep(builder.bitcast(array.data, _LANE.as_pointer()), [offset])
        return builder.bitcast(element, kind.as_pointer())

    number = input_lanes.type
    parts = range(0, TILE_COLUMNS, _LANES)
    totals = [[cgutils.alloca_once_value(builder, zeros) for _ in parts] for _ in range(TILE_ROWS)]
    with cgutils.for_range(builder, input_lanes) as loop:
        places = (
            address(panel, loop.index, number(TILE_COLUMNS), number(part), _SUMS) for part in parts
        )
        weight_vectors = [builder.load(place, align=1) for place in places]
        for row, row_totals in enumerate(totals):
            place = address(inputs, number(row), input_lanes, loop.index, _LANE)
            single = builder.insert_element(zeros, builder.load(place, align=1), _LANE(0))
            spread = builder.shuffle_vector(single, zeros, zeros)
            for total, weights in zip(row_totals, weight_vectors, strict=True):
                builder.store(add_products(builder, builder.load(total), spread, weights), total)
    for row, row_totals in enumerate(totals):
        for total, part in zip(row_totals, parts, strict=True):
            column = builder.add(first_column, number(part))
            place = address(sums, number(row), columns, column, _SUMS)
            builder.store(builder.load(total), place, align=4)
    return context.get_dummy_value()


@intrinsic
def _multiply_tile(
    _: Any, inputs: Any, panel: Any, sums: Any, first_column: Any, columns: Any
) -> Any:
    """Compute one tile. `inputs` and `sums` are its first rows, and the others follow in memory."""
    return types.none(inputs, panel, sums, types.intp, types.intp), _emit_tile
