"""Ragged tables, whose rows differ in length.

A ragged table is stored as one flat array, together with the position at which each row starts.
The entries of one row are called a run.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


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
