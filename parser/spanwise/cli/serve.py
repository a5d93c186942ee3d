"""`spanwise serve`: offer models over HTTP, with a page for a browser."""

from importlib.util import find_spec

import click

from spanwise.chart.backends import Hardware
from spanwise.cli import options
from spanwise.errors import SpanwiseError
from spanwise.support.extras import needs_extra


@click.command()
@click.option(
    "--model",
    "models",
    metavar="NAME|PATH",
    multiple=True,
    help="A model to offer; repeatable. Requests get the first by default.  [default: english]",
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=9000,
    metavar="N",
    help="0 takes any free port.  [default: 9000]",
)
@click.option(
    "--host",
    default="127.0.0.1",
    metavar="ADDRESS",
    help="0.0.0.0 lets other machines in.  [default: 127.0.0.1, for this machine only]",
)
@click.option(
    "--allow-host",
    multiple=True,
    metavar="NAME",
    help="Another name by which clients reach the server, such as a proxy's; repeatable.",
)
@click.option(
    "--ensemble",
    multiple=True,
    metavar="MODEL",
    help="Combine the first --model with this; repeatable.",
)
@options.encoder
@options.trust_code
@options.max_length
@options.hardware
@options.grouped(hardware=Hardware)
def serve(
    models: tuple[str, ...],
    host: str,
    port: int,
    allow_host: tuple[str, ...],
    ensemble: tuple[str, ...],
    encoder: str | None,
    trust_code: bool,
    max_length: int | None,
    hardware: Hardware,
) -> None:
    """Start a server, and print its address. Open that in a browser, or call it over HTTP.

    It also answers the Python clients of CoreNLP. /openapi.json describes all the routes.
    """
    if not all(map(find_spec, ("fastapi", "uvicorn"))):
        raise SpanwiseError(f"serve {needs_extra('server')}")
    from spanwise.server import app
    from spanwise.server.service import load_models

    for name in allow_host:
        if "/" in name or name.count(":") == 1:
            raise click.UsageError(f"--allow-host takes a name with no scheme or port, not {name}")
    with app.listen(host, port) as listener:
        loaded = load_models(models, hardware, max_length, encoder, ensemble, trust_code)
        app.serve(listener, host, allow_host, loaded)
