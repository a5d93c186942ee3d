"""Closing the connections that send no request, so that they cannot keep others out."""

import asyncio
from typing import ClassVar

from uvicorn.protocols.http.h11_impl import H11Protocol

from spanwise.server import limits


class Connection(H11Protocol):
    """Uvicorn's own waits for ever for a first request, and for the rest of any headers."""

    # The timer of each connection that may be waiting for a request. The oldest is first.
    _timers: ClassVar[dict["Connection", asyncio.TimerHandle]] = {}

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        """Start to wait. If the server is full, the connection that has waited longest goes."""
        super().connection_made(transport)
        while len(self.connections) >= limits.CONNECTIONS and self._timers:
            next(iter(self._timers)).close_if_silent()
        self._wait()

    def on_response_complete(self) -> None:
        """Start to wait for the next request."""
        self._wait()
        super().on_response_complete()  # type: ignore[no-untyped-call, unused-ignore]

    def connection_lost(self, error: Exception | None) -> None:
        """Stop waiting."""
        self._stop_waiting()
        super().connection_lost(error)

    def close_if_silent(self) -> None:
        """Close this connection, unless a request of its is being served."""
        self._stop_waiting()
        if self.cycle is None or self.cycle.response_complete:
            self.connections.discard(self)
            self.transport.close()

    def _wait(self) -> None:
        self._stop_waiting()
        self._timers[self] = self.loop.call_later(limits.SILENT_SECONDS, self.close_if_silent)

    def _stop_waiting(self) -> None:
        if timer := self._timers.pop(self, None):
            timer.cancel()
