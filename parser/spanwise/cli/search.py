"""`spanwise search`: print the nodes of a treebank that match a Tregex pattern."""

import csv
import json
import re
import sys
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import TYPE_CHECKING, Any

import click

from spanwise.cli import options
from spanwise.support.files import STDIN
from spanwise.trees.heads import HeadFinder

if TYPE_CHECKING:
    from spanwise.trees.brackets import LocatedTree
    from spanwise.trees.search.matching import Match, Pattern

_PLACE_COLUMNS = ("file", "sentence", "line")
_NODE_COLUMNS = ("start", "end", "label", "words", "tree")
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r]")


# Unknown options are let through, since a pattern such as -NONE- looks like one.
@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("text", metavar="PATTERN")
@click.argument("paths", metavar="[PATH]...", nargs=-1)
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
def search(text: str, paths: tuple[str, ...], name: str, count: bool, **given: Any) -> None:
    """Print each node that matches a Tregex PATTERN, such as 'VP < VBN'.

    A PATH is a file of trees, a folder, a glob, or - for standard input, which is the default.
    """
    from spanwise.trees.clean import Cleaning
    from spanwise.trees.search.matching import Pattern
    from spanwise.trees.treebank import cleaned, read_raw

    for argument in (text, *paths):
        if re.match("--[a-z]", argument):
            raise click.NoSuchOption(argument)
    pattern = Pattern(text)
    heads = HeadFinder(options.read_head_rules(given["head_rules"]).rules)
    cleaning = Cleaning(**{key: value for key, value in given.items() if key.startswith("keep_")})
    if not paths and sys.stdin.isatty():
        raise click.UsageError("name the trees to search, or pipe them in")
    trees = cleaned(read_raw(paths or [STDIN], options.reading_of(given)), cleaning)
    if count:
        print(sum(pattern.count(located.tree, heads) for located in trees))
    elif name == "csv":
        _print_csv(_records(pattern, trees, heads), pattern.names)
    elif name == "json":
        for record in _records(pattern, trees, heads):
            print(json.dumps(record, ensure_ascii=False))
    else:
        for located in trees:
            for match in pattern.matches(located.tree, heads):
                print(_as_text(match, name))


def _as_text(match: "Match", name: str) -> str:
    if name == "pretty":
        return f"{match.node if isinstance(match.node, str) else match.node.pretty()}\n"
    return " ".join(match.words) if name == "words" else str(match)


def _records(
    pattern: "Pattern", trees: Iterable["LocatedTree"], heads: HeadFinder
) -> Iterator[dict[str, Any]]:
    for file, own_trees in groupby(trees, lambda located: located.file):
        for number, located in enumerate(own_trees, 1):
            matches = pattern.matches(located.tree, heads)
            context = " ".join(located.tree.leaves()) if matches else ""
            place = dict(zip(_PLACE_COLUMNS, (file, number, located.line), strict=True))
            for match in matches:
                named = {name: _node_record(node) for name, node in match.named.items()}
                yield place | _node_record(match) | {"context": context, "named": named}


def _node_record(match: "Match") -> dict[str, Any]:
    values = (match.start, match.end, match.label, " ".join(match.words), str(match))
    return dict(zip(_NODE_COLUMNS, values, strict=True))


def _print_csv(records: Iterable[dict[str, Any]], names: list[str]) -> None:
    columns = [*_PLACE_COLUMNS, *_NODE_COLUMNS, "context"]
    of_names = [(name, column) for name in names for column in _NODE_COLUMNS]
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow([*columns, *(f"{name}.{column}" for name, column in of_names)])
    for record in records:
        cells = [record[column] for column in columns]
        cells += [record["named"].get(name, {}).get(column, "") for name, column in of_names]
        writer.writerow(map(_as_text_cell, cells))


def _as_text_cell(cell: str | int) -> str | int:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
