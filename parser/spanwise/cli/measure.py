"""`spanwise measure`: print a table of the syntactic complexity of documents."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spanwise.cli import options
from spanwise.documents.kinds import TABLE_INPUTS, TREES, InputOptions
from spanwise.treebanks.dialects import Reading

if TYPE_CHECKING:
    from spanwise.jobs.runner import Runner
    from spanwise.measures.rows import Part

_DECIMALS = 4
_SENTENCES_IN_A_WINDOW = 3000  # Roughly.


@click.command()
@click.argument("paths", metavar="[PATH]...", nargs=-1)
@options.model
@options.ensemble
@options.encoder
@options.trust_code
@options.input_kind([*TABLE_INPUTS, TREES], "Or a table, with --column. Or trees.")
@options.tables
@click.option(
    "--pattern-file", metavar="FILE", help="Add a column for each of its Tregex patterns."
)
@click.option("--function-tags", is_flag=True, help="Let those patterns see roles, as in NP-SBJ.")
@click.option("--matches", metavar="COLUMN", help="List what that column counts, such as DC.")
@click.option("--out", metavar="FILE", help="Write there, once all is measured.")
@options.max_length
@options.dialect
@options.skip_broken
@options.encoding
@options.hardware_and_jobs
@options.grouped(inputs=InputOptions, reading=Reading, runner=options.runner_of)
def measure(
    paths: tuple[str, ...],
    pattern_file: str | None,
    function_tags: bool,
    matches: str | None,
    out: str | None,
    inputs: InputOptions,
    reading: Reading,
    runner: "Runner",
) -> None:
    """Print CSV with the measures of the L2 Syntactic Complexity Analyzer, for each document.

    A PATH is a file, a folder or a glob, of text or of trees. A document is a file, or a row of a
    table.
    """
    from spanwise.documents.match_records import NODE_COLUMNS, with_named_columns
    from spanwise.documents.sources import Sources
    from spanwise.documents.spreadsheets import csv_lines
    from spanwise.measures.files import DocumentFiles
    from spanwise.measures.rows import COLUMNS, Measurer
    from spanwise.parsing.collector import collector_relaxed
    from spanwise.support.files.output import OutputFile
    from spanwise.support.threads import short_gil_interval
    from spanwise.trees.search.pattern_files import read_pattern_file

    if not paths and sys.stdin.isatty():
        raise click.UsageError("name the documents to measure, or pipe them in")
    pattern_files = [pattern_file] if pattern_file else []
    measurer = Measurer(read_pattern_file(*pattern_files) if pattern_files else {}, matches)
    sources = Sources(paths, inputs, [Path(out).resolve()] if out else ())
    output = (
        OutputFile(out, [*sources.files, *pattern_files, *runner.source.paths]) if out else None
    )
    files = DocumentFiles(sources, measurer, reading, function_tags)
    measured = files.parts(runner.run, lambda: runner.source.tokenizer)
    with collector_relaxed() as end_window, short_gil_interval(), closing(measured):
        parts = _with_progress(measured, end_window, is_shown=bool(out) or not sys.stdout.isatty())
        if matches:
            names = measurer.patterns[matches].names if matches in measurer.patterns else []
            records = (with_named_columns(record, names) for record in measurer.matches(parts))
            lines = csv_lines(records, ["file", "sentence", *NODE_COLUMNS, "context"])
        else:
            rows = map(_rounded, measurer.rows(parts, "--function-tags"))
            lines = csv_lines(rows, ["file", "row", *COLUMNS, *measurer.patterns])
        if output:
            with output.locked():
                output.write("".join(lines).encode())
        else:
            for line in lines:
                print(line, end="", flush=not matches)


def _with_progress(
    parts: Iterable["Part"], end_window: Callable[[], None], is_shown: bool
) -> Iterator["Part"]:
    """Count the sentences as they are measured. Rows on a terminal are progress enough."""
    from tqdm import tqdm

    in_window = 0
    with tqdm(unit=" sentences", leave=False, disable=None if is_shown else True) as bar:
        for part in parts:
            bar.update(part.totals["S"])
            in_window += part.totals["S"]
            if in_window >= _SENTENCES_IN_A_WINDOW:
                end_window()
                in_window = 0
            yield part


def _rounded(row: dict[str, Any]) -> dict[str, Any]:
    return {key: round(v, _DECIMALS) if isinstance(v, float) else v for key, v in row.items()}
