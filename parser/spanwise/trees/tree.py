"""The tree type. Nothing here recurses, so depth is no limit."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from importlib import import_module
from typing import Any, Literal, NamedTuple, TypeVar, cast

from spanwise.errors import SpanwiseError

ROOT = "TOP"
BLANKS = " \t\n\r\f\v"

_ESCAPES = str.maketrans({"(": "-LRB-", ")": "-RRB-"} | dict.fromkeys(BLANKS, "\u00a0"))
_NEEDS_ESCAPE = re.compile(f"[(){BLANKS}]")

Value = TypeVar("Value")
HeadRules = Mapping[str, Sequence[str]]


def escape(text: str) -> str:
    """A word or label as bracket notation can hold it."""
    return text.translate(_ESCAPES) if _NEEDS_ESCAPE.search(text) else text


class Tree:
    """A label over a tuple of subtrees and words. Transforms return new trees."""

    __slots__ = ("children", "label")

    def __init__(self, label: str, children: Iterable[Tree | str] = ()) -> None:
        self.label = label
        self.children = tuple(children)

    @property
    def is_tag(self) -> bool:
        """Whether this node is a part-of-speech tag over one word."""
        return len(self.children) == 1 and isinstance(self.children[0], str)

    def subtrees(self) -> Iterator[Tree]:
        """Every node, parents first and left to right."""
        return (item for item in _events(self) if isinstance(item, Tree))

    def leaves(self) -> list[str]:
        """The words, in order."""
        return [item for item in _events(self) if isinstance(item, str)]

    def tags(self) -> list[str]:
        """The label directly above each word."""
        tags: list[str] = []
        labels: list[str] = []
        for item in _events(self):
            if item is None:
                labels.pop()
            elif isinstance(item, str):
                tags.append(labels[-1])
            else:
                labels.append(item.label)
        return tags

    def spans(self) -> list[tuple[str, int, int]]:
        """(label, start, end) of each node above the tags, parents first; `end` is exclusive."""
        nodes: list[tuple[Tree, int]] = []
        ends: dict[int, int] = {}
        unclosed: list[int] = []
        position = 0
        for item in _events(self):
            if item is None:
                ends[unclosed.pop()] = position
            elif isinstance(item, str):
                position += 1
            else:
                unclosed.append(len(nodes))
                nodes.append((item, position))
        return [
            (node.label, start, ends[index])
            for index, (node, start) in enumerate(nodes)
            if not node.is_tag
        ]

    def productions(self) -> list[tuple[str, tuple[str, ...]]]:
        """(label, the children's labels or words) of each node, parents first."""
        return [
            (node.label, tuple(c if isinstance(c, str) else c.label for c in node.children))
            for node in self.subtrees()
        ]

    def derivation(self, order: Literal["leftmost", "rightmost"] = "leftmost") -> list[list[str]]:
        """The sentential forms from the root's label to the words, one rewriting apart."""
        if order not in ("leftmost", "rightmost"):
            raise SpanwiseError(f"a derivation is leftmost or rightmost, not {order!r}")
        step, forms = 1 if order == "leftmost" else -1, [[self.label]]
        words: list[str] = []
        pending: list[Tree | str] = [self]
        while pending:
            if isinstance(item := pending.pop(), str):
                words.append(item)
                continue
            pending += item.children[::-step]
            rest = (each if isinstance(each, str) else each.label for each in reversed(pending))
            forms.append([*words, *rest][::step])
        return forms

    def with_heads(self, head_rules: HeadRules | None = None) -> Tree:
        """Each phrase's label followed by its head word, as in NP[dog].

        `head_rules` replace the Penn rules of the labels that they name.
        """
        return self._lexicalized(head_rules)[0]

    def dependencies(self, head_rules: HeadRules | None = None) -> list[int | None]:
        """For each word, the index of the word that it depends on; None for the root's head."""
        return self._lexicalized(head_rules)[1]

    def _lexicalized(self, head_rules: HeadRules | None) -> tuple[Tree, list[int | None]]:
        from spanwise.trees.dependencies import lexicalize
        from spanwise.trees.heads import HeadFinder

        return lexicalize(self, HeadFinder(head_rules))

    def pretty(self) -> str:
        """A drawing for a terminal."""
        return import_module("spanwise.trees.drawing").as_text(self)

    def svg(self) -> str:
        """A drawing as an SVG document. Jupyter shows it for a tree."""
        return import_module("spanwise.trees.drawing").as_svg(self)

    def latex(self) -> str:
        """A drawing for LaTeX's package `forest`."""
        return import_module("spanwise.trees.drawing").as_latex(self)

    def _repr_svg_(self) -> str:
        return self.svg()

    def to_nltk(self) -> Any:
        """As an `nltk.Tree`."""
        import nltk

        return fold(self, lambda node, children: nltk.Tree(node.label, children))

    @staticmethod
    def from_nltk(tree: Any) -> Tree:
        """From an `nltk.Tree`. A leaf that is a (word, tag) pair becomes a tag over its word."""
        if not hasattr(tree, "label"):
            raise SpanwiseError(f"expected an nltk.Tree, not {type(tree).__name__}")
        items: list[str | tuple[str, int]] = []
        pending = [tree]
        while pending:
            if hasattr(item := pending.pop(), "label"):
                items.append((str(item.label()), len(item)))
                pending.extend(reversed(item))
            else:
                is_pair = isinstance(item, tuple) and len(item) == 2
                items += [(str(item[1]), 1), str(item[0])] if is_pair else [str(item)]
        return cast(Tree, _unflatten(tuple(items)))

    def __str__(self) -> str:
        parts = [
            ")" if item is None
            else f" {escape(item)}" if isinstance(item, str)
            else f" ({escape(item.label)}"
            for item in _events(self)
        ]  # fmt: skip
        return "".join(parts)[1:]

    def __repr__(self) -> str:
        return f"<Tree {self}>"

    def __eq__(self, other: object) -> bool:
        return _flatten(self) == _flatten(other) if isinstance(other, Tree) else NotImplemented

    def __hash__(self) -> int:
        return hash(_flatten(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unflatten, (_flatten(self),)


class Scored(NamedTuple):
    tree: Tree
    score: float


def fold(
    tree: Tree, combine: Callable[[Tree, list[Any]], Value], of_word: Callable[[str], Any] = str
) -> Value:
    """Compute bottom-up, from the left: `combine` gets a node and its children's values."""
    nodes: list[Tree] = []
    values: list[list[Any]] = [[]]
    for item in _events(tree):
        if item is None:
            children = values.pop()
            values[-1].append(combine(nodes.pop(), children))
        elif isinstance(item, str):
            values[-1].append(of_word(item))
        else:
            nodes.append(item)
            values.append([])
    result: Value = values[0][0]
    return result


def with_words(tree: Tree, words: Iterable[str]) -> Tree:
    """The same tree over other words."""
    given = iter(words)
    return fold(tree, lambda node, children: Tree(node.label, children), lambda _: next(given))


def _events(tree: Tree) -> Iterator[Tree | str | None]:
    """The tree as it is written: a node where it opens, its words, and None where it closes."""
    pending: list[Tree | str | None] = [tree]
    while pending:
        item = pending.pop()
        yield item
        if isinstance(item, Tree):
            pending.append(None)
            pending.extend(item.children[::-1])


def _flatten(tree: Tree) -> tuple[str | tuple[str, int], ...]:
    return tuple(
        item if isinstance(item, str) else (item.label, len(item.children))
        for item in _events(tree)
        if item is not None
    )


def _unflatten(items: tuple[str | tuple[str, int], ...]) -> Tree | str:
    built: list[Tree | str] = []
    for item in reversed(items):
        if isinstance(item, str):
            built.append(item)
        else:
            built.append(Tree(item[0], [built.pop() for _ in range(item[1])]))
    return built[0]
