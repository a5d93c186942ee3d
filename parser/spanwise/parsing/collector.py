"""Pausing Python's cycle collector while trees are built.

Trees hold no cycles, but creating so many objects sets off full collections, which stall every
thread.
"""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_WINDOWS_OF_OBJECTS = 1 << 22  # More than a few windows of trees and tokens come to.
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


@contextmanager
def collector_relaxed() -> Iterator[None]:
    """Collect only once garbage piles up. This suits work that drops its trees as it goes."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_WINDOWS_OF_OBJECTS)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def collect_young() -> None:
    """During a pause, collect the new objects while they are still in the cache."""
    if _paused.is_set() and gc.get_count()[0] > gc.get_threshold()[0]:
        gc.collect(0)
