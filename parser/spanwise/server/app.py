"""Putting the routes together, and running them until Ctrl-C."""

import errno
import ipaddress
import logging
import os
import socket
from collections.abc import Collection, Mapping
from contextlib import closing
from importlib.metadata import version
from typing import Any

import uvicorn
from fastapi import FastAPI, Request, Response

from spanwise.errors import SpanwiseError
from spanwise.parsing.model import Model
from spanwise.parsing.query import Query
from spanwise.server import answers, limits, notices
from spanwise.server.connections import Connection
from spanwise.server.corenlp.routes import corenlp_routes
from spanwise.server.guard import Guard, error_response
from spanwise.server.limits import RefusalError
from spanwise.server.page_routes import page_query, page_routes
from spanwise.server.routes import public_routes
from spanwise.server.service import Service
from spanwise.support.threads import short_gil_interval

log = logging.getLogger(__name__)

_DESCRIPTION = (
    f"A constituency parser. An answer's header {notices.HEADER}, if it has one, is a JSON list of "
    "the warnings that the command would print. The routes under /page are private to the page, "
    "and may change in any release."
)
_ERRORS: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": answers.Error, "description": "The request is wrong, or is over a limit."},
    503: {"model": answers.Error, "description": "The queue is full, or the server is stopping."},
}
_SECONDS_TO_STOP = 1


def make_app(service: Service) -> FastAPI:
    """Make all the routes, without the guard."""
    app = FastAPI(
        title="spanwise",
        version=version("spanwise"),
        description=_DESCRIPTION,
        responses=_ERRORS,
        generate_unique_id_function=lambda route: route.name,
        # FastAPI's own two pages load their scripts from the internet.
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
    )
    for routes in (public_routes, corenlp_routes, page_routes):
        app.include_router(routes(service))

    @app.exception_handler(SpanwiseError)
    async def refuse(_: Request, error: SpanwiseError) -> Response:
        return error_response(error.status if isinstance(error, RefusalError) else 422, str(error))

    return app


def listen(host: str, port: int) -> socket.socket:
    """Take an address. Do this before loading the models, so that a busy port fails at once."""
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        listener = socket.create_server(address, family=family, backlog=limits.CONNECTIONS)
    except (socket.gaierror, UnicodeError):
        raise SpanwiseError(f"--host {host!r}: no such address") from None
    except OSError as error:
        advice = "; choose another with --port" if error.errno == errno.EADDRINUSE else ""
        cause = os.strerror(error.errno or 0)
        raise SpanwiseError(f"cannot listen on {host}, port {port}: {cause}{advice}") from None
    # Connections inherit this. Without it, an answer's body waits 40 ms for its headers' receipt.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def serve(
    listener: socket.socket, host: str, proxy_names: Collection[str], models: Mapping[str, Model]
) -> None:
    """Print the server's address, and answer requests until a signal stops it."""
    for model in models.values():  # No request should wait for the usual kernels to compile.
        for query in (Query(packs_trees=True), page_query(model)):
            list(model.parse(["It works."], query))
    address_text, port = listener.getsockname()[:2]
    address = ipaddress.ip_address(address_text)
    own_names = [host]
    if not address.is_loopback:
        own_names += [socket.gethostname(), f"{socket.gethostname()}.local"]
        log.warning("anyone who can reach this machine can use the server, as it has no login")
    service = Service(models)
    guard = Guard(make_app(service), own_names, proxy_names)
    in_url = f"[{address}]" if address.version == 6 else str(address)
    url = f"http://{'localhost' if address.is_unspecified else in_url}:{port}"

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            log.info("serving %s; Ctrl-C stops it", ", ".join(models))
            print(url, flush=True)

        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            guard.stop()
            await super().shutdown(sockets)

    config = uvicorn.Config(
        guard,
        interface="asgi3",
        http=Connection,
        lifespan="off",
        ws="none",
        log_level="warning",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        limit_concurrency=limits.CONNECTIONS,
        timeout_graceful_shutdown=_SECONDS_TO_STOP,
    )
    notices.divert_warnings()
    with closing(service), short_gil_interval():
        Server(config).run([listener])
