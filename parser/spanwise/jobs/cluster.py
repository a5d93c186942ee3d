"""Running work on a Dask cluster. The scheduler repeats the tasks of any worker that is lost."""

import logging
import signal
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from importlib.util import find_spec
from threading import Lock, current_thread, main_thread
from typing import Any, TypeVar

from spanwise.errors import SpanwiseError
from spanwise.jobs.job import Count, Job, collecting_warnings
from spanwise.jobs.ordering import Numbering, Turn, Workers
from spanwise.jobs.placement import Request
from spanwise.kinds.loading import check_config, model_from_parts
from spanwise.parsing.model import Model
from spanwise.parsing.model_file import ModelParts
from spanwise.support.extras import needs_extra

try:
    import distributed
    from distributed.comm import CommClosedError

    from spanwise.jobs.worker_hardware import hardware_of_worker
except ImportError:
    raise SpanwiseError(f"--scheduler {needs_extra('dask')}") from None

log = logging.getLogger(__name__)

Output = TypeVar("Output")

_CONNECT_SECONDS = 10
# Dask runs a task where its input lies only if it believes that input to be costly to move.
_NOMINAL_BYTES = 10 << 20
_KILLED_BY_SIGNAL = 128  # A shell adds the number of the signal to this, for the exit code.
_loading = Lock()
_training = Lock()


class _ModelPlugin(distributed.WorkerPlugin):  # type: ignore[misc]
    """Carries a model and its job to each worker, including those that join later."""

    def __init__(self, parts: ModelParts, request: Request, job: Job[Any, Any]) -> None:
        self.job = job
        self._parts = parts
        self._request = request
        self._model: Model | None = None

    def model(self) -> Model:
        """Load the model on first use. That is on the worker, so "auto" finds its GPU."""
        with _loading:
            if self._model is None:
                config, request = check_config(self._parts.config), self._request
                hardware = hardware_of_worker(request.hardware, config, request.gpus)
                # The command opened this model first, and so has refused any untrusted code.
                self._model = model_from_parts(self._parts, "the model", hardware, trust_code=True)
            return self._model


class _ClusterWorkers:
    """The workers of a cluster. A share's sentences stay there between its tasks."""

    def __init__(self, client: Any, plugin: str) -> None:
        self._client = client
        self._plugin = plugin

    def size(self) -> int:
        """Count the workers' threads. With none, a share waits in the scheduler's queue."""
        return max(sum(self._client.nthreads().values()), 1)

    def next_turn(self) -> Turn:
        """Return at once, since the scheduler keeps a queue of its own."""
        return self._do

    def _do(self, share: Any, numbering: Numbering) -> tuple[Any, list[str]]:
        submit = partial(self._client.submit, pure=False)
        read = submit(_read, self._plugin, _Opaque(share))
        before = numbering(submit(_count_of, read).result())
        return submit(_finish, self._plugin, read, _Opaque(before)).result()


@contextmanager
def on_cluster(
    address: str, parts: ModelParts, request: Request, job: Job[Any, Any]
) -> Iterator[Workers]:
    """Give the workers of a scheduler a model and a job, for the length of a `with` block."""
    name = f"spanwise-{uuid.uuid4().hex}"
    with _connected(address) as client:
        try:
            client.register_plugin(_ModelPlugin(parts, request, job), name)
            yield _ClusterWorkers(client, name)
        finally:
            if client.status == "running":
                # If the scheduler is lost or never got the model, there is nothing to take back.
                with suppress(OSError, ValueError):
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

    def __sizeof__(self) -> int:
        return _NOMINAL_BYTES


def _read(name: str, share: _Opaque) -> _Opaque:
    plugin = distributed.get_worker().plugins[name]
    warnings: list[str] = []
    with collecting_warnings(warnings):
        return _Opaque((*plugin.job.read(plugin.model(), share.value), warnings))


def _count_of(read: _Opaque) -> Count:
    return read.value[1]


def _finish(name: str, read: _Opaque, before: _Opaque) -> tuple[Any, list[str]]:
    plugin = distributed.get_worker().plugins[name]
    job, model = plugin.job, plugin.model()
    sentences, _, earlier_warnings = read.value
    warnings = list(earlier_warnings)
    with collecting_warnings(warnings):
        return job.write(model, job.parse(model, sentences, before.value)), warnings


def _one_at_a_time(work: Callable[..., Output], task: _Opaque) -> Output:
    with _training:  # Two runs in one process would share torch's random numbers.
        return work(*task.value)


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SpanwiseError(f"{address}: no Dask scheduler answers: {error}") from None
    try:
        with _without_tracebacks(), client, _leaving_on_sigterm():
            _check_installs(client, address)
            if not client.nthreads():
                log.warning("%s has no workers yet; waiting for one", address)
            try:
                yield client
            except Exception as error:
                # Dask reports a lost scheduler by many kinds of error, from whatever call was next.
                if client.status != "running" or isinstance(error, CommClosedError):
                    raise SpanwiseError(f"{address}: the scheduler is lost") from None
                raise
    except (distributed.KilledWorker, CancelledError) as error:
        raise SpanwiseError(f"{address}: the cluster gave up: {error}") from None


@contextmanager
def _without_tracebacks() -> Iterator[None]:
    """Hide what Dask's client logs as it loses or leaves a scheduler. One line tells of a loss."""

    def is_shown(record: logging.LogRecord) -> bool:
        return not (record.exc_info or record.getMessage().startswith("Failed to reconnect"))

    loggers = [logging.getLogger(f"distributed.{name}") for name in ("client", "batched")]
    for logger in loggers:
        logger.addFilter(is_shown)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(is_shown)


def _check_installs(client: Any, address: str) -> None:
    """Refuse a cluster that could not unpickle the work. Its scheduler unpickles it too."""
    # This function is sent by its name, which any Python knows.
    specs = {"the scheduler": client.run_on_scheduler(find_spec, "spanwise")}
    specs |= client.run(find_spec, "spanwise", on_error="ignore")
    if lacking := [process for process, spec in specs.items() if spec is None]:
        raise SpanwiseError(
            f"{address}: spanwise is not installed for {', '.join(lacking)}; "
            "install the same version for the scheduler and for every worker"
        )


@contextmanager
def _leaving_on_sigterm() -> Iterator[None]:
    """Turn SIGTERM into an exit that runs the `finally` blocks, so the workers drop the model."""
    if current_thread() is not main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(_KILLED_BY_SIGNAL + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
