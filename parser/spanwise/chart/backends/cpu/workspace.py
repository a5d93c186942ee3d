"""Scratch memory that a thread reuses from batch to batch."""

import math
import threading
from typing import Any

import numpy as np

from spanwise.support.arrays import Array

_CACHE_LINE = 64


class Workspace(threading.local):
    """Each thread's buffers. They are kept, since new memory costs as much as filling a chart."""

    def __init__(self) -> None:
        self._buffers: dict[str, Array] = {}

    def take(self, name: str, shape: tuple[int, ...], dtype: Any = np.float32) -> Array:
        """Return an uninitialized array on a cache line. It reuses the last one of that name."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if name not in self._buffers or len(self._buffers[name]) < size:
            self._buffers.pop(name, None)  # Free the old before taking the new.
            raw = np.empty(size + _CACHE_LINE, np.uint8)
            self._buffers[name] = raw[-raw.ctypes.data % _CACHE_LINE :]
        return self._buffers[name][:size].view(dtype).reshape(shape)

    def clear(self) -> None:
        """Free this thread's buffers."""
        self._buffers.clear()
