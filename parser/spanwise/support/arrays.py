"""Ragged tables, held as one flat array and the start of each run."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def run_starts(sorted_keys: Array, count: int) -> Array:
    """Where the run of each key below `count` begins, with the total at the end."""
    return np.searchsorted(sorted_keys, np.arange(count + 1))


def expand_runs(starts: Array, ends: Array) -> tuple[Array, Array]:
    """Concatenate the ranges [start, end): each position's run, and the positions."""
    sizes = ends - starts
    run = np.repeat(np.arange(len(sizes)), sizes)
    return run, np.arange(len(run)) + (starts - (np.cumsum(sizes) - sizes))[run]
