"""Ragged tables, whose rows differ in length.

A ragged table is stored as one flat array, together with the position at which each row starts.
The entries of one row are called a run.
"""

import ctypes
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import chain, count
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Item = TypeVar("Item", bound=Hashable)

_CACHE_LINE = 64
_NO_BYTES: Any = ctypes.c_char * 0


def run_starts(sorted_keys: Array, count: int) -> Array:
    """Find where the run of each key starts in a sorted array.

    Args:
        sorted_keys: Whole numbers from 0 to `count` - 1, in ascending order.
        count: The number of possible keys.

    Returns:
        [count + 1] positions. The run of key k goes from position k to position k + 1.
    """
    return np.searchsorted(sorted_keys, np.arange(count + 1))


def expand_runs(starts: Array, ends: Array) -> tuple[Array, Array]:
    """List every position in several half-open ranges, without a Python loop.

    Args:
        starts: [run] the first position of each range.
        ends: [run] the position after its last.

    Returns:
        The run that each position belongs to, and the positions themselves. The ranges 5-7 and 2-3
        give ([0, 0, 1], [5, 6, 2]).
    """
    sizes = ends - starts
    run = np.repeat(np.arange(len(sizes)), sizes)
    start_in_result = np.cumsum(sizes) - sizes
    return run, np.arange(len(run)) + (starts - start_in_result)[run]


def number_distinct(rows: Iterable[Iterable[Item]]) -> tuple[list[Item], Array]:
    """Number the distinct items of some rows, in the order in which they first occur.

    Returns:
        The distinct items, and the 32-bit number of every item, one row after another.
    """
    numbers: dict[Item, int] = defaultdict(count().__next__)
    numbered = np.fromiter(map(numbers.__getitem__, chain.from_iterable(rows)), np.int32)
    return list(numbers), numbered


def with_rows(tables: Sequence[Array], rows: Sequence[int]) -> Array:
    """Stack tables of [entry, column], behind a new first column with each table's row."""
    return np.column_stack([np.repeat(rows, list(map(len, tables))), np.concatenate(tables)])


def address_of(array: Array) -> int:
    """Return where an array's numbers start in memory. Refuse one that is not C-contiguous."""
    try:
        return ctypes.addressof(_NO_BYTES.from_buffer(array))  # This is the faster way by far.
    except (TypeError, ValueError):  # This way also takes an array that is read-only.
        if not array.flags.c_contiguous:
            raise ValueError("the array is not contiguous") from None
        return array.ctypes.data


def aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """Return an uninitialized array that starts on a cache line, so that no vector crosses one."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, raw, -address_of(raw) % _CACHE_LINE)


def pad_runs(values: Array, lengths: Array, filler: float = 0) -> Array:
    """Turn a flat array into [run, position], with `filler` after the end of each run."""
    table = np.full((len(lengths), lengths.max()), filler, values.dtype)
    table[np.arange(table.shape[1]) < lengths[:, None]] = values
    return table
