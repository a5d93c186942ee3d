"""The program of a worker process. It talks to its parent through standard input and output."""

import logging
import os
import pickle
import sys
import threading
import traceback
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

from spanwise.errors import SpanwiseError
from spanwise.jobs.job import INPUT_LOGGERS, collecting_warnings
from spanwise.jobs.messages import Done, Failed, Notice, receive, send
from spanwise.parsing.collector import collector_relaxed


def main() -> None:
    """Do one share after another, until the parent closes the pipe or dies."""
    to_parent = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # A library may print.
    inbox: SimpleQueue[bytes] = SimpleQueue()
    sending = threading.Lock()

    def listen() -> None:
        try:
            while True:
                inbox.put(receive(sys.stdin.buffer))
        finally:
            os._exit(0)  # This ends compiled code too, in the middle of a share.

    def tell(message: Any) -> None:
        try:
            with sending:
                send(to_parent, message)
        except OSError:  # The parent has gone.
            os._exit(0)

    listener = threading.Thread(target=listen)
    listener.start()
    log = logging.getLogger("spanwise")
    log.addHandler(_Notices(tell))
    log.setLevel(logging.INFO)
    try:
        _serve(lambda: pickle.loads(inbox.get()), tell)
    except (SpanwiseError, OSError) as error:
        tell(Failed(error if isinstance(error, OSError) else SpanwiseError(str(error))))
    except Exception:
        tell(Failed(RuntimeError(f"a worker failed:\n{traceback.format_exc()}")))
    os._exit(1)


def _serve(next_message: Callable[[], Any], tell: Callable[[Any], None]) -> None:
    source, hardware, job = next_message()
    if hardware.device.startswith("cuda:"):
        from spanwise.chart.backends.torch.devices import make_current

        make_current(hardware.device)
    model = source.load(hardware)
    job.check(model)

    def do(share: Any) -> Done:
        warnings: list[str] = []
        with collecting_warnings(warnings):
            read, count = job.read(model, share)
            tell(count)
            return Done(job.write(model, job.parse(model, read, next_message())), warnings)

    with collector_relaxed() as end_window:
        while True:
            tell(do(next_message()))
            end_window()


class _Notices(logging.Handler):
    def __init__(self, tell: Callable[[Any], None]) -> None:
        super().__init__()
        self._tell = tell

    def emit(self, record: logging.LogRecord) -> None:
        if not record.name.startswith(INPUT_LOGGERS):
            self._tell(Notice(record.levelno, record.getMessage()))


if __name__ == "__main__":
    main()
