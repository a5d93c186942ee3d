import json
from typing import Any

import click

from spanwise.cli import options
from spanwise.cli.chunk import as_chunks
from spanwise.cli.output import TREE_STYLES, OutputFormat
from spanwise.trees.tree import Tree


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option(
    "--format",
    "name",
    type=click.Choice([*TREE_STYLES, "json", "tokens", "tagged", "chunks"]),
    default="bracket",
)
@options.head_rules
@click.option("--keep-traces", is_flag=True, help="Keep empty elements.")
@click.option("--keep-function-tags", is_flag=True, help="Keep NP-SBJ rather than NP.")
@options.skip_broken
@options.encoding
def convert(paths: tuple[str, ...], name: str, head_rules: str | None, **reading: Any) -> None:
    """Print cleaned trees.

    A PATH is a file, a folder, a glob, or - for standard input.
    """
    from spanwise.trees.treebank import read_trees

    style = OutputFormat(name, options.read_head_rules(head_rules))
    print(style.frame[0], end="")
    for tree in read_trees(*paths, **reading):
        print(style.of_trees([tree]) if name in TREE_STYLES else _words(tree, name))
    print(style.frame[1], end="")


def _words(tree: Tree, name: str) -> str:
    if name == "chunks":
        from spanwise.chunks.derive import derive_chunks

        return as_chunks(derive_chunks(tree), "columns")
    if name == "json":
        record = {"tokens": tree.leaves(), "tags": tree.tags(), "tree": str(tree)}
        return json.dumps(record, ensure_ascii=False)
    pairs = zip(tree.leaves(), tree.tags(), strict=True)
    return " ".join(f"{word}/{tag}" if name == "tagged" else word for word, tag in pairs)
