"""Handing shares to workers, and taking their outputs back in the order of the input."""

import logging
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from functools import partial
from queue import SimpleQueue
from typing import Any, Protocol, TypeVar

from spanwise.jobs.job import Count
from spanwise.support.threads import POLL_SECONDS, start_abandonable, wait_for

log = logging.getLogger(__name__)

Value = TypeVar("Value")
# Takes a share's count, and waits until it can return the count of all the shares before it.
Numbering = Callable[[Count], Count]
# Has a worker do one share. Returns its output, and its warnings about the input.
Turn = Callable[[Any, Numbering], tuple[Any, list[str]]]

# Workers may get this far ahead of a slow share, so memory does not grow with the input.
_SHARES_AHEAD_PER_WORKER = 3


class Workers(Protocol):
    """The processes of this machine, or those of a cluster."""

    def size(self) -> int:
        """Return how many shares can be worked on at once."""

    def next_turn(self) -> Turn:
        """Wait until a worker can take another share, and reserve it."""


def in_order(workers: Workers, shares: Iterable[Any], before: Count) -> Iterator[Any]:
    """Yield each share's output. An error is raised in its turn, after the outputs before it.

    One thread reads the input, and each share has a thread that waits for its worker. So an input
    that stays open holds back no output. Workers are reserved in the order of the input, since a
    share waits for the counts of all those before it.
    """
    outcomes: SimpleQueue[Future[Any] | None] = SimpleQueue()  # None is the end.
    written = threading.Semaphore(0)
    is_over = threading.Event()

    def hand_out() -> None:
        earlier: Future[Count] = Future()
        earlier.set_result(before)
        unwritten = 0
        try:
            for share in shares:
                while unwritten >= _SHARES_AHEAD_PER_WORKER * workers.size():
                    unwritten -= written.acquire(timeout=POLL_SECONDS)
                    if is_over.is_set():
                        return
                turn = workers.next_turn()
                if is_over.is_set():
                    return
                through: Future[Count] = Future()
                outcome: Future[Any] = Future()
                start_abandonable(partial(_attend, turn, share, earlier, through, outcome))
                outcomes.put(outcome)
                earlier = through
                unwritten += 1
        except BaseException as error:
            failure: Future[Any] = Future()
            failure.set_exception(error)
            outcomes.put(failure)
        outcomes.put(None)

    start_abandonable(hand_out)
    try:
        while outcome := wait_for(outcomes):
            output, warnings = _result_of(outcome)
            for warning in warnings:
                log.warning("%s", warning)
            yield output
            written.release()
    finally:
        is_over.set()


def _attend(
    turn: Turn, share: Any, earlier: Future[Count], through: Future[Count], outcome: Future[Any]
) -> None:
    """See one share through. `earlier` counts the shares before it, and `through` this one too."""

    def numbering(count: Count) -> Count:
        if not through.done():  # A share that is done again is counted only once.
            through.set_result(earlier.result().plus(count))
        return earlier.result()

    try:
        outcome.set_result(turn(share, numbering))
    except BaseException as error:
        outcome.set_exception(error)
        if not through.done():
            through.set_exception(error)


def _result_of(future: Future[Value]) -> Value:
    while not wait([future], POLL_SECONDS).done:
        pass
    return future.result()
