import json
from collections.abc import Callable
from typing import Any

import click

from spanwise.cli import options
from spanwise.trees.tree import Tree


def _tagged(tree: Tree) -> str:
    return " ".join(f"{word}/{tag}" for word, tag in zip(tree.leaves(), tree.tags(), strict=True))


def _json(tree: Tree) -> str:
    record = {"tokens": tree.leaves(), "tags": tree.tags(), "tree": str(tree)}
    return json.dumps(record, ensure_ascii=False)


_FORMATS: dict[str, Callable[[Tree], str]] = {
    "bracket": str,
    "tokens": lambda tree: " ".join(tree.leaves()),
    "tagged": _tagged,
    "json": _json,
}


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option("--format", "style", type=click.Choice(list(_FORMATS)), default="bracket")
@click.option("--keep-traces", is_flag=True, help="Keep empty elements.")
@click.option("--keep-function-tags", is_flag=True, help="Keep NP-SBJ rather than NP.")
@options.skip_broken
@options.encoding
def convert(paths: tuple[str, ...], style: str, **reading: Any) -> None:
    """Print cleaned trees, one a line.

    A PATH is a file, a folder, a glob, or - for standard input.
    """
    from spanwise.trees.treebank import read_trees

    for tree in read_trees(*paths, **reading):
        print(_FORMATS[style](tree))
