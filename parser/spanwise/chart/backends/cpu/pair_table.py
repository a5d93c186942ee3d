"""Finding the number of a pair of children, in a table small enough for the processor's cache.

Think of a grid with a row for each left child and a column for each right child. Only about one
place in a hundred holds a pair that some rule has, so the table keeps one bit for each place. To
find a pair's number, count the bits that are set before its own.
"""

from typing import Any, NamedTuple

import numpy as np

from spanwise.support.arrays import Array
from spanwise.support.jit.bits import count_bits
from spanwise.support.jit.kernels import inner_kernel
from spanwise.support.jit.lanes import at

_ONE = np.uint64(1)
BLOCK = np.uint64(64)  # The places in one block, which is one 64-bit integer.


class PairTable(NamedTuple):
    """The pairs of a grammar, by their places in the grid."""

    bits: Array  # [block]
    pairs_before: Array  # [block] how many bits are set in the earlier blocks


def pair_table_of(places: Array, size: int) -> PairTable:
    """Build the table for a grid of `size` places. `places` is [pair], each pair's place."""
    block, bit = np.divmod(places.astype(np.uint64), BLOCK)
    bits = np.zeros(size // int(BLOCK) + 1, np.uint64)
    np.bitwise_or.at(bits, block, _ONE << bit)
    counts = np.bincount(block.astype(np.int64), minlength=len(bits))
    pairs_before = np.cumsum(counts) - counts
    return PairTable(bits, pairs_before.astype(np.uint32))


@inner_kernel
def holds_pair(table: PairTable, place: Any) -> Any:
    """Return 1 if a place holds a pair, and otherwise 0."""
    return (at(table.bits, place // BLOCK) >> (place % BLOCK)) & _ONE


@inner_kernel
def pair_at(table: PairTable, place: Any) -> Any:
    """Return the number of the pair that a place holds. Pairs go in the order of their places."""
    block = place // BLOCK
    earlier_bits = at(table.bits, block) & ((_ONE << (place % BLOCK)) - _ONE)
    return at(table.pairs_before, block) + count_bits(earlier_bits)
