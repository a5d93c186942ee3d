"""`spanwise convert`: print a treebank in another format."""

import json
from typing import Any

import click

from spanwise.cli import options
from spanwise.cli.output import TREE_FORMATS, OutputFormat, format_chunks
from spanwise.trees.tree import Tree


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option(
    "--format",
    "name",
    type=click.Choice([*TREE_FORMATS, "json", "tokens", "tagged", "chunks"]),
    default="bracket",
)
@options.head_rules
@click.option("--keep-traces", is_flag=True, help="Keep empty elements.")
@click.option("--keep-function-tags", is_flag=True, help="Keep NP-SBJ rather than NP.")
@click.option("--keep-whole-tags", is_flag=True, help="Keep a tag such as N-D rather than N.")
@options.dialect
@options.skip_broken
@options.encoding
def convert(paths: tuple[str, ...], name: str, head_rules: str | None, **reading: Any) -> None:
    """Print cleaned trees.

    A PATH is a file, a folder, a glob, or - for standard input.
    """
    from spanwise.trees.treebank import read_trees

    output_format = OutputFormat(name, options.read_head_rules(head_rules).rules)
    opening, closing = output_format.frame
    print(opening, end="")
    for tree in read_trees(*paths, **reading):
        print(output_format.of_trees([tree]) if name in TREE_FORMATS else _as_words(tree, name))
    print(closing, end="")


def _as_words(tree: Tree, name: str) -> str:
    if name == "chunks":
        from spanwise.chunks.derive import derive_chunks

        return format_chunks(derive_chunks(tree), "columns")
    if name == "json":
        record = {"tokens": tree.leaves(), "tags": tree.tags(), "tree": str(tree)}
        return json.dumps(record, ensure_ascii=False)
    pairs = zip(tree.leaves(), tree.tags(), strict=True)
    return " ".join(f"{word}/{tag}" if name == "tagged" else word for word, tag in pairs)
