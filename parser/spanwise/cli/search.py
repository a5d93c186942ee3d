"""`spanwise search`: print the nodes of a treebank that match a Tregex pattern."""

import json
import os
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import click

from spanwise.cli import options
from spanwise.languages.defaults import DEFAULT_HEADS
from spanwise.support.files.reading import STDIN, find_files, read_lines
from spanwise.treebanks.dialects import Reading

if TYPE_CHECKING:
    from spanwise.treebanks.brackets import LocatedTree
    from spanwise.treebanks.clean import Cleaning
    from spanwise.trees.search.corpus import CorpusSearch
    from spanwise.trees.search.matches import Match
    from spanwise.trees.search.matching import Pattern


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
@options.head_rules
@options.treebank
@options.grouped(reading=Reading, cleaning=options.cleaning_of)
def search(
    text: str | None,
    paths: tuple[str, ...],
    pattern_file: str | None,
    name: str,
    count: bool,
    head_rules: str | None,
    reading: Reading,
    cleaning: "Cleaning",
) -> None:
    """Print each node that matches a Tregex PATTERN, such as 'VP < VBN'.

    A PATH is a file of trees, a folder, a glob, or - for standard input, which is the default.
    The trees are in brackets, or in the JSON that `spanwise parse` prints.
    """
    from spanwise.documents.tree_files import TreeFiles
    from spanwise.treebanks.reading import cleaned
    from spanwise.trees.search.corpus import CorpusSearch
    from spanwise.trees.search.pattern_files import read_pattern_file

    arguments = paths if text is None else (text, *paths)
    for argument in arguments:
        if re.match("--[a-z]", argument):
            raise click.NoSuchOption(argument)
    if pattern_file:
        patterns, paths = read_pattern_file(pattern_file), arguments
    else:
        patterns = {"": _typed_pattern(text)}
    heads = DEFAULT_HEADS.with_overrides(options.read_head_rules(head_rules).rules)
    searcher = CorpusSearch(patterns, heads)
    if not paths and sys.stdin.isatty():
        raise click.UsageError("name the trees to search, or pipe them in")
    files = ((file, read_lines(file, reading.encoding)) for file in find_files(paths or [STDIN]))
    trees = cleaned(TreeFiles(reading).trees_in(files), cleaning)
    if count:
        totals: Counter[str] = Counter()
        for located in trees:
            totals.update(searcher.counts(located.tree, located.place))
        for title in patterns:
            print(f"{totals[title]}\t{title}" if len(patterns) > 1 else totals[title])
    elif name == "csv":
        _print_csv(_records(searcher, trees), patterns)
    elif name == "json":
        for record in _records(searcher, trees):
            print(json.dumps(record, ensure_ascii=False))
    else:
        for located in trees:
            for matches in searcher.matches(located.tree, located.place).values():
                for match in matches:
                    print(_as_text(match, name))
    searcher.report("--keep-function-tags")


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


def _as_text(match: "Match", name: str) -> str:
    if name == "pretty":
        return f"{match.node if isinstance(match.node, str) else match.node.pretty()}\n"
    return " ".join(match.words) if name == "words" else str(match)


def _records(searcher: "CorpusSearch", trees: Iterable["LocatedTree"]) -> Iterator[dict[str, Any]]:
    from spanwise.documents.match_records import match_records

    document, number = None, 0
    for located in trees:
        assert located.source
        own_document, text, offsets = located.source
        number = number + 1 if own_document is document else 1
        document = own_document
        place = document | {"sentence": number, "line": located.line}
        for title, matches in searcher.matches(located.tree, located.place).items():
            for record in match_records(matches, located.tree, text, offsets):
                yield place | ({"pattern": title} if title else {}) | record


def _print_csv(records: Iterable[dict[str, Any]], patterns: dict[str, "Pattern"]) -> None:
    from spanwise.documents.match_records import NODE_COLUMNS, PLACE_COLUMNS, with_named_columns
    from spanwise.documents.spreadsheets import csv_lines

    names = dict.fromkeys(name for pattern in patterns.values() for name in pattern.names)
    columns = [*PLACE_COLUMNS, *([] if "" in patterns else ["pattern"]), *NODE_COLUMNS, "context"]
    if_empty = list(with_named_columns(dict.fromkeys(columns) | {"named": {}}, names))
    rows = (with_named_columns(record, names) for record in records)
    sys.stdout.writelines(csv_lines(rows, if_empty))
