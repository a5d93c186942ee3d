"""`spanwise search`: print the nodes of trees, or of parsed text, that match a Tregex pattern."""

import json
import os
import re
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from typing import TYPE_CHECKING, Any

import click

from spanwise.cli import options
from spanwise.documents.kinds import TABLE_INPUTS, TREES, InputOptions
from spanwise.support.files.reading import peek
from spanwise.treebanks.dialects import Reading

if TYPE_CHECKING:
    from spanwise.jobs.runner import Runner
    from spanwise.treebanks.clean import Cleaning
    from spanwise.trees.search.matching import Pattern

_ROWS_THAT_SETTLE_COLUMNS = 200


# Unknown options are let through, since a pattern such as -NONE- looks like one.
@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("text", metavar="PATTERN", required=False)
@click.argument("paths", metavar="[PATH]...", nargs=-1)
@click.option(
    "--pattern-file", metavar="FILE", help="Read patterns from there, and give no PATTERN."
)
@click.option(
    "--format",
    "name",
    type=click.Choice(["bracket", "pretty", "words", "json", "csv"]),
    default="bracket",
    help="JSON and CSV also give the file, the sentence, the span and the named nodes.",
)
@click.option("--count", is_flag=True, help="Print only the number of matches.")
@click.option("--heads", is_flag=True, help="Add each node's head word, with its lemma and tag.")
@click.option(
    "--context", is_flag=True, help="Add the text on the left and the right of each node."
)
@click.option("--function-tags", is_flag=True, help="Let the pattern see roles, as in NP-SBJ.")
@options.head_rules
@options.input_kind([*TABLE_INPUTS, TREES], "Or a table, with --column. Or trees.")
@options.tables
@options.fields
@options.treebank
@options.model
@options.ensemble
@options.encoder
@options.trust_code
@options.max_length
@options.hardware_and_jobs
@options.grouped(
    inputs=InputOptions, reading=Reading, cleaning=options.cleaning_of, runner=options.runner_of
)
def search(
    text: str | None,
    paths: tuple[str, ...],
    pattern_file: str | None,
    name: str,
    count: bool,
    heads: bool,
    context: bool,
    function_tags: bool,
    head_rules: str | None,
    inputs: InputOptions,
    reading: Reading,
    cleaning: "Cleaning",
    runner: "Runner",
) -> None:
    """Print each node that matches a Tregex PATTERN, such as 'VP < VBN'.

    A PATH is a file, a folder, a glob, or - for standard input, which is the default. A file has
    trees, in brackets or in the JSON that `spanwise parse` prints, or else text, which is parsed.
    """
    from spanwise.documents.match_records import extra_columns
    from spanwise.documents.searching import FileSearch, Question, records_of
    from spanwise.documents.sources import Sources
    from spanwise.support.threads import short_gil_interval
    from spanwise.trees.search.pattern_files import read_pattern_file

    arguments = paths if text is None else (text, *paths)
    for argument in arguments:
        if re.match("--[a-z]", argument):
            raise click.NoSuchOption(argument)
    if pattern_file:
        patterns, paths = read_pattern_file(pattern_file), arguments
    else:
        patterns = {"": _typed_pattern(text)}
    gives_records = name in ("json", "csv") and not count
    if (heads or context) and not gives_records:
        raise click.UsageError("--heads and --context need --format csv or --format json")
    if not paths and sys.stdin.isatty():
        raise click.UsageError("name the trees or the texts to search, or pipe them in")
    answer: Any = "count" if count else "records" if gives_records else name
    rules = options.read_head_rules(head_rules).rules
    question = Question(patterns, answer, rules, heads, context)
    if function_tags:
        cleaning = cleaning.model_copy(update={"keep_function_tags": True})
    files = FileSearch(Sources(paths, inputs), question, reading, cleaning, runner)
    with short_gil_interval(), closing(files.sentences()) as sentences:
        if count:
            totals: Counter[str] = Counter()
            for sentence in sentences:
                totals.update(sentence.answers)
            for title in patterns:
                print(f"{totals[title]}\t{title}" if len(patterns) > 1 else totals[title])
        elif name == "csv":
            _print_csv(records_of(sentences), patterns, extra_columns(heads, context))
        elif name == "json":
            for record in records_of(sentences):
                print(json.dumps(record, ensure_ascii=False))
        else:
            for sentence in sentences:
                for texts in sentence.answers.values():
                    sys.stdout.writelines(f"{match}\n" for match in texts)


def _typed_pattern(text: str | None) -> "Pattern":
    from spanwise.trees.search.matching import Pattern

    if text is None:
        raise click.UsageError("give a PATTERN, or --pattern-file FILE")
    # A file's name would be read as a pattern, in which . means "comes just before".
    if ("." in text or "/" in text) and os.path.isfile(text):  # noqa: PTH113 - Path may raise
        raise click.UsageError(
            f"{text} is a file, where a pattern should be; if it holds patterns, "
            f"write --pattern-file {text}"
        )
    return Pattern(text)


def _print_csv(
    all_records: Iterator[dict[str, Any]], patterns: dict[str, "Pattern"], extras: list[str]
) -> None:
    """Print a row for each match. The fields of a table's row come last."""
    from spanwise.documents.fields import FieldColumns, field_cells
    from spanwise.documents.match_records import NODE_COLUMNS, PLACE_COLUMNS, with_named_columns
    from spanwise.documents.spreadsheets import csv_lines

    names = dict.fromkeys(name for pattern in patterns.values() for name in pattern.names)

    def flat(record: dict[str, Any]) -> dict[str, Any]:
        own = {key: value for key, value in record.items() if key != "fields"}
        return with_named_columns(own, names, extras)

    title = [] if "" in patterns else ["pattern"]
    no_match = dict.fromkeys([*PLACE_COLUMNS, *title, *NODE_COLUMNS, *extras, "context"])
    first, records = peek(all_records, 1, lambda _: 1)
    if first and "fields" in first[0]:
        first, records = peek(records, _ROWS_THAT_SETTLE_COLUMNS, lambda _: 1)
    own_columns = list(flat(first[0] if first else no_match | {"named": {}}))
    columns = FieldColumns((record.get("fields", {}) for record in first), own_columns)

    def row_of(record: dict[str, Any]) -> dict[str, Any]:
        fields = record.get("fields", {})
        columns.check(fields, f"{record['file']}: row {record.get('row')}")
        cells = field_cells(fields, columns.names)
        return flat(record) | dict(zip(columns.header, cells, strict=True))

    sys.stdout.writelines(csv_lines(map(row_of, records), own_columns))
