"""Work on a Dask cluster. The scheduler runs again whatever a lost worker held."""

import logging
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from threading import Lock
from typing import Any, TypeVar

from spanwise.chart.backends import Hardware
from spanwise.errors import SpanwiseError
from spanwise.kinds.loading import from_parts
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.parser import Parser

try:
    import distributed
except ImportError:
    raise SpanwiseError("--scheduler needs Dask; install spanwise with its extra 'dask'") from None

log = logging.getLogger(__name__)

Task = TypeVar("Task")
Output = TypeVar("Output")

_CONNECT_SECONDS = 10
_loading, _training = Lock(), Lock()


class _Model(distributed.WorkerPlugin):  # type: ignore[misc]
    """The scheduler gives one to each worker, and to any that joins later."""

    def __init__(self, parts: ModelParts, hardware: Hardware) -> None:
        self._parts, self._hardware = parts, hardware
        self._parser: Parser | None = None

    def parser(self) -> Parser:
        """Loaded once, and on the worker, so that "auto" finds that machine's GPU."""
        with _loading:
            self._parser = self._parser or from_parts(self._parts, "the model", self._hardware)
            return self._parser


def in_order(
    address: str,
    parts: ModelParts,
    hardware: Hardware,
    work: Callable[[Parser, Task], Output],
    tasks: Iterable[Task],
) -> Iterator[Output]:
    """Only a few tasks are ahead of the output, so memory does not grow with the input."""
    name, ahead = f"spanwise-{uuid.uuid4().hex}", deque[Any]()
    with _connected(address) as client:
        client.register_plugin(_Model(parts, hardware), name)
        try:
            for task in tasks:
                ahead.append(client.submit(_with_model, name, work, _Whole(task), pure=False))
                while len(ahead) > 2 * sum(client.nthreads().values()):
                    yield ahead.popleft().result()
            while ahead:
                yield ahead.popleft().result()
        finally:
            client.cancel(list(ahead))
            client.unregister_worker_plugin(name)


def as_finished(
    address: str, work: Callable[..., Output], tasks: Sequence[tuple[Any, ...]]
) -> Iterator[tuple[int, Output]]:
    """Each task's index and output. A failure is raised last, so that no finished work is lost."""
    with _connected(address) as client:
        futures = {
            client.submit(_spread, work, _Whole(t), pure=False): n for n, t in enumerate(tasks)
        }
        failed = []
        for future in distributed.as_completed(list(futures), loop=client.loop):
            if future.status == "error":
                failed.append(future)
            else:
                yield futures.pop(future), future.result()
        for future in failed:
            future.result()


class _Whole:
    """Dask would search a list or tuple for tasks and keys, and a user's word could be a key."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _with_model(name: str, work: Callable[[Parser, Any], Output], task: _Whole) -> Output:
    return work(distributed.get_worker().plugins[name].parser(), task.value)


def _spread(work: Callable[..., Output], task: _Whole) -> Output:
    with _training:  # Torch's random numbers belong to the process.
        return work(*task.value)


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SpanwiseError(f"{address}: no Dask scheduler answers: {error}") from None
    with client:
        if not client.nthreads():
            log.warning("%s has no workers yet; waiting for one", address)
        try:
            yield client
        except (distributed.KilledWorker, CancelledError) as error:
            raise SpanwiseError(f"{address}: the cluster gave up: {error}") from None
