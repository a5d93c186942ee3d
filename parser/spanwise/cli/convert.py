"""`spanwise convert`: print a treebank in another format."""

import json
from collections.abc import Iterable
from itertools import count, groupby
from typing import TYPE_CHECKING

import click

from spanwise.cli import options
from spanwise.documents.formats import TREE_FORMATS, OutputFormat, format_chunks
from spanwise.languages.defaults import DEFAULT_HEADS
from spanwise.support.files.reading import peek
from spanwise.treebanks.dialects import Reading
from spanwise.trees.tree import UNKNOWN_TAG, Tree

if TYPE_CHECKING:
    from spanwise.treebanks.brackets import LocatedTree
    from spanwise.treebanks.clean import Cleaning
    from spanwise.trees.binarize import Direction

_TREES_TO_JUDGE = 100


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option(
    "--format",
    "name",
    type=click.Choice([*TREE_FORMATS, "ud", "json", "tokens", "tagged", "chunks"]),
    default="bracket",
)
@options.head_rules
@click.option(
    "--binarize",
    type=click.Choice(["left", "right", "head"]),
    help="Give each phrase two children at most, growing it from its first, last or head child.",
)
@click.option(
    "--horizontal",
    type=click.IntRange(min=0),
    metavar="N",
    help="With --binarize, each new node's label names the last N children.  [default: 0]",
)
@options.treebank
@options.grouped(reading=Reading, cleaning=options.cleaning_of)
def convert(
    paths: tuple[str, ...],
    name: str,
    head_rules: str | None,
    binarize: "Direction | None",
    horizontal: int | None,
    reading: Reading,
    cleaning: "Cleaning",
) -> None:
    """Print cleaned trees.

    A PATH is a file, a folder, a glob, or - for standard input.
    """
    from spanwise.treebanks.reading import cleaned, read_raw
    from spanwise.trees.binarize import binarized

    if horizontal is not None and not binarize:
        raise click.UsageError("--horizontal needs --binarize")
    if binarize and name in ("heads", "conllu", "ud", "chunks"):
        raise click.UsageError(f"--format {name} needs whole phrases; leave out --binarize")
    if name == "ud":
        options.refuse_head_rules(name, head_rules)
        if cleaning.keep_traces:
            raise click.UsageError("--format ud has no empty elements; leave out --keep-traces")
        _print_ud(cleaned(read_raw(paths, reading), cleaning, function_tags=True))
        return
    heads = DEFAULT_HEADS.with_overrides(options.read_head_rules(head_rules).rules)
    output_format = OutputFormat(name, heads)
    opening, closing = output_format.frame
    print(opening, end="")
    for tree, *_ in cleaned(read_raw(paths, reading), cleaning):
        if binarize:
            tree = binarized(tree, binarize, horizontal or 0, heads)
        print(output_format.of_trees([tree]) if name in TREE_FORMATS else _as_words(tree, name))
    print(closing, end="")


def _print_ud(all_trees: Iterable["LocatedTree"]) -> None:
    """Print Universal Dependencies, unless the tags of a file's first trees are not English's."""
    from spanwise.documents.universal_output import tree_as_ud
    from spanwise.languages.table import name_by_tags, universal_rules

    numbers = count(1)
    for file, of_file in groupby(all_trees, lambda located: located.file):
        first, trees = peek((located.tree for located in of_file), _TREES_TO_JUDGE, lambda _: 1)
        tags = [tag for tree in first for tag in tree.tags() if tag != UNKNOWN_TAG]
        rules = universal_rules(name_by_tags(None, tags), file)
        for tree in trees:
            print(tree_as_ud(tree, next(numbers), rules))


def _as_words(tree: Tree, name: str) -> str:
    if name == "chunks":
        from spanwise.chunks.derive import derive_chunks

        return format_chunks(derive_chunks(tree), "columns")
    if name == "json":
        record = {"tokens": tree.leaves(), "tags": tree.tags(), "tree": str(tree)}
        return json.dumps(record, ensure_ascii=False)
    pairs = zip(tree.leaves(), tree.tags(), strict=True)
    return " ".join(f"{word}/{tag}" if name == "tagged" else word for word, tag in pairs)
