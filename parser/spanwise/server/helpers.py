"""Running users' patterns, grammars and markup in helper processes.

A short piece of any of them can ask for hours of work, and no count of steps covers every way to do
so. A process can be stopped at any moment, and meanwhile it holds up no parsing.
"""

import faulthandler
import os
import signal
from collections.abc import Callable
from typing import Any, TypeVar

import anyio
from anyio import to_process

from spanwise.errors import SpanwiseError
from spanwise.server import limits, notices
from spanwise.server.limits import RefusalError

Answer = TypeVar("Answer")

_PROCESSES = 2


class Helpers:
    """A few processes, which start when they are first needed."""

    def __init__(self) -> None:
        # Otherwise a helper would import a user's json.py, say, from the current folder.
        os.environ["PYTHONSAFEPATH"] = "1"
        self._turns = anyio.Semaphore(_PROCESSES)
        self._limiter = anyio.CapacityLimiter(_PROCESSES)

    async def run(self, function: Callable[..., Answer], *arguments: Any) -> Answer:
        """Call a function of `helper_tasks`, within the limit on time."""
        if self._turns.statistics().tasks_waiting >= limits.WAITING_FOR_HELPERS:
            raise limits.busy()
        try:
            async with self._turns:
                await self._call(_prepare)  # Starting a process does not count against the limit.
                with anyio.fail_after(limits.HELPER_SECONDS):
                    answer, warnings = await self._call(_with_notices, function, arguments)
        except TimeoutError:
            raise SpanwiseError(
                f"this takes over {limits.HELPER_SECONDS} seconds, which is the server's limit; "
                "the command and Python have no such limit"
            ) from None
        except (anyio.BrokenWorkerProcess, KeyboardInterrupt, ProcessLookupError):
            # A signal has reached the helper, as Ctrl-C does while one is starting.
            raise RefusalError(503, "a helper process was stopped; try again") from None
        notices.add(warnings)
        return answer

    async def _call(self, function: Callable[..., Answer], *arguments: Any) -> Answer:
        return await to_process.run_sync(
            function, *arguments, cancellable=True, limiter=self._limiter
        )


def _prepare() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The server stops its helpers itself.
    notices.divert_warnings()
    import spanwise.server.helper_tasks  # noqa: F401


def _with_notices(
    function: Callable[..., Answer], arguments: tuple[Any, ...]
) -> tuple[Answer, list[str]]:
    _prepare()  # Another request may have taken the process that was prepared for this one.
    # This ends a helper whose server has been killed, and so cannot stop it.
    faulthandler.dump_traceback_later(2 * limits.HELPER_SECONDS, exit=True)
    try:
        with notices.collecting() as warnings:
            return function(*arguments), warnings
    finally:
        faulthandler.cancel_dump_traceback_later()
