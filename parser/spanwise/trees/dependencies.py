"""A tree's head words, and the word-to-word dependencies that follow from them."""

import re
from collections.abc import Sequence
from itertools import count
from typing import Any, NamedTuple

from spanwise.trees.function_tags import function_tags_of
from spanwise.trees.heads import HeadFinder
from spanwise.trees.tree import Tree, fold

_HYPHENS = ("-", "\u2010", "\u2011")
_HYPHEN_TAG = "HYPH"


def whole_word(
    words: Sequence[str],
    tags: Sequence[str],
    offsets: Sequence[Sequence[int]] | None,
    position: int,
    within: tuple[int, int],
) -> tuple[int, int]:
    """Find the tokens of the hyphenated word that a token is part of, such as "check-in".

    They stay `within` a span. A hyphen joins its neighbours if no space was typed beside it, or,
    where that is not known, if it has a hyphen's tag.
    """

    def joins(hyphen: int) -> bool:
        if not within[0] < hyphen < within[1] - 1 or words[hyphen] not in _HYPHENS:
            return False
        if not offsets:
            return tags[hyphen] == _HYPHEN_TAG
        return offsets[hyphen + 1][0] - offsets[hyphen - 1][1] == 1

    start, end = position, position + 1
    while joins(start - 1):
        start -= 2
    while joins(end):
        end += 2
    return start, end


def head_position(tree: Tree, heads: HeadFinder) -> int:
    """Return the position of a tree's head among its words."""
    position = 0
    node: Tree | str = tree
    while isinstance(node, Tree):
        labels = [child if isinstance(child, str) else child.label for child in node.children]
        *before, node = node.children[: heads.find(node.label, labels) + 1]
        position += sum(1 if isinstance(child, str) else len(child.leaves()) for child in before)
    return position


class Lexicalized(NamedTuple):
    """A tree with its heads."""

    tree: Tree  # Each phrase has its head word added to its label.
    governors: list[int | None]  # The word that each word depends on. The tree's head has None.
    headed: list[list[str]]  # The labels of the phrases that each word heads, innermost first.


def lexicalize(tree: Tree, heads: HeadFinder) -> Lexicalized:
    """Find the head word of every phrase."""
    words, tags = tree.leaves(), tree.tags()
    spans = [(position, position + 1) for position in range(len(words))]  # Of what each heads.
    governors: list[int | None] = [None] * len(words)
    headed: list[list[str]] = [[] for _ in words]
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
        headed[head].append(node.label)
        spans[head] = spans[with_head[0][1]][0], spans[with_head[-1][1]][1]
        head_word = "".join(words[slice(*whole_word(words, tags, None, head, spans[head]))])
        return Tree(f"{node.label}[{head_word}]", [child for child, _ in below]), head

    lexicalized, _ = fold(tree, add_head, number_word)
    return Lexicalized(lexicalized, governors, headed)


def as_conllu(tree: Tree, heads: HeadFinder, function_tags: bool = False) -> str:
    """Write a tree's dependencies in the CoNLL-U format.

    Head rules do not name relations, so every relation is `dep`, apart from `root`. With
    `function_tags`, a word's last column lists the tagged phrases that it heads, as Role=NP-SBJ.
    """
    _, governors, headed = lexicalize(tree, heads)
    rows = zip(tree.leaves(), tree.tags(), governors, headed, strict=True)
    lines = []
    for number, (word, tag, governor, labels) in enumerate(rows, 1):
        relation = ("0", "root") if governor is None else (str(governor + 1), "dep")
        form = re.sub(r"[\t\r\n]", " ", word)
        roles = ",".join(filter(function_tags_of, labels)) if function_tags else ""
        columns = [str(number), form, "_", "_", tag, "_", *relation, "_"]
        lines.append("\t".join([*columns, f"Role={roles}" if roles else "_"]) + "\n")
    return "".join(lines)
