"""The inner loop of the integer matrix products, written in LLVM's vector instructions.

One lane of a vector holds 32 bits: two 16-bit integers, four 8-bit ones, or one sum. Two such
vectors are multiplied, and the products within each lane are added up. The loop is the same for
both widths, and the type of the inputs chooses the instructions.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from spanwise.support.arrays import Array
from spanwise.support.jit.kernels import inner_kernel
from spanwise.support.jit.sizes import PANEL_COLUMNS, TILE_ROWS

_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
MULTIPLIES_BYTES = "+avx2" in _FEATURES  # The 16-bit products compile for any processor.
_LANES = 16 if "+avx512bw" in _FEATURES else 8
_HAS_VNNI = {8: "+avxvnni", 16: "+avx512vnni"}[_LANES] in _FEATURES
# This multiplies two vectors, and adds each two neighbouring products into one of twice the width.
_PAIRS_OF_BYTES = {8: "llvm.x86.avx2.pmadd.ub.sw", 16: "llvm.x86.avx512.pmaddubs.w.512"}
_FOURS_OF_BYTES = f"llvm.x86.avx512.vpdpbusd.{32 * _LANES}"  # It also adds them to a running sum.
_TILE_PANELS = 2 * _LANES // PANEL_COLUMNS
_FEWEST_TILED_ROWS = 4  # Fewer rows are faster one by one than in a tile that is mostly padding.
_FEWEST_TILED_ROWS_AFTER_A_TILE = 2 if _HAS_VNNI else 4  # With VNNI, a narrow row waits for itself.

_LANE_BYTES = 4
_LANE = ir.IntType(8 * _LANE_BYTES)
_SUMS = ir.VectorType(_LANE, _LANES)
_WORDS = ir.VectorType(ir.IntType(16), 2 * _LANES)
_BYTES = ir.VectorType(ir.IntType(8), 4 * _LANES)


@inner_kernel
def multiply(inputs: Array, rows: int, panels: Array, sums: Array) -> None:
    """Multiply the first rows of [row, input] by the weights, into [row, output] of int32.

    Both arrays must have room for a whole number of tiles, and may be wider than they need be. The
    inputs are int16 for weights of int16, and uint8 for weights of int8.
    """
    if rows < _FEWEST_TILED_ROWS:
        # One row takes two tiles' columns at once, or each step would wait for the sum before it.
        in_pairs = len(panels) - len(panels) % (2 * _TILE_PANELS)
        for panel in range(0, in_pairs, 2 * _TILE_PANELS):
            for row in range(rows):
                _multiply_wide_row(inputs[row:], panels[panel], sums[row:], panel * PANEL_COLUMNS)
        for row in range(rows if in_pairs < len(panels) else 0):
            _multiply_row(inputs[row:], panels[in_pairs], sums[row:], in_pairs * PANEL_COLUMNS)
        return
    left_over = rows % TILE_ROWS
    tiled = rows - left_over if left_over < _FEWEST_TILED_ROWS_AFTER_A_TILE else rows
    for panel in range(0, len(panels), _TILE_PANELS):
        for row in range(0, tiled, TILE_ROWS):
            _multiply_tile(inputs[row:], panels[panel], sums[row:], panel * PANEL_COLUMNS)
        for row in range(tiled, rows):  # The panel is still in the fastest cache.
            _multiply_row(inputs[row:], panels[panel], sums[row:], panel * PANEL_COLUMNS)


def _call(builder: Any, name: str, returns: Any, takes: Any, *vectors: Any) -> Any:
    signature = ir.FunctionType(returns, [takes] * len(vectors))
    instruction = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(instruction, [builder.bitcast(vector, takes) for vector in vectors])


def add_word_products(builder: Any, total: Any, inputs: Any, weights: Any) -> Any:
    """Emit the products of 16-bit integers: widen, multiply, and add the even and odd places.

    LLVM makes one instruction of that on x86, and a few on ARM.
    """
    wide = ir.VectorType(_LANE, 2 * _LANES)
    factors = (builder.sext(builder.bitcast(vector, _WORDS), wide) for vector in (inputs, weights))
    products = builder.mul(*factors)
    places = (ir.Constant(_SUMS, list(range(first, wide.count, 2))) for first in range(2))
    even, odd = (builder.shuffle_vector(products, products, chosen) for chosen in places)
    return builder.add(total, builder.add(even, odd))


def _add_byte_products(builder: Any, total: Any, inputs: Any, weights: Any) -> Any:
    if _HAS_VNNI:
        return _call(builder, _FOURS_OF_BYTES, _SUMS, _SUMS, total, inputs, weights)
    pairs = _call(builder, _PAIRS_OF_BYTES[_LANES], _WORDS, _BYTES, inputs, weights)
    return add_word_products(builder, total, pairs, ir.Constant(_WORDS, [1] * _WORDS.count))


def _tile_of(rows: int, vectors: int) -> Any:
    """Define the function that computes a tile of so many rows, with so many vectors in each.

    Its arguments are the inputs from the tile's first row on, its first panel, the sums from its
    first row on, and its first column. The other panels follow that one in memory.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        is_bytes = signature.args[0].dtype == types.uint8
        add_products = _add_byte_products if is_bytes else add_word_products
        zeros = ir.Constant(_SUMS, None)
        inputs, panel, sums = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:3], values[:3], strict=True)
        )
        first_column = values[3]
        input_lanes = builder.extract_value(panel.shape, 0)
        number = input_lanes.type

        def address(array: Any, row: Any, lane: Any, kind: Any) -> Any:
            row_bytes = builder.extract_value(array.strides, 0)
            offset = builder.add(
                builder.mul(row, row_bytes), builder.mul(lane, number(_LANE_BYTES))
            )
            first_byte = builder.bitcast(array.data, cgutils.voidptr_t)
            return builder.bitcast(builder.gep(first_byte, [offset]), kind.as_pointer())

        def load_weights(lane: Any, part: int) -> Any:
            later_panels, column = divmod(part, PANEL_COLUMNS)
            row = builder.add(lane, builder.mul(input_lanes, number(later_panels)))
            lanes = builder.add(builder.mul(row, number(PANEL_COLUMNS)), number(column))
            place = address(panel, number(0), lanes, _SUMS)
            return builder.load(place, align=1)

        parts = range(0, vectors * _LANES, _LANES)  # The first column of each vector.
        totals = [[cgutils.alloca_once_value(builder, zeros) for _ in parts] for _ in range(rows)]
        with cgutils.for_range(builder, input_lanes) as loop:
            weight_vectors = [load_weights(loop.index, part) for part in parts]
            for row, row_totals in enumerate(totals):
                place = address(inputs, number(row), loop.index, _LANE)
                single = builder.insert_element(zeros, builder.load(place, align=1), _LANE(0))
                spread = builder.shuffle_vector(single, zeros, zeros)
                for total, weights in zip(row_totals, weight_vectors, strict=True):
                    added = add_products(builder, builder.load(total), spread, weights)
                    builder.store(added, total)
        for row, row_totals in enumerate(totals):
            for total, part in zip(row_totals, parts, strict=True):
                column = builder.add(first_column, number(part))
                place = address(sums, number(row), column, _SUMS)
                builder.store(builder.load(total), place, align=4)
        return context.get_dummy_value()

    @intrinsic
    def tile(_: Any, inputs: Any, panel: Any, sums: Any, first_column: Any) -> Any:
        return types.none(inputs, panel, sums, types.intp), emit

    return tile


_multiply_tile = _tile_of(TILE_ROWS, 2)
_multiply_row = _tile_of(1, 2)
_multiply_wide_row = _tile_of(1, 4)
