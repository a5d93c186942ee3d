"""A tree's head words, and the word-to-word dependencies that follow from them."""

import re
from itertools import count
from typing import Any

from spanwise.trees.heads import HeadFinder
from spanwise.trees.tree import Tree, fold


def lexicalize(tree: Tree, heads: HeadFinder) -> tuple[Tree, list[int | None]]:
    """Find the head word of every phrase.

    Returns:
        The tree with each phrase's head word added to its label, and for each word the position of
        the word that it depends on. The head of the whole tree depends on None.
    """
    words = tree.leaves()
    governors: list[int | None] = [None] * len(words)
    positions = count()

    def number_word(word: str) -> tuple[str, int]:
        return word, next(positions)

    def add_head(node: Tree, below: list[Any]) -> tuple[Tree, int | None]:
        """Return the new node and its head word's position. `below` has those of its children."""
        # A phrase with no words has no head, and cannot be the head of its parent.
        with_head = [
            (child, position)
            for child, (_, position) in zip(node.children, below, strict=True)
            if position is not None
        ]
        if not with_head:
            return node, None
        if node.is_tag:
            return node, with_head[0][1]
        labels = [child if isinstance(child, str) else child.label for child, _ in with_head]
        _, head = with_head[heads.find(node.label, labels)]
        for _, position in with_head:
            if position != head:
                governors[position] = head
        return Tree(f"{node.label}[{words[head]}]", [child for child, _ in below]), head

    lexicalized, _ = fold(tree, add_head, number_word)
    return lexicalized, governors


def as_conllu(tree: Tree, heads: HeadFinder) -> str:
    """Write a tree's dependencies in the CoNLL-U format.

    Head rules do not name relations, so every relation is `dep`, apart from `root`.
    """
    rows = zip(tree.leaves(), tree.tags(), lexicalize(tree, heads)[1], strict=True)
    lines = []
    for number, (word, tag, governor) in enumerate(rows, 1):
        relation = ("0", "root") if governor is None else (str(governor + 1), "dep")
        form = re.sub(r"[\t\r\n]", " ", word)
        lines.append("\t".join([str(number), form, "_", "_", tag, "_", *relation, "_", "_"]) + "\n")
    return "".join(lines)
