"""Pausing Python's cycle collector while trees are built.

Trees hold no cycles, but creating so many objects sets off full collections, which stall every
thread.
"""

import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count

_WINDOWS_BETWEEN_COLLECTIONS = 16
_MORE_THAN_ANY_WINDOWS_HOLD = 1 << 24  # Objects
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
def collector_relaxed() -> Iterator[Callable[[], None]]:
    """Collect only every few windows, which suits work that drops its trees as it goes.

    The work must call the function that this gives, once after each window.
    """
    windows = count(1)

    def end_window() -> None:
        if next(windows) % _WINDOWS_BETWEEN_COLLECTIONS == 0:
            gc.collect()

    thresholds = gc.get_threshold()
    gc.set_threshold(_MORE_THAN_ANY_WINDOWS_HOLD)
    try:
        yield end_window
    finally:
        gc.set_threshold(*thresholds)


def collect_young() -> None:
    """During a pause, collect the new objects while they are still in the cache."""
    if _paused.is_set() and gc.get_count()[0] > gc.get_threshold()[0]:
        gc.collect(0)
