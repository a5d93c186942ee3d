"""A tree's head words, and the word-to-word dependencies that follow from them."""

import re
from itertools import count
from typing import Any

from spanwise.trees.heads import HeadFinder
from spanwise.trees.tree import Tree, fold


def lexicalize(tree: Tree, heads: HeadFinder) -> tuple[Tree, list[int | None]]:
    """The tree with each phrase's head word in its label, and the word that governs each word."""
    words = tree.leaves()
    governors: list[int | None] = [None] * len(words)

    def combine(node: Tree, below: list[Any]) -> tuple[Tree, int | None]:
        """`below` has each child anew, with its head word's place. An empty phrase has none."""
        pairs = zip(node.children, below, strict=True)
        headed = [(child, place) for child, (_, place) in pairs if place is not None]
        if not headed or node.is_tag:
            return node, headed[0][1] if headed else None
        labels = [child if isinstance(child, str) else child.label for child, _ in headed]
        head = headed[heads.find(node.label, labels)][1]
        for _, place in headed:
            if place != head:
                governors[place] = head
        return Tree(f"{node.label}[{words[head]}]", [child for child, _ in below]), head

    places = count()
    return fold(tree, combine, lambda word: (word, next(places)))[0], governors


def as_conllu(tree: Tree, heads: HeadFinder) -> str:
    """A line for each word. Head rules give no relations, so each is `dep` but the root's."""
    rows = zip(tree.leaves(), tree.tags(), lexicalize(tree, heads)[1], strict=True)
    lines = []
    for number, (word, tag, governor) in enumerate(rows, 1):
        relation = ("0", "root") if governor is None else (str(governor + 1), "dep")
        form = re.sub(r"[\t\r\n]", " ", word)
        lines.append("\t".join([str(number), form, "_", "_", tag, "_", *relation, "_", "_"]) + "\n")
    return "".join(lines)
