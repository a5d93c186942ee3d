"""Instructions on the bits of 64-bit integers, which are called blocks here."""

from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

BLOCKS_AT_ONCE = 12


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    """Return how many bits are set."""
    return bits(bits), lambda _context, builder, _signature, values: builder.ctpop(values[0])


@intrinsic
def shared_blocks(_: Any, table: Any, row: Any, bits: Any, first: Any) -> Any:
    """Compare `BLOCKS_AT_ONCE` blocks of two arrays. Return a bit for each pair that shares one."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.IntType(64), BLOCKS_AT_ONCE)
        loaded = []
        for kind, array, index in ((table, *values[:2]), (bits, *values[2:])):
            place = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
            loaded.append(builder.load(builder.bitcast(place, vector.as_pointer()), align=8))
        shares = builder.icmp_unsigned("!=", builder.and_(*loaded), vector(None))
        return builder.zext(builder.bitcast(shares, ir.IntType(BLOCKS_AT_ONCE)), vector.element)

    return table.dtype(table, row, bits, first), generate


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """Return the place of the lowest bit that is set."""
    is_never_zero = ir.IntType(1)(1)
    return bits(bits), lambda _c, builder, _s, values: builder.cttz(values[0], is_never_zero)
