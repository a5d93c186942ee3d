"""Options that several commands share."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import click

from spanwise.chart.backends import BACKENDS, DEVICES, Hardware
from spanwise.errors import SpanwiseError
from spanwise.support.files import STDIN, PathLike
from spanwise.trees.dialects import DIALECT_NAMES

if TYPE_CHECKING:
    from spanwise.trees.treebank import Reading

Command = TypeVar("Command", bound=Callable[..., Any])

INPUTS = ("text", "lines", "tokens", "tagged", "columns", "conllu")
INPUT_HELP = (
    "Running prose. Or a sentence a line: as written, split on blanks, or as word/TAG or word_TAG. "
    "Or a word a line: with perhaps its tag, or as CoNLL-U."
)
TABLE_INPUTS = ("csv", "jsonl")
_TYPING = {
    "csv": "a table, with its header first",
    "jsonl": "a JSON object a line",
    "text": "some text",
    "lines": "a sentence a line",
    "tokens": "a sentence a line, with blanks between tokens",
    "tagged": "a sentence a line, as word/TAG word/TAG",
    "columns": "a word a line, with a blank line after each sentence",
    "conllu": "CoNLL-U, with a blank line after each sentence",
}

model = click.option("--model", metavar="NAME|PATH", help="[default: the shipped English model]")
encoder = click.option(
    "--encoder", metavar="FOLDER", help="The model's transformer, in place of fetching it."
)
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
head_rules = click.option(
    "--head-rules", metavar="CONFIG", help="Find heads by the grammar.head_rules of this config."
)
encoding = click.option(
    "--encoding", metavar="NAME", help="Of input with no byte-order mark.  [default: a guess]"
)
skip_broken = click.option(
    "--skip-broken", is_flag=True, help="List broken trees and go on without them."
)
dialect = click.option(
    "--dialect",
    type=click.Choice(DIALECT_NAMES),
    default="auto",
    help="How the treebank writes its leaves.  [default: detected]",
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
    """Add the options --device, --backend and --threads to a command."""
    threads = click.option("--threads", type=int, metavar="N", help="[default: all cores]")
    backend = click.option("--backend", type=click.Choice(BACKENDS), default="auto")
    device = click.option("--device", metavar=f"[{'|'.join(DEVICES)}]", default="auto")
    return device(backend(threads(command)))


def hardware_of(given: dict[str, Any]) -> Hardware:
    """Return what the options of `hardware` ask for."""
    return Hardware(given["device"], given["backend"], given["threads"])


def reading_of(given: dict[str, Any]) -> "Reading":
    """Return what the options --encoding, --skip-broken and --dialect ask for."""
    from spanwise.trees.treebank import Reading

    return Reading(given["encoding"], given["skip_broken"], given["dialect"])


def treebank(command: Command) -> Command:
    """Add the options that say how to read and clean trees, as `read_trees` takes them."""
    for decorator in (
        encoding,
        skip_broken,
        dialect,
        click.option("--penn-style", is_flag=True, help="Rebracket as the shipped models do."),
        click.option(
            "--keep-whole-tags", is_flag=True, help="Keep a tag such as N-D rather than N."
        ),
        click.option("--keep-function-tags", is_flag=True, help="Keep NP-SBJ rather than NP."),
        click.option("--keep-traces", is_flag=True, help="Keep empty elements."),
    ):
        command = decorator(command)
    return command


def config(command: Command) -> Command:
    """Add the options --train, --dev, --dialect and --set to a command that takes a config."""
    for decorator in (
        dialect,
        click.option("--set", multiple=True, metavar="KEY=VALUE", help="Replaces any key."),
        click.option("--dev", multiple=True, metavar="PATH", help="Replaces data.dev; repeatable."),
        click.option(
            "--train", multiple=True, metavar="PATH", help="Replaces data.train; repeatable."
        ),
    ):
        command = decorator(command)
    return command


def overrides_of(given: dict[str, Any]) -> dict[str, Any]:
    """Return what the options of `config` ask for, by dotted key."""
    from spanwise.experiments.config_file import parse_override

    overrides = dict(parse_override(text) for text in given["set"])
    for split in ("train", "dev"):
        if given[split]:
            overrides[f"data.{split}"] = list(given[split])
    if given["dialect"] != "auto":
        overrides["data.dialect"] = given["dialect"]
    return overrides


class HeadRulesOption(NamedTuple):
    """The value of --head-rules."""

    rules: dict[str, list[str]]
    files: list[PathLike]  # The configs that they were read from.


def read_head_rules(path: str | None) -> HeadRulesOption:
    """Read the head rules of a config. Without a path, there are none."""
    if path is None:
        return HeadRulesOption({}, [])
    from spanwise.experiments.config_file import read_config_file

    file = read_config_file(path)
    rules = file.config().grammar.head_rules
    if not rules:
        raise SpanwiseError(f"{path}: has no [grammar.head_rules] table")
    return HeadRulesOption(rules, file.files)


def announce_typing(file: str, kind: str = "tokens") -> bool:
    """Say whether a person will type the input. If so, tell them what is being waited for."""
    is_typed = file == STDIN and sys.stdin.isatty()
    if is_typed:
        click.echo(f"Waiting for you to type {_TYPING[kind]}. Ctrl-D ends.", err=True)
    return is_typed
