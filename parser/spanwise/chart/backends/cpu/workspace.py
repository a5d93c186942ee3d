"""Scratch memory that a thread reuses from batch to batch, and the widths of its vectors."""

import math
import threading
from typing import Any

import numpy as np

from spanwise.support.arrays import Array, aligned

LANES = 16  # The sentences in one vector. As float32, they fill one cache line.
COARSE_LANES = 32  # The coarse chart is small enough to stay in the cache with twice as many.
PHRASE_LANES = 8  # A span model's chart is so little work that fewer do, and suit one sentence.


class Workspace(threading.local):
    """Each thread's buffers. They are kept, since new memory costs as much as filling a chart."""

    def __init__(self) -> None:
        self._buffers: dict[str, Array] = {}

    def take(self, name: str, shape: tuple[int, ...], dtype: Any = np.float32) -> Array:
        """Return an uninitialized array on a cache line. It reuses the last one of that name."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if name not in self._buffers or len(self._buffers[name]) < size:
            self._buffers.pop(name, None)  # Free the old before taking the new.
            self._buffers[name] = aligned((size,), np.uint8)
        return self._buffers[name][:size].view(dtype).reshape(shape)

    def clear(self) -> None:
        """Free this thread's buffers."""
        self._buffers.clear()
