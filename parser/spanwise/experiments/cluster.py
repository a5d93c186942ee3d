"""Running work on a Dask cluster. The scheduler repeats the tasks of any worker that is lost."""

import logging
import os
import socket
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace
from threading import Lock
from typing import Any, TypeVar

from spanwise.chart.backends import Hardware, has_cuda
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
            if self._model is None:
                hardware = hardware_of_worker(self._hardware)
                self._model = model_from_parts(self._parts, "the model", hardware)
            return self._model


def hardware_of_worker(hardware: Hardware) -> Hardware:
    """Choose this worker's GPU and its share of that GPU's memory. Call it from within a task.

    The workers that see the same GPUs take one each in turn. A GPU's memory is divided among all
    the threads that use it.
    """
    may_use_cuda = hardware.device.startswith(("auto", "cuda")) and hardware.backend != "cpu"
    if not (may_use_cuda and has_cuda()):
        return hardware
    import torch

    address = distributed.get_worker().address
    client = distributed.get_client()
    views = client.run(_visible_gpus, on_error="ignore")
    sharers = sorted({address, *(own for own, view in views.items() if view == _visible_gpus())})
    device = hardware.device
    if device in ("auto", "cuda"):
        gpus = torch.cuda.device_count()
        index = sharers.index(address) % gpus
        sharers = sharers[index::gpus]
        device = f"cuda:{index}"
    threads = client.nthreads()
    return replace(
        hardware, device=device, gpu_share=1 / sum(threads.get(own, 1) for own in sharers)
    )


def _visible_gpus() -> tuple[str, str | None]:
    """Return a value that is the same for the workers that see the same GPUs."""
    return socket.gethostname(), os.environ.get("CUDA_VISIBLE_DEVICES")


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
