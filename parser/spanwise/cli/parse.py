"""`spanwise parse`: print a tree for each sentence of a file."""

import logging
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

import click

from spanwise.cli import options
from spanwise.documents.formats import TREE_FORMATS, UNIVERSAL_FORMATS, OutputFormat
from spanwise.documents.kinds import TABLE_INPUTS, InputOptions
from spanwise.parsing.query import OPTIONS, Query
from spanwise.support.files.reading import checksum_of
from spanwise.support.threads import short_gil_interval
from spanwise.text.sentences import Span

if TYPE_CHECKING:
    from spanwise.jobs.runner import Runner


log = logging.getLogger(__name__)

_SPAN = re.compile(r"(?:(.+):)?(\d+)-(\d+)")
_TREES_IN_A_WHOLE_SHARE = 16  # With more trees than this for each sentence, a share is smaller.


def _span(text: str) -> Span:
    if not (match := _SPAN.fullmatch(text)):
        raise click.BadParameter(f"{text!r} is not START-END or LABEL:START-END")
    label, start, end = match.groups()
    return (label, int(start), int(end)) if label else (int(start), int(end))


@click.command()
@click.argument("file", metavar="[PATH]...", nargs=-1)
@options.model
@options.ensemble
@options.encoder
@options.trust_code
@options.input_kind(TABLE_INPUTS, "Or a table, with --column.")
@options.tables
@options.fields
@click.option(
    "--format",
    "name",
    type=click.Choice([*TREE_FORMATS, *UNIVERSAL_FORMATS, "json", "csv"]),
    help="ud is Universal Dependencies, predicates is a table of verbs and their arguments, "
    "and csv is for --surprisal.  [default: bracket, or else csv]",
)
@click.option("--out", metavar="FILE", help="Write there. The same command resumes a broken run.")
@options.head_rules
@options.query()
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
@options.hardware_and_jobs
@options.grouped(query=Query, inputs=InputOptions, runner=options.runner_of)
def parse(
    file: tuple[str, ...],
    name: str | None,
    out: str | None,
    head_rules: str | None,
    require: tuple[Span, ...],
    forbid: tuple[Span, ...],
    query: Query,
    inputs: InputOptions,
    runner: "Runner",
) -> None:
    """Print a tree for each sentence of some files, or of standard input.

    A PATH is a file, a folder or a glob. With several files, the output names each one.

    If the input has a sentence a line, output lines match input lines. With --k-best, --samples or
    --trace in brackets, each sentence's lines end with a blank line.
    """
    from tqdm import tqdm

    from spanwise.documents import sources
    from spanwise.documents.printing import PrintJob
    from spanwise.documents.resumable import Progress, ResumableOutput, files_of_a_broken_run
    from spanwise.documents.spreadsheets import csv_line
    from spanwise.parsing.collector import collector_relaxed

    name = options.format_of(name, query.surprisal)
    _check_format(name, query)
    options.refuse_head_rules(name, head_rules)
    if inputs.fields is not None and inputs.kind not in TABLE_INPUTS:
        raise click.UsageError("--fields needs --input csv or --input jsonl")
    rules, rule_files = options.read_head_rules(head_rules)
    files = sources.Sources(file, inputs, files_of_a_broken_run(out) if out else ())
    model = runner.source
    output = ResumableOutput(out, [*files.files, *model.paths, *rule_files]) if out else None
    is_typed = options.announce_typing(files.files[0], inputs.kind)
    size = sources.SHARE_CHARACTERS // max(query.trees_per_sentence // _TREES_IN_A_WHOLE_SHARE, 1)
    shares = files.shares(files.opened(), lambda: model.tokenizer, size, is_typed)
    frame = OutputFormat(name).frame
    field_names: tuple[str, ...] = ()
    if name == "predicates":
        from spanwise.documents.universal_output import PREDICATE_COLUMNS

        columns, shares = sources.field_columns(shares, inputs, PREDICATE_COLUMNS)
        frame, field_names = (csv_line([*PREDICATE_COLUMNS, *columns.header]), ""), columns.names
    job = PrintJob(query, inputs.markup, require, forbid, name, rules, field_names)
    progress = Progress()

    def texts(waiting: Iterable[sources.Share]) -> Iterator[list[bytes]]:
        outputs = stack.enter_context(closing(runner.run(job, waiting, progress.count, is_typed)))
        # A progress bar would get in the way of typing, and of trees printed to the terminal.
        hides_bar = is_typed or (sys.stdout.isatty() and not out)
        with tqdm(unit=" sentences", leave=False, disable=True if hides_bar else None) as bar:
            for pieces, count, warnings in outputs:
                progress.add(count, warnings)
                bar.update(count.sentences)
                yield pieces
                end_window()

    with collector_relaxed() as end_window, short_gil_interval(), ExitStack() as stack:
        if output:
            settings = ascii([*map(checksum_of, model.paths), model.max_length, job]).encode()
            output.write(settings, shares, texts, frame, progress)
        else:
            opening, ending = frame
            # The opening waits for the first trees, so that an error in the options comes alone.
            for pieces in texts(shares):
                _print([opening.encode(), *pieces])
                opening = ""
            _print([f"{opening}{ending}".encode()])
    progress.warnings.report()
    if name == "svg" and progress.count.sentences > 1:
        log.warning("each line is an SVG file of its own; --format html gives one page")


def _check_format(name: str, query: Query) -> None:
    """Refuse options whose answers this format has no place for."""
    if name != "json":
        for key in query.options:
            if OPTIONS[key][1].json:
                raise click.UsageError(
                    f"{options.flag_of(key)} needs JSON output; add --format json"
                )
        if query.k_best and query.samples:
            raise click.UsageError("only JSON holds more than one list of trees; add --format json")
    if name in UNIVERSAL_FORMATS and (query.k_best or query.samples):
        raise click.UsageError(f"--format {name} takes only the best tree of each sentence")
    if query.trace and name not in ("bracket", "json"):
        raise click.UsageError("--trace goes with --format bracket or json")


def _print(pieces: list[bytes]) -> None:
    if os.linesep != "\n" or not hasattr(sys.stdout, "buffer"):
        sys.stdout.writelines(map(bytes.decode, pieces))
        sys.stdout.flush()
    else:  # Decoding and encoding again would be much of the parent's work.
        sys.stdout.buffer.writelines(pieces)
        sys.stdout.buffer.flush()
