"""Running a subcommand. Each imports what it needs only when it runs."""

import errno
import io
import logging
import os
import sys
from collections import Counter
from collections.abc import Sequence

import click

from spanwise.cli.chunk import chunk
from spanwise.cli.convert import convert
from spanwise.cli.evaluate import evaluate
from spanwise.cli.fetch import fetch
from spanwise.cli.grammar import grammar
from spanwise.cli.info import info
from spanwise.cli.label import label
from spanwise.cli.measure import measure
from spanwise.cli.parse import parse
from spanwise.cli.search import search
from spanwise.cli.serve import serve
from spanwise.cli.sweep import sweep
from spanwise.cli.train import train
from spanwise.errors import SpanwiseError
from spanwise.support.extras import NEEDS_TORCH

# Exit codes. The last is what a shell gives for SIGPIPE.
_BAD_INPUT = 2
_PIPE_CLOSED = 141
_OF_A_WRITE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EBADF, errno.EIO)


@click.group(
    commands=[
        *(train, parse, search, measure, serve, evaluate, convert),
        *(chunk, grammar, sweep, label, fetch, info),
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="spanwise")
def spanwise() -> None:
    """Train, run and score constituency parsers."""


def run(arguments: Sequence[str] | None) -> int:
    """Run a command, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    log = logging.getLogger("spanwise")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("spanwise: %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    if "_SPANWISE_COMPLETE" in os.environ:
        spanwise.main(arguments, "spanwise")  # This answers the shell's completion, and exits.
    try:
        if sys.stdout is None:  # The shell has closed it, as in `spanwise parse >&-`.
            sys.stdout = os.fdopen(os.open(os.devnull, os.O_RDONLY), "w")  # Then any write fails.
        code = _invoke(list(sys.argv[1:] if arguments is None else arguments))
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        code = _BAD_INPUT
    except (click.ClickException, SpanwiseError) as error:
        message = error.format_message() if isinstance(error, click.ClickException) else error
        log.error("error: %s", message)
        code = _BAD_INPUT
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != "torch":
            raise
        log.error("error: %s", NEEDS_TORCH)
        code = _BAD_INPUT
    except OSError as error:
        closed = _is_closed_pipe(error)
        # Every other reader and writer names its own file, in a `SpanwiseError`.
        if error.errno in _OF_A_WRITE and not error.filename:
            log.error("error: standard output: cannot write: %s", error.strerror)
        elif not closed:
            log.error("error: %s", error)
        # Otherwise Python reports the same failure again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = _PIPE_CLOSED if closed else 1
    finally:
        log.removeHandler(handler)
    return code


def _is_closed_pipe(error: OSError) -> bool:
    # Windows calls a write to a closed pipe an invalid argument, and names no file.
    is_on_windows = sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
    return is_on_windows or isinstance(error, BrokenPipeError)


def _invoke(arguments: list[str]) -> int:
    """Run the command. Click's own `main` would hide a closed pipe behind the exit code 1."""
    try:
        with spanwise.make_context("spanwise", arguments) as context:
            _warn_of_repeated_options(arguments)
            spanwise.invoke(context)
    except click.exceptions.Exit as stop:
        return stop.exit_code
    return 0


def _warn_of_repeated_options(arguments: list[str]) -> None:
    """Click keeps the last value of an option that is given twice, and says nothing."""
    command: click.Command = spanwise
    while isinstance(command, click.Group) and arguments and arguments[0] in command.commands:
        command, arguments = command.commands[arguments[0]], arguments[1:]
    # This parsing is lenient, since the command reports any fault itself.
    parser = command.make_parser(click.Context(command, resilient_parsing=True))
    values, _, given = parser.parse_args(list(arguments))
    log = logging.getLogger(__name__)
    for option, count in Counter(given).items():
        takes_one = isinstance(option, click.Option) and not (option.multiple or option.is_flag)
        if takes_one and count > 1:
            message = "%s is given %d times, and only the last counts: %s"
            log.warning(message, option.opts[-1], count, values[str(option.name)])
