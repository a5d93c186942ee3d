import logging
import re
import sys
from collections.abc import Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from spanwise.cli import options
from spanwise.cli.output import TREE_STYLES, OutputFormat
from spanwise.cli.reading import read_sentences
from spanwise.errors import SpanwiseError
from spanwise.support.files import name_of
from spanwise.text.sentences import CheckedSentence, SentenceError, Span

if TYPE_CHECKING:
    from spanwise.parsing.parser import Parser
    from spanwise.parsing.results import Query

log = logging.getLogger(__name__)

_HARDWARE = ("device", "backend", "threads")
_SPAN = re.compile(r"(?:(.+):)?(\d+)-(\d+)")
_QUERY = ("exact", "decode", "k_best", "samples", "seed", "probabilities", "marginals")
_QUERY_OF_RECURSIVE = ("beam_width", "trace", "vectors")


def _span(text: str) -> Span:
    if not (match := _SPAN.fullmatch(text)):
        raise ValueError(f"{text!r} is not START-END or LABEL:START-END")
    label, start, end = match.groups()
    return (label, int(start), int(end)) if label else (int(start), int(end))


@click.command()
@click.argument("file", default="-")
@options.model
@click.option(
    "--input", "kind", type=click.Choice(options.INPUTS), default="text", help=options.INPUT_HELP
)
@click.option("--format", "name", type=click.Choice([*TREE_STYLES, "json"]), default="bracket")
@click.option("--out", metavar="FILE", help="Write there. The same command resumes a broken run.")
@options.head_rules
@options.exact
@options.decode
@click.option("--k-best", type=int, metavar="K", help="Print the K best trees of each sentence.")
@click.option("--samples", type=int, metavar="N", help="Print N trees drawn by probability.")
@click.option("--seed", type=int, metavar="N", help="For --samples.  [default: the model's]")
@click.option("--probabilities", is_flag=True, help="Add log_probability and posterior to JSON.")
@click.option("--marginals", is_flag=True, help="Add span and tag marginals to JSON.")
@options.beam_width
@click.option("--trace", is_flag=True, help="Show a recursive model's merges, in order.")
@click.option("--vectors", is_flag=True, help="Add a recursive model's phrase vectors to JSON.")
@click.option(
    "--require",
    type=_span,
    metavar="[LABEL:]START-END",
    multiple=True,
    help="A phrase that every tree must have. Tokens count from 0, and END is exclusive.",
)
@click.option(
    "--forbid",
    type=_span,
    metavar="[LABEL:]START-END",
    multiple=True,
    help="One that no tree may have.",
)
@options.max_length
@options.encoding
@options.scheduler
@options.hardware
def parse(file: str, kind: str, name: str, out: str | None, **given: Any) -> None:
    """Parse FILE, or standard input, and print a tree for each sentence.

    Unless the input is text, output lines match input lines. With --k-best, --samples or --trace
    in brackets, each sentence's lines end with a blank line.
    """
    from tqdm import tqdm

    from spanwise.chart.backends import Hardware
    from spanwise.experiments.resumable import write_resumably
    from spanwise.experiments.run import FallbackCounter
    from spanwise.kinds.loading import load
    from spanwise.parsing.model_file import model_bytes

    asked = {key: given[key] for key in (*_QUERY, *_QUERY_OF_RECURSIVE)}
    beside_trees = any(asked[key] for key in ("probabilities", "marginals", "vectors"))
    if name != "json" and (beside_trees or (asked["k_best"] and asked["samples"])):
        raise click.UsageError("only JSON holds more than one list of trees; add --format json")
    if asked["trace"] and name not in ("bracket", "json"):
        raise click.UsageError("--trace goes with --format bracket or json")
    hardware, scheduler = {key: given[key] for key in _HARDWARE}, given["scheduler"]
    here = {"device": "cpu"} if scheduler else hardware
    parser = load(given["model"], max_length=given["max_length"], **here)
    query, tally = parser._query(asked), FallbackCounter()
    rules = options.read_head_rules(given["head_rules"]) or parser._config.grammar.head_rules
    style, typing = OutputFormat(name, rules), options.announce_typing(file, kind)
    work = partial(_rendered, query=query, style=style)

    def windows() -> Iterator[list[CheckedSentence]]:
        done = 0
        for group in read_sentences(file, kind, given["encoding"], parser._config.text, typing):
            limited = (
                s._replace(required=given["require"], forbidden=given["forbid"]) for s in group
            )
            for window in parser._windows(limited, query, done):
                done += len(window)
                yield window

    def texts(waiting: Iterable[list[CheckedSentence]]) -> Iterator[str]:
        if scheduler:
            from spanwise.experiments.cluster import in_order

            pieces = in_order(scheduler, parser._parts(), Hardware(**hardware), work, waiting)
        else:
            pieces = (work(parser, window) for window in waiting)
        quiet = True if typing or (sys.stdout.isatty() and not out) else None
        with tqdm(unit=" sentences", leave=False, disable=quiet) as bar:
            for text, first, statuses in pieces:
                tally.add(statuses, first)
                bar.update(len(statuses))
                yield text

    try:
        if out:
            job = model_bytes(parser._parts()) + ascii([query, style]).encode()
            write_resumably(out, job, windows(), texts, style.frame)
        else:
            print(style.frame[0], end="")
            for text in texts(windows()):
                print(text, end="", flush=True)
            print(style.frame[1], end="")
    except SentenceError as error:
        place = f" sentence {error.index + 1}" if kind == "text" else error.index + 1
        raise SpanwiseError(f"{name_of(file)}:{place}: {error.cause}") from None
    tally.report()
    if name == "svg" and tally.sentences > 1:
        log.warning("each line is an SVG file of its own; --format html gives one page")


def _rendered(
    parser: "Parser", window: list[CheckedSentence], query: "Query", style: OutputFormat
) -> tuple[str, int, list[str]]:
    """A window's output, the number of its first sentence, and the statuses."""
    results = list(parser._answer(window, query))
    text = "".join(f"{style.of_result(result)}\n" for result in results)
    return text, window[0].number, [result.status for result in results]
