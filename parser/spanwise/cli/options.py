"""Options that several commands share."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

import click

from spanwise.chart.backends import BACKENDS, DEVICES
from spanwise.files import STDIN

Command = TypeVar("Command", bound=Callable[..., Any])

encoding = click.option(
    "--encoding", metavar="NAME", help="Of input with no byte-order mark.  [default: a guess]"
)
skip_broken = click.option(
    "--skip-broken", is_flag=True, help="List broken trees and go on without them."
)
exact = click.option("--exact", is_flag=True, help="Search the whole chart, with no pruning.")
decode = click.option(
    "--decode",
    type=click.Choice(["viterbi", "brackets"]),
    default="viterbi",
    help="The likeliest tree, or the most expected correct brackets.",
)
beam_width = click.option(
    "--beam-width", type=int, metavar="N", help="For a greedy model.  [default: the model's]"
)
max_length = click.option(
    "--max-length",
    type=int,
    metavar="N",
    help="Longer sentences get a flat tree.  [default: the model's]",
)


def hardware(command: Command) -> Command:
    """--device, --backend and --threads."""
    threads = click.option("--threads", type=int, metavar="N", help="[default: all cores]")
    backend = click.option("--backend", type=click.Choice(BACKENDS), default="auto")
    device = click.option("--device", metavar=f"[{'|'.join(DEVICES)}]", default="auto")
    return device(backend(threads(command)))


def announce_typing(file: str) -> bool:
    """Whether a person is to type the input. If so, say what is being waited for."""
    if typing := file == STDIN and sys.stdin.isatty():
        click.echo("Type a sentence a line, with blanks between tokens. Ctrl-D ends.", err=True)
    return typing
