"""Options that several commands share."""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import click

from spanwise.chart.backends import BACKENDS, DEVICES, Hardware
from spanwise.documents.kinds import INPUTS
from spanwise.errors import SpanwiseError
from spanwise.support.files import STDIN, PathLike
from spanwise.text.markup.kinds import MARKUPS
from spanwise.trees.dialects import DIALECT_NAMES

if TYPE_CHECKING:
    from spanwise.documents.sources import InputOptions
    from spanwise.jobs.runner import Runner
    from spanwise.trees.treebank import Reading

Command = TypeVar("Command", bound=Callable[..., Any])

_INPUT_HELP = (
    "Running prose: plain, or with markup. Or a sentence a line: as written, split on blanks, or "
    "as word/TAG or word_TAG. Or a word a line: with perhaps its tag, or as CoNLL-U."
)
_TYPING = {
    "csv": "a table, with its header first",
    "jsonl": "a JSON object a line",
    "lines": "a sentence a line",
    "tokens": "a sentence a line, with blanks between tokens",
    "tagged": "a sentence a line, as word/TAG word/TAG",
    "columns": "a word a line, with a blank line after each sentence",
    "conllu": "CoNLL-U, with a blank line after each sentence",
}

_backend = click.option("--backend", type=click.Choice(BACKENDS), default="auto")
_device = partial(click.option, "--device", metavar=f"[{'|'.join(DEVICES)}]", default="auto")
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
surprisal = click.option(
    "--surprisal", is_flag=True, help="Give each word's surprisal under a PCFG, as CSV or in JSON."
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


def format_of(name: str | None, has_surprisal: bool) -> str:
    """Return the value of --format, whose default and whose choices depend on --surprisal."""
    name = name or ("csv" if has_surprisal else "bracket")
    if has_surprisal and name not in ("csv", "json"):
        raise click.UsageError("--surprisal goes with --format csv or json")
    if name == "csv" and not has_surprisal:
        raise click.UsageError("--format csv is a table of surprisal; add --surprisal")
    return name


def input_kind(others: Sequence[str] = (), others_help: str = "") -> Callable[[Command], Command]:
    """Return the option --input, with any `others` among its values."""
    return click.option(
        "--input",
        "kind",
        type=click.Choice([*INPUTS, *others]),
        help=f"{_INPUT_HELP} {others_help} [default: by the file's suffix, or else text]",
    )


def tables(command: Command) -> Command:
    """Add the options that say how to read a table."""
    column = click.option(
        "--column", metavar="NAME", help="The column of a table that holds the text."
    )
    quoting = click.option(
        "--quoting",
        type=click.Choice(["auto", "double", "none"]),
        default="auto",
        help='Whether a " may enclose a cell of CSV, or is always text.  [default: detected]',
    )
    markup = click.option("--markup", type=click.Choice(MARKUPS), help="That of a table's cells.")
    return column(quoting(markup(command)))


def input_of(given: dict[str, Any]) -> "InputOptions":
    """Return what --input, --encoding and the options of `tables` ask for."""
    from spanwise.documents.sources import InputOptions

    return InputOptions(*map(given.__getitem__, InputOptions._fields))


def hardware(command: Command) -> Command:
    """Add the options --device, --backend and --threads to a command."""
    threads = click.option("--threads", type=int, metavar="N", help="[default: all cores]")
    return _device()(_backend(threads(command)))


def hardware_and_jobs(command: Command) -> Command:
    """Add the options of `hardware`, and --jobs. Its --device may name several GPUs."""
    jobs = click.option(
        "--jobs",
        type=click.IntRange(min=1),
        metavar="N",
        help="How many processes to parse in.  [default: one for each core, if the input is large]",
    )
    threads = click.option(
        "--threads",
        type=int,
        metavar="N",
        help="In all, or for each of --jobs.  [default: all cores]",
    )
    several = "cuda:N takes one GPU, and cuda:0,1 or cuda:all several."
    return _device(help=several)(_backend(jobs(threads(command))))


def runner_of(given: dict[str, Any]) -> "Runner":
    """Return what the options for the model and those of `hardware_and_jobs` ask for."""
    from spanwise.jobs.model_source import ModelSource
    from spanwise.jobs.placement import Request
    from spanwise.jobs.runner import Runner
    from spanwise.support.shipped import find_model

    if given["jobs"] and given.get("scheduler"):
        raise click.UsageError("--jobs is for this machine, and does not go with --scheduler")
    path, is_int8 = find_model(given["model"]), given.get("int8", False)
    source = ModelSource(path, given.get("max_length"), given["encoder"], is_int8)
    device = "cpu" if is_int8 else given["device"]
    request = Request.of(device, given["backend"], given["threads"], given["jobs"])
    return Runner(source, request, given.get("scheduler"))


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


def announce_typing(file: str, kind: str | None = "tokens") -> bool:
    """Say whether a person will type the input. If so, tell them what is being waited for."""
    is_typed = file == STDIN and sys.stdin.isatty()
    if is_typed:
        click.echo(
            f"Waiting for you to type {_TYPING.get(kind or 'text', 'some text')}. Ctrl-D ends.",
            err=True,
        )
    return is_typed
