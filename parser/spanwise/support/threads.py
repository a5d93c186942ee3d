"""Running work on threads that Ctrl-C does not have to wait for.

Python cannot interrupt compiled code. So the caller only waits, and is free to leave at once.
"""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import TypeVar

Task = TypeVar("Task")
Output = TypeVar("Output")

_THREAD_NAME = "spanwise-worker"
_GIL_INTERVAL_SECONDS = 0.0003
POLL_SECONDS = 0.2  # On Windows, Ctrl-C does not interrupt a wait.


def start_abandonable(work: Callable[[], None]) -> None:
    """Start a thread that the process does not wait for when it ends."""
    threading.Thread(target=work, name=_THREAD_NAME, daemon=True).start()


def map_on_threads(
    work: Callable[[Task], Output], tasks: Sequence[Task], count: int
) -> list[Output]:
    """Return `work(task)` for each task. After an error or Ctrl-C, no more tasks are begun."""
    waiting = list(enumerate(tasks))[::-1]
    outputs: dict[int, Output] = {}
    errors: list[BaseException] = []
    finished = threading.Semaphore(0)

    def serve() -> None:
        try:
            while (entry := _take(waiting)) is not None:
                outputs[entry[0]] = work(entry[1])
        except BaseException as error:
            errors.append(error)
            waiting.clear()
        finally:
            finished.release()

    count = min(count, len(tasks))
    try:
        for _ in range(count):
            start_abandonable(serve)
        for _ in range(count):
            while not finished.acquire(timeout=POLL_SECONDS):
                pass
    finally:
        waiting.clear()
    if errors:
        raise errors[0]
    return [outputs[index] for index in range(len(tasks))]


def read_ahead(items: Iterable[Output]) -> Iterator[Output]:
    """Yield the same items, while another thread makes the next one.

    An error is raised in its turn, after the items that came before it.
    """
    made: SimpleQueue[tuple[Output] | BaseException | None] = SimpleQueue()  # None is the end.
    is_wanted: SimpleQueue[bool] = SimpleQueue()  # An answer for each item: whether to go on.

    def make() -> None:
        try:
            for item in items:
                made.put((item,))
                if not is_wanted.get():
                    break
            made.put(None)
        except BaseException as error:
            made.put(error)

    thread = threading.Thread(target=make, name=_THREAD_NAME, daemon=True)
    try:
        thread.start()
        while isinstance(entry := wait_for(made), tuple):
            is_wanted.put(True)
            yield entry[0]
    finally:
        is_wanted.put(False)
    thread.join()
    if entry is not None:
        raise entry


@contextmanager
def short_gil_interval() -> Iterator[None]:
    """Make a thread that runs Python give up the interpreter's lock (GIL) sooner than it would.

    A worker needs that lock for a moment between two kernels, and its core is idle while it waits.
    """
    interval = sys.getswitchinterval()
    sys.setswitchinterval(_GIL_INTERVAL_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)


def has_abandoned_work() -> bool:
    """Say whether a thread is still at work that nobody waits for."""
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())


def wait_for(queue: SimpleQueue[Output]) -> Output:
    """Return the next item of a queue, in a wait that Ctrl-C can end."""
    while True:
        with suppress(Empty):
            return queue.get(timeout=POLL_SECONDS)


def _take(waiting: list[Task]) -> Task | None:
    try:
        return waiting.pop()
    except IndexError:
        return None
