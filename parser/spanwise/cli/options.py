"""Options that several commands share, and the typed values that groups of them come to."""

import csv
import sys
from collections.abc import Callable, Sequence
from functools import partial, wraps
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar, get_args, get_origin

import click

from spanwise.chart.backends import BACKENDS, DEVICES
from spanwise.documents.kinds import INPUTS
from spanwise.errors import SpanwiseError
from spanwise.parsing.query import OPTIONS, Query
from spanwise.support.files.reading import STDIN, PathLike
from spanwise.support.shipped import find_model
from spanwise.text.markup.kinds import MARKUP_CHOICES
from spanwise.treebanks.dialects import DIALECT_NAMES

if TYPE_CHECKING:
    from spanwise.jobs.runner import Runner
    from spanwise.treebanks.clean import Cleaning

Command = TypeVar("Command", bound=Callable[..., Any])

_INPUT_HELP = (
    "Running prose: plain, with a paragraph a line, or with markup. Or a sentence a line: as "
    "written, split on blanks, or as word/TAG or word_TAG. Or a word a line: with perhaps its "
    "tag, or as CoNLL-U."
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
ensemble = click.option(
    "--ensemble", multiple=True, metavar="MODEL", help="Combine --model with this; repeatable."
)
trust_code = click.option(
    "--trust-code", is_flag=True, help="Import and run the torch modules that a model names."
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
max_length = click.option(
    "--max-length",
    type=int,
    metavar="N",
    help="Longer sentences get a flat tree.  [default: the model's]",
)


def grouped(**builders: Callable[..., Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command one typed argument in place of each group of its options.

    Each builder, and then the command, is called with the options and the earlier groups that its
    parameters name. This decorator goes below those of the options.
    """

    def call(function: Callable[..., Any], values: dict[str, Any]) -> Any:
        return function(
            **{key: values[key] for key in signature(function).parameters if key in values}
        )

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def run(**values: Any) -> None:
            for name, build in builders.items():
                values[name] = call(build, values)
            call(command, values)

        return run

    return decorate


def query(*names: str) -> Callable[[Command], Command]:
    """Add a flag for each of these options of `Query`, or else for all of them."""

    def decorate(command: Command) -> Command:
        for name in reversed(names or OPTIONS):
            kind, option = OPTIONS[name]
            form: dict[str, Any] = {"type": int, "metavar": "N"}
            if kind is bool:
                form = {"is_flag": True}
            elif get_origin(kind) is Literal:
                form = {"type": click.Choice(get_args(kind)), "default": getattr(Query, name)}
            described = option.help + " Needs --format json." * option.json
            command = click.option(flag_of(name), help=described, **form)(command)
        return command

    return decorate


def flag_of(name: str) -> str:
    """Spell a parameter's name as its option is typed."""
    return f"--{name.replace('_', '-')}"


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
    markup = click.option(
        "--markup", type=click.Choice(MARKUP_CHOICES), help="That of a table's cells."
    )
    return column(quoting(markup(command)))


def _names_of_fields(text: str) -> tuple[str, ...]:
    """Read a list of names as a row of CSV, so that one with a comma can be put in quotes."""
    return tuple(name.strip() for row in csv.reader(text.splitlines()) for name in row if name)


fields = click.option(
    "--fields",
    type=_names_of_fields,
    metavar="NAME,...",
    help="The other columns of a table to keep. With '', none are.  [default: all]",
)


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


def model_files(model: str | None, ensemble: tuple[str, ...]) -> tuple[Path, ...]:
    """Find the file of --model, or of the default model, and then those of --ensemble."""
    return tuple(map(find_model, (model, *ensemble)))


def runner_of(
    model: str | None,
    ensemble: tuple[str, ...],
    encoder: str | None,
    trust_code: bool,
    device: str,
    backend: str,
    threads: int | None,
    jobs: int | None,
    max_length: int | None = None,
    scheduler: str | None = None,
    int8: bool = False,
) -> "Runner":
    """Return what the options for the model and those of `hardware_and_jobs` ask for."""
    from spanwise.jobs.model_source import ModelSource
    from spanwise.jobs.placement import Request
    from spanwise.jobs.runner import Runner

    if jobs and scheduler:
        raise click.UsageError("--jobs is for this machine, and does not go with --scheduler")
    source = ModelSource(model_files(model, ensemble), max_length, encoder, int8, trust_code)
    return Runner(source, Request.of("cpu" if int8 else device, backend, threads, jobs), scheduler)


def cleaning_of(
    keep_traces: bool, keep_function_tags: bool, keep_whole_tags: bool, penn_style: bool
) -> "Cleaning":
    """Return what the options for cleaning a treebank ask for."""
    from spanwise.treebanks.clean import Cleaning

    return Cleaning(
        keep_traces=keep_traces,
        keep_function_tags=keep_function_tags,
        keep_whole_tags=keep_whole_tags,
        penn_style=penn_style,
    )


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
    """Add --train, --dev, --test, --dialect and --set to a command that takes a config."""
    for decorator in (
        dialect,
        click.option(
            "--set", "settings", multiple=True, metavar="KEY=VALUE", help="Replaces any key."
        ),
        click.option(
            "--test", multiple=True, metavar="PATH", help="Replaces data.test; repeatable."
        ),
        click.option("--dev", multiple=True, metavar="PATH", help="Replaces data.dev; repeatable."),
        click.option(
            "--train", multiple=True, metavar="PATH", help="Replaces data.train; repeatable."
        ),
    ):
        command = decorator(command)
    return command


def overrides_of(
    train: Sequence[str],
    dev: Sequence[str],
    test: Sequence[str],
    settings: Sequence[str],
    dialect: str,
) -> dict[str, Any]:
    """Return what the options of `config` ask for, by dotted key."""
    from spanwise.training.config_file import parse_override

    overrides = dict(map(parse_override, settings))
    for key, paths in (("data.train", train), ("data.dev", dev), ("data.test", test)):
        if paths:
            overrides[key] = list(paths)
    if dialect != "auto":
        overrides["data.dialect"] = dialect
    return overrides


class HeadRulesOption(NamedTuple):
    """The value of --head-rules."""

    rules: dict[str, list[str]]
    files: list[PathLike]  # The configs that they were read from.


def read_head_rules(path: str | None) -> HeadRulesOption:
    """Read the head rules of a config. Without a path, there are none."""
    if path is None:
        return HeadRulesOption({}, [])
    from spanwise.training.config_file import read_config_file

    file = read_config_file(path)
    rules = file.config().grammar.head_rules
    if not rules:
        raise SpanwiseError(f"{path}: has no [grammar.head_rules] table")
    return HeadRulesOption(rules, file.files)


def refuse_head_rules(format_name: str, path: str | None) -> None:
    """Refuse --head-rules for the formats whose heads are those of Universal Dependencies."""
    if path and format_name in ("ud", "predicates"):
        raise click.UsageError(f"--format {format_name} has its own heads; leave out --head-rules")


def announce_typing(file: str, kind: str | None = "tokens") -> bool:
    """Say whether a person will type the input. If so, tell them what is being waited for."""
    is_typed = file == STDIN and sys.stdin.isatty()
    if is_typed:
        click.echo(
            f"Waiting for you to type {_TYPING.get(kind or 'text', 'some text')}. Ctrl-D ends.",
            err=True,
        )
    return is_typed
