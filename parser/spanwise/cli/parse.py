"""`spanwise parse`: print a tree for each sentence of a file."""

import logging
import marshal
import re
import sys
from collections.abc import Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from spanwise.cli import options
from spanwise.documents.formats import TREE_FORMATS, OutputFormat
from spanwise.documents.kinds import TABLE_INPUTS
from spanwise.documents.word_tables import word_rows
from spanwise.support.files import checksum_of
from spanwise.support.threads import quick_turns
from spanwise.text.sentences import CheckedSentence, Span

if TYPE_CHECKING:
    from spanwise.parsing.model import Model
    from spanwise.parsing.results import Query, Result

log = logging.getLogger(__name__)

_SPAN = re.compile(r"(?:(.+):)?(\d+)-(\d+)")
_MARSHAL_VERSION = 2  # Later versions write equal values differently if they are one object.


def _span(text: str) -> Span:
    if not (match := _SPAN.fullmatch(text)):
        raise click.BadParameter(f"{text!r} is not START-END or LABEL:START-END")
    label, start, end = match.groups()
    return (label, int(start), int(end)) if label else (int(start), int(end))


@click.command()
@click.argument("file", metavar="[PATH]...", nargs=-1)
@options.model
@options.encoder
@options.input_kind(TABLE_INPUTS, "Or a table, with --column.")
@options.tables
@click.option(
    "--format",
    "name",
    type=click.Choice([*TREE_FORMATS, "json", "csv"]),
    help="CSV is for --surprisal.  [default: bracket, or else csv]",
)
@click.option("--out", metavar="FILE", help="Write there. The same command resumes a broken run.")
@click.option("--function-tags", is_flag=True, help="Add roles to labels, as in NP-SBJ.")
@options.head_rules
@options.exact
@options.decode
@click.option("--k-best", type=int, metavar="K", help="Print the K best trees of each sentence.")
@click.option("--samples", type=int, metavar="N", help="Print N trees drawn by probability.")
@click.option("--seed", type=int, metavar="N", help="For --samples.  [default: the model's]")
@click.option("--probabilities", is_flag=True, help="Add log_probability and posterior to JSON.")
@click.option("--marginals", is_flag=True, help="Add span and tag marginals to JSON.")
@options.surprisal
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
def parse(file: tuple[str, ...], name: str | None, out: str | None, **given: Any) -> None:
    """Print a tree for each sentence of some files, or of standard input.

    A PATH is a file, a folder or a glob. With several files, the output names each one.

    If the input has a sentence a line, output lines match input lines. With --k-best, --samples or
    --trace in brackets, each sentence's lines end with a blank line.
    """
    from tqdm import tqdm

    from spanwise.chart.backends import Hardware
    from spanwise.documents.pipeline import parsed_windows, windows_of
    from spanwise.documents.sources import Sources
    from spanwise.experiments.resumable import ResumableOutput, files_of_a_broken_run
    from spanwise.experiments.scoring import FallbackCounter
    from spanwise.kinds.loading import find_model, load_model
    from spanwise.parsing.collector import collector_relaxed
    from spanwise.parsing.results import PrintingQuery, Query

    name = options.format_of(name, given["surprisal"])
    _check_format(name, given)
    head_rules = options.read_head_rules(given["head_rules"])
    kind = given["kind"]
    sources = Sources(file, options.input_of(given), files_of_a_broken_run(out) if out else ())
    inputs = [*sources.files, find_model(given["model"]), *head_rules.files]
    output = ResumableOutput(out, inputs) if out else None
    hardware = options.hardware_of(given)
    scheduler = given["scheduler"]
    # With a cluster, this process only tokenizes, and needs no GPU.
    model = load_model(
        given["model"],
        Hardware("cpu") if scheduler else hardware,
        given["max_length"],
        given["encoder"],
    )
    query = model.check_query({key: given[key] for key in Query.model_fields})
    if name in ("bracket", "json"):
        query = PrintingQuery(**query.model_dump())
    rules = head_rules.rules or model.config.grammar.head_rules
    output_format = OutputFormat(name, rules, query.function_tags)
    is_typed = options.announce_typing(sources.files[0], kind)
    fallbacks = FallbackCounter()

    groups = sources.groups(model.tokenizer, is_typed)
    if given["require"] or given["forbid"]:
        constraints = {"required": given["require"], "forbidden": given["forbid"]}
        groups = ((sentence._replace(**constraints) for sentence in group) for group in groups)
    windows = windows_of(model, groups, query)

    def texts(waiting: Iterable[list[CheckedSentence]]) -> Iterator[str]:
        if scheduler:
            from spanwise.experiments.cluster import in_order

            work = partial(_parse_and_format, query=query, output_format=output_format)
            pieces = in_order(scheduler, model.to_parts(), hardware, work, waiting)
        else:
            parsed = parsed_windows(model, waiting, query, is_typed)
            pieces = (_format(window, results, output_format) for window, results in parsed)
        # A progress bar would get in the way of typing, and of trees printed to the terminal.
        hides_bar = is_typed or (sys.stdout.isatty() and not out)
        with tqdm(unit=" sentences", leave=False, disable=True if hides_bar else None) as bar:
            for text, first_index, statuses in pieces:
                fallbacks.add(statuses, first_index)
                bar.update(len(statuses))
                yield text
                end_window()

    with collector_relaxed() as end_window, quick_turns():
        if output:
            settings = checksum_of(find_model(given["model"])).encode()
            settings += ascii([model.config, kind, query, output_format]).encode()
            output.write(settings, windows, _identity_of, texts, output_format.frame, fallbacks)
        else:
            opening, closing = output_format.frame
            print(opening, end="")
            for text in texts(windows):
                print(text, end="", flush=True)
            print(closing, end="")
    fallbacks.report()
    if name == "svg" and fallbacks.sentences > 1:
        log.warning("each line is an SVG file of its own; --format html gives one page")


def _check_format(name: str, given: dict[str, Any]) -> None:
    """Refuse options whose answers this format has no place for."""
    if name != "json":
        for option in ("probabilities", "marginals", "vectors"):
            if given[option]:
                raise click.UsageError(f"--{option} needs JSON output; add --format json")
        if given["k_best"] and given["samples"]:
            raise click.UsageError("only JSON holds more than one list of trees; add --format json")
    if given["trace"] and name not in ("bracket", "json"):
        raise click.UsageError("--trace goes with --format bracket or json")


def _format(
    window: list[CheckedSentence], results: "list[Result]", output_format: OutputFormat
) -> tuple[str, int, list[str]]:
    """Return a window's output, the index of its first sentence, and the sentences' statuses."""
    origins = [sentence.source.origin if sentence.source else None for sentence in window]
    if output_format.name == "csv":
        parts = [
            word_rows(
                origin.record if origin else {}, sentence.number + 1, r.tokens, r.surprisal or ()
            )
            for sentence, origin, r in zip(window, origins, results, strict=True)
            if r.tokens
        ]
    else:
        parts = list(map(output_format.of_result, results, origins))
    text = "\n".join([*parts, ""])
    return text, window[0].number, [result.status for result in results]


def _parse_and_format(
    model: "Model", window: list[CheckedSentence], query: "Query", output_format: OutputFormat
) -> tuple[str, int, list[str]]:
    """Do all the work on one window, as a cluster's worker does."""
    from spanwise.documents.pipeline import parse_window

    return _format(window, parse_window(model, window, query), output_format)


def _identity_of(window: list[CheckedSentence]) -> bytes:
    """Return all that a window's output depends on. Its text and tokens decide the offsets."""
    parts: list[Any] = []
    for _, tokens, tags, constraints, source in window:
        parts += "\0".join(tokens), len(tokens), tags, constraints and ascii(constraints)
        if source:
            parts += source.text, source.offsets[:1], source.origin and tuple(source.origin)
    return marshal.dumps(parts, _MARSHAL_VERSION)
