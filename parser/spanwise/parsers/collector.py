"""Keeping the cycle collector out of the way while trees are built."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Trees hold no cycles, yet making them sets off full collections that stall every thread.

    Whoever turned the collector off turns it on again, so overlapping pauses cannot leave it off.
    """
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
