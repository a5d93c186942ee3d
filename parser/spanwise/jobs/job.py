"""`Job`, the work that a command does on each share of its input.

The parent process only cuts the input and writes the output. So this file, and the others that it
needs for that, import no model and not even NumPy.
"""

import logging
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from spanwise.support.threads import read_ahead

if TYPE_CHECKING:
    from spanwise.parsing.model import Model

Share = TypeVar("Share")
Output = TypeVar("Output")

# What these folders log is about the input. What others log is about the process that runs.
INPUT_LOGGERS = ("spanwise.documents", "spanwise.languages", "spanwise.parsing", "spanwise.text")


class Count(NamedTuple):
    """How many sentences some shares in a row hold. Nobody knows until they are tokenized."""

    sentences: int = 0
    in_last_file: int = 0
    opens_file: bool = False  # Whether that file begins within these shares.

    def plus(self, later: "Count") -> "Count":
        """Return the count of these shares and the next ones together."""
        in_last_file = later.in_last_file + (0 if later.opens_file else self.in_last_file)
        opens_file = self.opens_file or later.opens_file
        return Count(self.sentences + later.sentences, in_last_file, opens_file)


class Job(ABC, Generic[Share, Output]):
    """Three steps lead from a share to its output. The job, and both of those, can be pickled.

    A sentence's number is in its messages and seeds its samples. So between the first two steps, a
    worker reports its count, and learns how many sentences come before its own.
    """

    def check(self, model: "Model") -> None:
        """Raise an error if the model cannot do this job."""

    @abstractmethod
    def read(self, model: "Model", share: Share) -> tuple[Any, Count]:
        """Tokenize a share. Return what `parse` takes, and its count."""

    @abstractmethod
    def parse(self, model: "Model", read: Any, before: Count) -> Any:
        """Parse a share's sentences, and return what `write` takes."""

    @abstractmethod
    def write(self, model: "Model", parsed: Any) -> Output:
        """Turn the results into what the parent needs, which should take it no more work."""


def in_this_process(
    model: "Model",
    job: Job[Share, Output],
    shares: Iterable[Share],
    before: Count,
    is_typed: bool = False,
) -> Iterator[Output]:
    """Yield each share's output. With a GPU or a second core, each step has its own thread."""
    job.check(model)
    has_room = model.backend.workers > 1 or model.backend.queues_work
    ahead: Any = read_ahead if has_room and not is_typed else iter

    def parsed(before: Count) -> Iterator[Any]:
        for read, count in ahead(job.read(model, share) for share in shares):
            yield job.parse(model, read, before)
            before = before.plus(count)

    return (job.write(model, results) for results in ahead(parsed(before)))


@contextmanager
def collecting_warnings(warnings: list[str]) -> Iterator[None]:
    """Note this thread's warnings about the input, so that the parent can give them in order."""
    handler = _Collector(warnings)
    for name in INPUT_LOGGERS:
        logging.getLogger(name).addHandler(handler)
    try:
        yield
    finally:
        for name in INPUT_LOGGERS:
            logging.getLogger(name).removeHandler(handler)


class _Collector(logging.Handler):
    def __init__(self, warnings: list[str]) -> None:
        super().__init__(logging.WARNING)
        self._warnings = warnings
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self._warnings.append(record.getMessage())
