"""What a run writes while it trains: its log, its history and TensorBoard's events."""

import json
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any

from spanwise.errors import SpanwiseError
from spanwise.kinds.loading import kind_of
from spanwise.parsing.config import Config
from spanwise.parsing.history import History
from spanwise.support.extras import needs_extra
from spanwise.training.records import HISTORY, LOG, RunOutputs, RunRecord, is_finished

log = logging.getLogger(__name__)

_EVENTS = "tensorboard"
_TAGS = {"loss": "train/loss", "dev_f1": "dev/f1", "dev_perplexity": "dev/perplexity"}


class Journal:
    """Follows one run. A folder with a finished run stays as it is until the new one is saved."""

    def __init__(self, config: Config, outputs: RunOutputs) -> None:
        self.history: History | None = None
        self._outputs = outputs
        self._wants_events = config.training.tensorboard and kind_of(config).is_neural
        folder = outputs.folder
        self._live = folder.files if folder and not is_finished(folder.path) else None
        self._log = bytearray()
        self._events: Any = None
        self._epochs_written = 0

    @contextmanager
    def kept(self) -> Iterator[None]:
        """Take notes for the length of a `with` block."""
        if self._wants_events and not find_spec("tensorboard"):
            raise SpanwiseError(f"training.tensorboard {needs_extra('tensorboard')}")
        with ExitStack() as stack:
            stack.callback(lambda: self._events and self._events.close())
            if self._outputs.folder:
                stack.enter_context(_copying_log(self._open_log(stack)))
            try:
                yield
            except SpanwiseError as error:
                log.debug("error: %s", error)  # The caller shows it to the user.
                raise

    def note(self, history: History) -> None:
        """Take the training loop's report of an epoch, or of its end."""
        self.history = history
        if self._live:
            self._live[HISTORY].write(self._history_bytes())
        if self._wants_events:
            self._write_events(history)

    def files(self) -> RunRecord:
        """Return the log and the history, for the run's record."""
        return {LOG: bytes(self._log), HISTORY: self._history_bytes()}

    def _open_log(self, stack: ExitStack) -> Callable[[bytes], object]:
        """Return a function that adds to the log. A run that resumes keeps its earlier lines."""
        if not self._live:
            return self._log.extend
        file, checkpoint = self._live[LOG], self._outputs.checkpoint
        if checkpoint and checkpoint.path.exists() and file.path.is_file():
            self._log += file.path.read_bytes()
        append = stack.enter_context(file.appending(len(self._log)))

        def write(line: bytes) -> None:
            self._log += line
            append(line)

        return write

    def _history_bytes(self) -> bytes:
        if not (history := self.history):
            return b""
        lines = [line | {"kept": line["epoch"] == history.kept_epoch} for line in history.epochs]
        if history.stopped:
            lines[-1]["stopped"] = history.stopped
        return "".join(json.dumps(line) + "\n" for line in lines).encode()

    def _write_events(self, history: History) -> None:
        if self._events is None:
            from torch.utils.tensorboard import SummaryWriter

            # A resumed run writes all its epochs again, and TensorBoard drops the earlier copies.
            self._events = SummaryWriter(self._events_folder(), purge_step=0)
            log.info("TensorBoard's events go to %s", self._events.get_logdir())
        for line in history.epochs[self._epochs_written :]:
            for key in filter(line.__contains__, _TAGS):
                self._events.add_scalar(_TAGS[key], line[key], line["epoch"])
        self._epochs_written = len(history.epochs)
        self._events.flush()

    def _events_folder(self) -> str | None:
        """Return where the events go. None leaves that to torch, which takes one under runs/."""
        model_file, folder, _ = self._outputs
        if folder:
            return str(folder.path / _EVENTS)
        return f"{model_file.name}.{_EVENTS}" if model_file and not model_file.is_stream else None


class _Copier(logging.Handler):
    """Copies every record of a logger, and passes on those that the logger showed before."""

    def __init__(self, source: logging.Logger, write: Callable[[bytes], object]) -> None:
        super().__init__()
        self.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
        self._write = write
        self.before = logging.Logger(source.name, source.getEffectiveLevel())
        self.before.handlers, self.before.parent = source.handlers, source.parent
        self.before.propagate = source.propagate

    def emit(self, record: logging.LogRecord) -> None:
        self._write(f"{self.format(record)}\n".encode(errors="backslashreplace"))
        if record.levelno >= self.before.level:
            self.before.callHandlers(record)


@contextmanager
def _copying_log(write: Callable[[bytes], object]) -> Iterator[None]:
    """Copy the package's whole log, while a Python caller still sees only what it asked for."""
    source = logging.getLogger("spanwise")
    copier, level = _Copier(source, write), source.level
    source.handlers, source.propagate = [copier], False
    source.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        source.handlers, source.propagate = copier.before.handlers, copier.before.propagate
        source.setLevel(level)
