"""The `spanwise` command. Each subcommand imports what it needs only when it runs."""

import io
import logging
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from spanwise.cli.chunk import chunk
from spanwise.cli.convert import convert
from spanwise.cli.evaluate import evaluate
from spanwise.cli.fetch import fetch
from spanwise.cli.grammar import grammar
from spanwise.cli.info import info
from spanwise.cli.parse import parse
from spanwise.cli.sweep import sweep
from spanwise.cli.train import train
from spanwise.errors import SpanwiseError

# Exit codes. The last two are what a shell gives for SIGINT and SIGPIPE.
_BAD_INPUT = 2
_INTERRUPTED = 130
_PIPE_CLOSED = 141


@click.group(
    commands=[train, parse, evaluate, convert, chunk, grammar, sweep, fetch, info],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="spanwise")
def spanwise() -> None:
    """Train, run and score constituency parsers."""


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command, and exit. Results go to standard output, and all else to standard error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    log = logging.getLogger("spanwise")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("spanwise: %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        code = spanwise.main(arguments, "spanwise", standalone_mode=False)
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        code = _BAD_INPUT
    except (click.ClickException, SpanwiseError) as error:
        message = error.format_message() if isinstance(error, click.ClickException) else error
        log.error("error: %s", message)
        code = _BAD_INPUT
    except click.Abort:
        code = _INTERRUPTED
    except OSError as error:
        closed = isinstance(error, BrokenPipeError)
        if not closed:
            log.error("error: %s", error)
        # Otherwise Python reports the same failure again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = _PIPE_CLOSED if closed else 1
    finally:
        log.removeHandler(handler)
    sys.exit(code or 0)
