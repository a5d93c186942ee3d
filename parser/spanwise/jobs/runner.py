"""Choosing where a command's job runs: in this process, in workers, or on a cluster."""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from functools import cached_property
from itertools import islice
from queue import SimpleQueue
from typing import TYPE_CHECKING, Generic

from spanwise.chart.backends import Hardware, may_have_cuda
from spanwise.jobs.job import Count, Job, Output, Share, in_this_process
from spanwise.jobs.model_source import ModelSource
from spanwise.jobs.ordering import in_order
from spanwise.jobs.placement import Request, place_workers
from spanwise.jobs.processes import Processes
from spanwise.support.threads import start_abandonable, wait_for

if TYPE_CHECKING:
    from spanwise.parsing.model import Model

_FEWEST_SHARES = 4  # Threads finish a smaller input before workers would have paid for their start.
_PATIENCE_SECONDS = 0.5  # An input that takes longer to give a share is not waited for.


class Runner:
    """Runs jobs with one model. The outputs are the same wherever they are made."""

    def __init__(self, source: ModelSource, request: Request, scheduler: str | None = None) -> None:
        self.source = source
        self._request = request
        self._scheduler = scheduler

    @cached_property
    def model(self) -> "Model":
        """The model in this process. It is opened only if it is needed here."""
        return self.source.load(self._request.hardware)

    @cached_property
    def _model_on_cpu(self) -> "Model":
        return self.source.load(self._request.hardware.preferring_cpu())

    def _is_quicker_to_start_on_cpu(self) -> bool:
        """Say whether a CPU, if we may choose it, would parse a share before CUDA had started."""
        hardware = self._request.hardware
        is_open = hardware.device == hardware.backend == "auto"
        return is_open and may_have_cuda() and self.source.needs_torch_only_on_gpu()

    def run(
        self,
        job: Job[Share, Output],
        shares: Iterable[Share],
        before: Count = Count(),  # noqa: B008 - a tuple cannot change
        is_typed: bool = False,
    ) -> Generator[Output, None, None]:
        """Yield the output of each share, in order. Closing the generator ends any workers.

        Args:
            job: The work.
            shares: The input.
            before: The sentences that an earlier run has done already.
            is_typed: Whether a person is typing the input, and waits for each output.
        """
        if self._scheduler:
            from spanwise.jobs.cluster import on_cluster

            model = self.source.load(Hardware("cpu"))  # This process needs no GPU.
            job.check(model)
            with on_cluster(self._scheduler, model.to_parts(), self._request, job) as workers:
                yield from in_order(workers, shares, before)
            return
        if not before.sentences and self._is_quicker_to_start_on_cpu():
            is_small = is_typed
            if not is_typed:
                head = _Head(shares, 2)
                head.wait(meanwhile=lambda: job.check(self._model_on_cpu))
                shares, is_small = head.all_shares(), head.has_ended
            if is_small:
                yield from in_this_process(self._model_on_cpu, job, shares, before, is_typed)
                return
            vars(self).pop("_model_on_cpu", None)
        placed: list[Hardware] = []
        if not is_typed and (most := self._request.most_workers()) > 1:
            fewest = 2 if self._request.jobs else _FEWEST_SHARES
            head = _Head(shares, max(most, fewest))
            head.wait(meanwhile=lambda: job.check(self.model))
            shares, known = head.all_shares(), head.size if head.has_ended else most
            if known >= fewest or not head.has_ended:
                placed = place_workers(self._request, self.source, known)
        if len(placed) > 1:
            vars(self).pop("model", None)
            with Processes(self.source, job, placed) as processes:
                yield from in_order(processes, shares, before)
        else:
            yield from in_this_process(self.model, job, shares, before, is_typed)


class _Head(Generic[Share]):
    """Reads the first few shares on a thread, to find out whether an input is small.

    Attributes:
        size: How many shares have been read.
        has_ended: Whether they are the whole input, or all that comes before an error.
        is_complete: Whether it has ended, or the wanted number has been read.
    """

    def __init__(self, shares: Iterable[Share], wanted: int) -> None:
        self.size = 0
        self.has_ended = self.is_complete = False
        self._shares = iter(shares)
        self._read: SimpleQueue[tuple[Share] | BaseException | None] = SimpleQueue()
        self._news = threading.Semaphore(0)
        start_abandonable(lambda: self._read_first(wanted))

    def wait(self, meanwhile: Callable[[], None]) -> None:
        """Wait for the first share, and for the others as long as they come quickly.

        If the first is slow, call `meanwhile`, so that neither an error nor the first tree is late.
        """
        if not self._wait_for_share():
            meanwhile()
            while not self._wait_for_share():
                pass
        while not self.is_complete and self._wait_for_share():
            pass

    def _wait_for_share(self) -> bool:
        """Wait a moment for the next share or for the end, and say whether it came."""
        return self._news.acquire(timeout=_PATIENCE_SECONDS)

    def all_shares(self) -> Iterator[Share]:
        """Yield the whole input. An error comes in its turn."""
        while isinstance(entry := wait_for(self._read), tuple):
            yield entry[0]
        if entry:
            raise entry
        yield from self._shares

    def _read_first(self, wanted: int) -> None:
        ending = None
        try:
            for share in islice(self._shares, wanted):
                self.size += 1
                self._read.put((share,))
                self._news.release()
        except BaseException as error:
            ending = error
        self.has_ended, self.is_complete = self.size < wanted, True
        self._read.put(ending)
        self._news.release()
