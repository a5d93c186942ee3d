"""Pausing Python's cycle collector while trees are built.

Trees hold no cycles, but creating so many objects sets off full collections, which stall every
thread.
"""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_paused = threading.Event()


@contextmanager
def collector_paused() -> Iterator[None]:
    """Turn the collector off during a `with` block.

    Only the block that turned it off turns it on again, so overlapping pauses cannot leave it off.
    """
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
    """During a pause, collect the new objects while they are still in the cache."""
    if _paused.is_set():
        gc.collect(0)
