"""Training on trees that a program holds, in place of files."""

import os
from collections.abc import Iterable, Iterator
from typing import Any

from spanwise.treebanks.brackets import LocatedTree, parse_brackets
from spanwise.trees.converting import as_tree


def take_trees(overrides: dict[str, Any], key: str) -> Iterator[LocatedTree] | None:
    """If a key's value is trees and not paths, return them, and leave the key with no paths."""
    value = overrides.get(key)
    if not isinstance(value, Iterable) or isinstance(value, str):
        return None
    items = overrides[key] = list(value)
    if all(map(_is_path, items)):
        return None
    overrides[key] = []
    # Writing each tree out and reading it back gives it the checks that a file's trees get.
    lines = (str(as_tree(item, f"<{key}>:{number}")) for number, item in enumerate(items, 1))
    return parse_brackets(lines, f"<{key}>")


def _is_path(item: Any) -> bool:
    return isinstance(item, os.PathLike) or (
        isinstance(item, str) and not item.lstrip().startswith("(")
    )
