import logging
import re
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from spanwise.cli import options
from spanwise.cli.output import as_brackets, as_json, as_trace
from spanwise.errors import SpanwiseError
from spanwise.files import name_of, read_lines
from spanwise.sentences import Sentence, SentenceError, Span, split_tokens

if TYPE_CHECKING:
    from spanwise.parsers.results import Result

log = logging.getLogger(__name__)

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
@click.option("--model", metavar="NAME|PATH", help="[default: the shipped English model]")
@click.option(
    "--input",
    "kind",
    type=click.Choice(["tokens", "tagged"]),
    default="tokens",
    help="One sentence a line, split on blanks; tagged tokens are word/TAG.",
)
@click.option("--format", "style", type=click.Choice(["bracket", "json"]), default="bracket")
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
@options.hardware
def parse(
    file: str,
    kind: str,
    style: str,
    encoding: str | None,
    require: tuple[Span, ...],
    forbid: tuple[Span, ...],
    **given: Any,
) -> None:
    """Parse FILE, or standard input, and print one line for each line read.

    With --k-best, --samples or --trace in brackets, each sentence's lines end with a blank line.
    """
    from tqdm import tqdm

    from spanwise.experiments.run import counting_fallbacks
    from spanwise.parsers.loading import load

    query = {key: given.pop(key) for key in (*_QUERY, *_QUERY_OF_RECURSIVE)}
    beside_trees = any(query[key] for key in ("probabilities", "marginals", "vectors"))
    if style != "json" and (beside_trees or (query["k_best"] and query["samples"])):
        raise click.UsageError(
            "brackets hold one list of trees and nothing else; add --format json"
        )
    parser = load(**given)
    sentences = _read_sentences(file, kind, encoding, require, forbid)
    typing = options.announce_typing(file)

    def results() -> Iterator["Result"]:
        # A person at a terminal gets each answer at once; a file is read a window ahead.
        groups = (iter([sentence]) for sentence in sentences) if typing else [sentences]
        for done, group in enumerate(groups):
            try:
                yield from parser.parse(group, **query)
            except SentenceError as error:
                line = done + error.index + 1
                raise SpanwiseError(f"{name_of(file)}:{line}: {error.cause}") from None

    show = as_json if style == "json" else as_trace if query["trace"] else as_brackets
    quiet = True if typing or sys.stdout.isatty() else None
    for result in counting_fallbacks(
        tqdm(results(), unit=" sentences", leave=False, disable=quiet)
    ):
        print(show(result), flush=typing)


def _read_sentences(
    file: str,
    kind: str,
    encoding: str | None,
    required: tuple[Span, ...],
    forbidden: tuple[Span, ...],
) -> Iterator[Sentence | list[str]]:
    warned = False
    for number, line in enumerate(read_lines(file, encoding), 1):
        tokens, tags = split_tokens(line), None
        if "\u00a0" in line and not warned:
            warned = True
            log.warning("%s:%d: a no-break space does not separate tokens", name_of(file), number)
        if kind == "tagged":
            parts = [token.rpartition("/") for token in tokens]
            for token, (word, _, tag) in zip(tokens, parts, strict=True):
                if not (word and tag):
                    raise SpanwiseError(f"{name_of(file)}:{number}: {token!r} is not word/TAG")
            tokens, tags = [part[0] for part in parts], [part[2] for part in parts]
        if tokens and (tags or required or forbidden):
            yield Sentence(tokens, tags=tags, required=required, forbidden=forbidden)
        else:
            yield tokens
