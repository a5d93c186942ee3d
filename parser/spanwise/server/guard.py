"""Checking the host, the origin and the size of each request, before it reaches a route."""

import asyncio
import re
from collections.abc import Collection

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from spanwise.server import limits, notices
from spanwise.server.limits import RefusalError

LOOPBACK_NAMES = frozenset({"localhost", "127.0.0.1", "::1"})

_AUTHORITY = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::\d{1,5})?")
_ALWAYS_SENT = [
    # Should a user's text ever become markup, it could still run no script and reach no other site.
    (b"content-security-policy", b"default-src 'self'; base-uri 'none'; form-action 'none'"),
    (b"x-content-type-options", b"nosniff"),
]


def error_response(status: int, message: str) -> JSONResponse:
    """Make the answer to a request that has failed."""
    printable = message.encode(errors="backslashreplace").decode()
    return JSONResponse(
        {"detail": printable}, status, {"Retry-After": "1"} if status == 503 else {}
    )


class Guard:
    """ASGI middleware that refuses a request early, and adds the headers that all answers share.

    Any web page can make its reader's browser call a server on loopback. The browser then gives
    away the page's site in Origin, or in Host if the site's name has been pointed at loopback.

    Args:
        app: The routes.
        own_names: The names of this machine. The address that a client has reached is one too.
        proxy_names: Those of sites that may pass requests on, and so may be their origin.
    """

    def __init__(
        self, app: ASGIApp, own_names: Collection[str], proxy_names: Collection[str]
    ) -> None:
        self._app = app
        self._proxy_names = {name.lower() for name in proxy_names}
        self._names = {*LOOPBACK_NAMES, *map(str.lower, own_names), *self._proxy_names}
        self._waiting = 0
        self._tasks: set[asyncio.Task[object]] = set()

    def stop(self) -> None:
        """Answer every unfinished request with a 503, since the server is about to end."""
        for task in self._tasks:
            task.cancel()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Serve one request."""
        task = asyncio.current_task()
        assert task
        has_answered = False

        async def send_with_headers(message: Message) -> None:
            nonlocal has_answered
            if message["type"] == "http.response.start":
                has_answered = True
                message["headers"] = [*message["headers"], *_ALWAYS_SENT]
                if collected:
                    name = notices.HEADER.lower().encode()
                    message["headers"].append((name, notices.as_header(collected)))
            await send(message)

        with notices.collecting() as collected:
            self._tasks.add(task)
            try:
                await self._serve(scope, receive, send_with_headers)
                return
            except RefusalError as error:
                response = error_response(error.status, error.message)
            except asyncio.CancelledError:
                response = error_response(503, "the server is stopping")
            finally:
                self._tasks.remove(task)
            if not has_answered:
                await response(scope, receive, send_with_headers)

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        self._check_site(headers, reached=scope["server"][0])
        has_body = "content-length" in headers or "transfer-encoding" in headers
        if scope["method"] != "POST" and not has_body:
            await self._app(scope, receive, send)
            return
        unread = [await _whole_body(headers, receive)]

        async def receive_again() -> Message:
            return {"type": "http.request", "body": unread.pop()} if unread else await receive()

        # A request joins the queue only once it is whole, so that slow senders hold up nobody.
        if self._waiting >= limits.WAITING_REQUESTS:
            raise limits.busy()
        self._waiting += 1
        watcher = asyncio.create_task(_cancel_once_left(receive, asyncio.current_task()))
        try:
            await self._app(scope, receive_again, send)
        finally:
            watcher.cancel()
            self._waiting -= 1

    def _check_site(self, headers: Headers, reached: str) -> None:
        host = headers.get("host", "").lower()
        name = _name_in(host)
        if name not in self._names and name != reached:
            advice = "if that is this server's name, start it with --allow-host"
            raise RefusalError(403, f"the Host {host!r:.100} is not this server; {advice}")
        for origin in headers.getlist("origin"):
            scheme, _, authority = origin.lower().partition("://")
            is_own = authority == host or _name_in(authority) in self._proxy_names
            if not (is_own and scheme in ("http", "https")):
                raise RefusalError(403, f"a page from {origin!r:.100} may not call this server")


async def _cancel_once_left(receive: Receive, request: "asyncio.Task[object] | None") -> None:
    """Drop a request when its client has gone. After its body, that is the only message left."""
    await receive()
    if request:
        request.cancel()


def _name_in(authority: str) -> str | None:
    """Return the name or the address in `localhost:9000` or `[::1]:9000`."""
    match = _AUTHORITY.fullmatch(authority)
    return match and (match[1] or match[2])


async def _whole_body(headers: Headers, receive: Receive) -> bytes:
    what = "bytes or more in the body"
    limits.check_size(int(headers.get("content-length", 0)), limits.BODY_BYTES, what)
    body = bytearray()
    try:
        async with asyncio.timeout(limits.BODY_SECONDS):
            while True:
                message = await receive()
                if message["type"] == "http.disconnect":
                    raise RefusalError(400, "the body was cut short")
                body += message.get("body", b"")
                limits.check_size(len(body), limits.BODY_BYTES, what)
                if not message.get("more_body"):
                    return bytes(body)
    except TimeoutError:
        message_text = f"the body did not arrive within {limits.BODY_SECONDS} seconds"
        raise RefusalError(408, message_text) from None
