"""The worker processes of this machine, as their parent sees them.

Each is a new Python, since neither CUDA nor torch's threads survive a fork. The standard library's
pool would give up all its work when one process dies, and would outlive a parent that is killed.
"""

import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from queue import LifoQueue
from typing import Any, Self

from spanwise.chart.backends import Hardware
from spanwise.errors import SpanwiseError
from spanwise.jobs.job import Job
from spanwise.jobs.messages import Done, Failed, Notice, receive, send
from spanwise.jobs.model_source import ModelSource
from spanwise.jobs.ordering import Numbering, Turn

log = logging.getLogger(__name__)


class _Place:
    """The hardware of one worker, and its process, which starts with its first share."""

    def __init__(self, hardware: Hardware) -> None:
        self.hardware = hardware
        self.process: subprocess.Popen[bytes] | None = None
        self.failure: Exception | None = None  # It ends the run, once its share's turn comes.


class Processes:
    """One worker for each `Hardware`. Leaving a `with` block ends them all."""

    def __init__(self, source: ModelSource, job: Job[Any, Any], placed: Sequence[Hardware]) -> None:
        self._source = source
        self._job = job
        self._places = list(map(_Place, placed))
        # The last to finish goes first, so a slow stream starts no more processes than it needs.
        self._idle: LifoQueue[_Place] = LifoQueue()
        for place in reversed(self._places):
            self._idle.put(place)
        self._lock = threading.Lock()
        self._is_closed = False
        self._notices: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._is_closed = True
            processes = [place.process for place in self._places if place.process]
        for process in processes:
            process.kill()
        for process in processes:
            _bury(process)

    def size(self) -> int:
        """Return the number of workers."""
        return len(self._places)

    def next_turn(self) -> Turn:
        """Wait until a worker is idle, and reserve it."""
        return partial(self._do, self._idle.get())

    def _do(self, place: _Place, share: Any, numbering: Numbering) -> Done:
        """Have a worker do a share. If it dies, a new one takes its place, but only once."""
        try:
            if isinstance(outcome := self._attempt(place, share, numbering), Done):
                return outcome
            log.warning("a worker %s, so its share of the input is done again", outcome)
            if isinstance(outcome := self._attempt(place, share, numbering), Done):
                return outcome
            raise SpanwiseError(
                f"two workers in turn died on the same share of the input; the second {outcome}. "
                "If memory ran out, try fewer --jobs or a lower --max-length"
            )
        finally:
            self._idle.put(place)

    def _attempt(self, place: _Place, share: Any, numbering: Numbering) -> Done | str:
        """Return the worker's answer, or else say how it died."""
        if place.failure:
            raise place.failure
        is_new = place.process is None or place.process.poll() is not None
        process = self._start(place) if is_new else place.process
        assert process and process.stdin and process.stdout
        if is_new:
            _tell(process, (self._source, place.hardware, self._job))
        _tell(process, share)
        while True:
            try:
                answer = pickle.loads(receive(process.stdout))
            except EOFError:
                self._check_is_open()
                return _cause_of_death(process.wait())
            match answer:
                case Done():
                    return answer
                case Failed(error):
                    place.failure = error
                    raise error
                case Notice():
                    self._give_once(answer)
                case count:
                    _tell(process, numbering(count))

    def _start(self, place: _Place) -> subprocess.Popen[bytes]:
        threads = str(place.hardware.threads)
        environment = {"OMP_NUM_THREADS": threads, "OPENBLAS_NUM_THREADS": threads, **os.environ}
        environment["PYTHONPATH"] = os.pathsep.join(sys.path)
        # Ctrl-C is for the parent, which then ends its workers. They inherit this thread's mask.
        if hasattr(signal, "pthread_sigmask"):
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        with self._lock:
            self._check_is_open()
            if place.process:
                _bury(place.process)
            place.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "spanwise.jobs.worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=environment,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            return place.process

    def _check_is_open(self) -> None:
        if self._is_closed:
            raise SpanwiseError("the workers have been stopped")

    def _give_once(self, notice: Notice) -> None:
        with self._lock:
            if notice.text not in self._notices:
                self._notices.add(notice.text)
                log.log(notice.level, "%s", notice.text)


def _tell(process: subprocess.Popen[bytes], message: Any) -> None:
    assert process.stdin
    with suppress(OSError):  # It has died or failed, as the next read will show.
        send(process.stdin, message)


def _bury(process: subprocess.Popen[bytes]) -> None:
    """Wait for a process that has been killed, and close its pipes."""
    process.wait()
    for pipe in filter(None, (process.stdin, process.stdout)):
        with suppress(OSError):
            pipe.close()


def _cause_of_death(code: int) -> str:
    if code >= 0:
        return f"ended with the exit code {code}"
    return f"was ended by signal {-code} ({signal.strsignal(-code)})"
