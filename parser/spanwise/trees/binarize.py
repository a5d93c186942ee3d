"""Reversible binarization with horizontal markovization.

Structure lives in the fields of `Symbol` and never in label strings, so any label is safe.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from spanwise.trees.heads import HeadFinder
from spanwise.trees.tree import Tree, fold

Direction = Literal["left", "right", "head"]


class Symbol(NamedTuple):
    """A grammar state: a treebank label and what the grammar knows about its context.

    A `part` is an unfinished phrase that binarization adds. Its `history` says on which side it
    grows and names the siblings that it remembers.
    """

    label: str
    kind: Literal["tag", "phrase", "part"]
    marks: tuple[str, ...] = ()
    history: tuple[str, ...] = ()


@dataclass(slots=True, eq=False, repr=False)
class SymbolNode:
    """A working copy of a tree node, which state splits annotate in place."""

    symbol: Symbol
    children: list[SymbolNode]
    word: str = ""
    head: int = 0

    def mark(self, mark: str) -> None:
        label, kind, marks, history = self.symbol
        self.symbol = Symbol(label, kind, (*marks, mark), history)

    def preorder(self) -> Iterator[SymbolNode]:
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(node.children[::-1])


def to_symbol_nodes(tree: Tree, heads: HeadFinder) -> SymbolNode:
    """Copy a tree, finding the head child of each phrase."""

    def copy(node: Tree, children: list[SymbolNode]) -> SymbolNode:
        if node.is_tag:
            return SymbolNode(Symbol(node.label, "tag"), [], word=str(node.children[0]))
        head = heads.find(node.label, [child.symbol.label for child in children])
        return SymbolNode(Symbol(node.label, "phrase"), children, head=head)

    return fold(tree, copy)


def binarize(root: SymbolNode, direction: Direction, horizontal: int | None) -> None:
    """Give every node at most two children, in place.

    A phrase grows from its first child ("left"), its last ("right") or its head, which takes its
    right siblings and then its left ones. Each part remembers the last `horizontal` children
    that joined it, or all of them for None.
    """
    for node in list(root.preorder()):
        children = node.children
        if len(children) <= 2:
            continue
        first = {"left": 0, "right": len(children) - 1, "head": node.head}[direction]
        order = [*range(first + 1, len(children)), *range(first - 1, -1, -1)]
        grown, seen = children[first], [children[first].symbol.label]
        for index in order:
            child = children[index]
            seen.append(child.symbol.label)
            side, pair = (">", [grown, child]) if index > first else ("<", [child, grown])
            recent = seen if horizontal is None else seen[max(0, len(seen) - horizontal) :]
            grown = SymbolNode(
                Symbol(node.symbol.label, "part", node.symbol.marks, (side, *recent)), pair
            )
        node.children = grown.children


def unbinarize(
    labels: Sequence[str], ends: Sequence[int], is_tag: Sequence[bool], words: Sequence[str]
) -> Tree:
    """Build the tree from its tags and phrases in preorder; parts are simply left out."""
    built: list[Tree] = []  # Finished subtrees, rightmost first.
    beyond = [0] * (len(words) + 1)  # How many of them lie to the right of each position.
    new = Tree.__new__  # This loop is the parser's largest cost in Python, so it skips __init__.
    for label, end, tag in zip(labels[::-1], ends[::-1], is_tag[::-1], strict=True):
        node = new(Tree)
        node.label = label
        if tag:
            beyond[end] = len(built)
            node.children = (words[end - 1],)
        else:
            first = beyond[end]
            node.children = tuple(built[: first - 1 if first else None : -1])
            del built[first:]
        built.append(node)
    return built[0]
