"""Reversible binarization with horizontal markovization.

A symbol keeps its context in separate fields and never in its label, so any label is safe.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple, cast

from spanwise.trees.heads import HeadFinder
from spanwise.trees.tree import Tree, fold

Direction = Literal["left", "right", "head"]


class Symbol(NamedTuple):
    """A symbol of a grammar: a treebank label, and what the grammar knows of its context.

    Attributes:
        label: The label in the treebank.
        kind: A part-of-speech "tag", a "phrase", or a "part". A part is an intermediate symbol that
            binarization adds for an unfinished phrase.
        marks: The annotations that state splits have added, such as the parent's label.
        history: For a part, "<" or ">" for the side on which it last grew, and then the labels of
            the children that it remembers.
    """

    label: str
    kind: Literal["tag", "phrase", "part"]
    marks: tuple[str, ...] = ()
    history: tuple[str, ...] = ()


@dataclass(slots=True, eq=False, repr=False)
class SymbolNode:
    """A working copy of a tree's node, which state splits and binarization change in place."""

    symbol: Symbol
    children: list[SymbolNode]
    word: str = ""  # Only a tag has one.
    head: int = 0  # The index of the head child.

    def mark(self, mark: str) -> None:
        """Add an annotation to this node's symbol."""
        label, kind, marks, history = self.symbol
        self.symbol = Symbol(label, kind, (*marks, mark), history)

    def preorder(self) -> Iterator[SymbolNode]:
        """Yield this node and all below it, parents first and from left to right."""
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(node.children[::-1])


def to_symbol_nodes(tree: Tree, heads: HeadFinder) -> SymbolNode:
    """Make a working copy of a tree, and find the head child of each phrase."""

    def copy(node: Tree, children: list[SymbolNode]) -> SymbolNode:
        if node.is_tag:
            return SymbolNode(Symbol(node.label, "tag"), [], word=str(node.children[0]))
        head = heads.find(node.label, [child.symbol.label for child in children])
        return SymbolNode(Symbol(node.label, "phrase"), children, head=head)

    return fold(tree, copy)


def binarize(root: SymbolNode, direction: Direction, horizontal: int | None) -> None:
    """Give every node at most two children, in place.

    Args:
        root: The tree to change.
        direction: The child from which a phrase grows: its first ("left"), its last ("right") or
            its "head". A head takes its right siblings and then its left ones.
        horizontal: How many of the children that joined it last a part remembers. None is all.
    """
    for node in list(root.preorder()):
        children = node.children
        if len(children) <= 2:
            continue
        first = {"left": 0, "right": len(children) - 1, "head": node.head}[direction]
        rightward = range(first + 1, len(children))
        leftward = range(first - 1, -1, -1)
        part = children[first]
        joined = [part.symbol.label]
        for index in (*rightward, *leftward):
            child = children[index]
            joined.append(child.symbol.label)
            side, pair = (">", [part, child]) if index > first else ("<", [child, part])
            forgotten = 0 if horizontal is None else max(0, len(joined) - horizontal)
            history = (side, *joined[forgotten:])
            part = SymbolNode(Symbol(node.symbol.label, "part", node.symbol.marks, history), pair)
        node.children = part.children


def binarized(tree: Tree, direction: Direction, horizontal: int, heads: HeadFinder) -> Tree:
    """Return a binarized copy to show. A part of an NP is @NP, or with its history @NP>DT_JJ."""

    def copy_word(word: str) -> SymbolNode:
        # A written grammar's tree may have a word with no tag, beside other children.
        return SymbolNode(Symbol(word, "tag"), [], word)

    def copy(node: Tree, children: list[SymbolNode]) -> SymbolNode:
        head = heads.find(node.label, [child.symbol.label for child in children]) if children else 0
        return SymbolNode(Symbol(node.label, "phrase"), children, head=head)

    root = fold(tree, copy, copy_word)
    binarize(root, direction, horizontal)
    built: dict[SymbolNode, Tree | str] = {}
    for node in reversed(list(root.preorder())):
        label, kind, _, history = node.symbol
        if kind == "part":
            side, *remembered = history
            label = f"@{label}{side}{'_'.join(remembered)}" if remembered else f"@{label}"
        children = [built.pop(child) for child in node.children]
        built[node] = node.word if kind == "tag" else Tree(label, children)
    return cast(Tree, built[root])


def _is_part(node: Tree | str) -> bool:
    """Say whether a node looks like one that `binarized` adds."""
    return isinstance(node, Tree) and node.label.startswith("@") and len(node.children) == 2


def without_parts(tree: Tree) -> Tree:
    """Undo `binarized`, in time that is linear in the tree's size."""
    root = Tree(tree.label)
    unfilled = [(tree, root)]  # Each node, and its childless copy.
    while unfilled:
        node, copy = unfilled.pop()
        children: list[Tree | str] = []
        pending = list(reversed(node.children))
        while pending:
            child = pending.pop()
            if isinstance(child, str):
                children.append(child)
            elif _is_part(child):
                pending += reversed(child.children)
            else:
                unfilled.append((child, Tree(child.label)))
                children.append(unfilled[-1][1])
        copy.children = tuple(children)
    return root
