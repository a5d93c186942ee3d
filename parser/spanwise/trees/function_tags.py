"""Function tags, such as the SBJ of NP-SBJ, which say what role a phrase plays."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from spanwise.trees.labels import base_label
from spanwise.trees.tree import Tree, fold

FunctionTags = tuple[str, ...]  # Those of one phrase, in the order in which they are written.


@lru_cache(maxsize=1 << 14)
def function_tags_of(label: str) -> FunctionTags:
    """Return ("LOC", "PRD") for PP-LOC-PRD-1. An index is no tag, nor is a note after a ";"."""
    suffix = label[len(base_label(label)) :]
    parts = dict.fromkeys(re.split("[-=]", suffix.partition(";")[0]))
    return tuple(part for part in parts if part and not part.isdigit())


@lru_cache(maxsize=1 << 14)
def has_label(label: str, wanted: str) -> bool:
    """Say whether a label is the wanted one, or is that with more function tags in any order."""
    if label == wanted or label.startswith((f"{wanted}-", f"{wanted}=", f"{wanted};")):
        return True
    tags = function_tags_of(wanted)
    is_plain = wanted == "-".join([base_label(label), *tags])
    return bool(tags) and is_plain and set(tags) <= set(function_tags_of(label))


def lacks_function_tags(tree: Tree) -> bool:
    """Say whether a tree has a clause with a subject, and yet no function tag anywhere."""
    phrases = [node for node in tree.subtrees() if not node.is_tag]
    if any(function_tags_of(node.label) for node in phrases):
        return False
    clauses = (node.children for node in phrases if node.label == "S")
    return any(
        {"NP", "VP"} <= {getattr(child, "label", "") for child in children} for children in clauses
    )


def without_function_tags(tree: Tree) -> Tree:
    """Return a copy of a tree whose phrases have their bare labels."""

    def relabeled(node: Tree, children: list[Any]) -> Tree:
        return Tree(node.label if node.is_tag else base_label(node.label), children)

    return fold(tree, relabeled)


def with_function_tags(tree: Tree, tags: Iterable[FunctionTags]) -> Tree:
    """Return a copy of a tree, given the tags to add to each phrase below the root, in preorder."""
    remaining = iter(tags)
    root = Tree(tree.label)
    pending: list[tuple[Tree, Tree]] = [(tree, root)]  # Each node, and its childless copy.
    while pending:
        node, copy = pending.pop()
        if node is not tree:
            present = function_tags_of(node.label)
            added = [tag for tag in next(remaining) if tag not in present]
            copy.label = "-".join([node.label, *added])
        children: list[Any] = list(node.children)
        for place in reversed(range(len(children))):
            child = children[place]
            if isinstance(child, Tree) and not child.is_tag:
                children[place] = Tree(child.label)
                pending.append((child, children[place]))
        copy.children = tuple(children)
    return root
