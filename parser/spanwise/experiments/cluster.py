"""Running work on a Dask cluster. The scheduler repeats the tasks of any worker that is lost."""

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
from spanwise.kinds.loading import model_from_parts
from spanwise.parsing.model import Model
from spanwise.parsing.model_file import ModelParts

try:
    import distributed
except ImportError:
    raise SpanwiseError("--scheduler needs Dask; install spanwise with its extra 'dask'") from None

log = logging.getLogger(__name__)

Task = TypeVar("Task")
Output = TypeVar("Output")

_CONNECT_SECONDS = 10
_TASKS_AHEAD_PER_THREAD = 2
_loading = Lock()
_training = Lock()


class _ModelPlugin(distributed.WorkerPlugin):  # type: ignore[misc]
    """Carries a model to each worker, including those that join later."""

    def __init__(self, parts: ModelParts, hardware: Hardware) -> None:
        self._parts = parts
        self._hardware = hardware
        self._model: Model | None = None

    def model(self) -> Model:
        """Load the model on first use. That is on the worker, so "auto" finds its GPU."""
        with _loading:
            self._model = self._model or model_from_parts(self._parts, "the model", self._hardware)
            return self._model


def in_order(
    address: str,
    parts: ModelParts,
    hardware: Hardware,
    work: Callable[[Model, Task], Output],
    tasks: Iterable[Task],
) -> Iterator[Output]:
    """Yield `work(model, task)` for each task, in order.

    Only a few tasks run ahead of the output, so memory does not grow with the input.

    Args:
        address: The address of the scheduler.
        parts: The model to send to the workers.
        hardware: Where each worker runs it.
        work: The function to run.
        tasks: Its second argument for each call.
    """
    name = f"spanwise-{uuid.uuid4().hex}"
    ahead: deque[Any] = deque()
    with _connected(address) as client:
        client.register_plugin(_ModelPlugin(parts, hardware), name)
        try:
            for task in tasks:
                ahead.append(client.submit(_with_model, name, work, _Opaque(task), pure=False))
                while len(ahead) > _TASKS_AHEAD_PER_THREAD * sum(client.nthreads().values()):
                    yield ahead.popleft().result()
            while ahead:
                yield ahead.popleft().result()
        finally:
            client.cancel(list(ahead))
            client.unregister_worker_plugin(name)


def as_finished(
    address: str, work: Callable[..., Output], tasks: Sequence[tuple[Any, ...]]
) -> Iterator[tuple[int, Output]]:
    """Yield each task's index and `work(*task)`, as they finish.

    A failure is raised only after all the other tasks, so that no finished work is lost.
    """
    with _connected(address) as client:
        futures = {
            client.submit(_one_at_a_time, work, _Opaque(t), pure=False): n
            for n, t in enumerate(tasks)
        }
        failed = []
        for future in distributed.as_completed(list(futures), loop=client.loop):
            if future.status == "error":
                failed.append(future)
            else:
                yield futures.pop(future), future.result()
        for future in failed:
            future.result()


class _Opaque:
    """Hides a value from Dask, which would search a list or tuple for its own tasks and keys."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _with_model(name: str, work: Callable[[Model, Any], Output], task: _Opaque) -> Output:
    return work(distributed.get_worker().plugins[name].model(), task.value)


def _one_at_a_time(work: Callable[..., Output], task: _Opaque) -> Output:
    with _training:  # Two runs in one process would share torch's random numbers.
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
