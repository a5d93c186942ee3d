"""How the kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use and cache on disk. A kernel allocates nothing and frees the GIL."""
    return numba.njit(function, nogil=True, cache=True, error_model="numpy", _nrt=False)
