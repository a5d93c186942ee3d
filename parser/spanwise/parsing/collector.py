"""Keeping the cycle collector out of the way while trees are built.

Trees hold no cycles, yet making them sets off full collections that stall every thread.
"""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_paused = threading.Event()


@contextmanager
def collector_paused() -> Iterator[None]:
    """Whoever turned it off turns it on again, so overlapping pauses cannot leave it off."""
    if not gc.isenabled():
        yield
        return
    gc.disable()
    _paused.set()
    try:
        yield
    finally:
        _paused.clear()
        gc.enable()


def collect_young() -> None:
    """During a pause, look at new objects now: they are in cache, and other threads can work."""
    if _paused.is_set():
        gc.collect(0)
