"""The tree type. Nothing here is recursive, so a tree may be of any depth."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar, cast

from spanwise.errors import SpanwiseError
from spanwise.trees.heads import HeadFinder, HeadRules

if TYPE_CHECKING:
    from spanwise.trees.search.matches import Match

ROOT = "TOP"
UNKNOWN_TAG = "X"  # For a word that could not be tagged.
BLANKS = " \t\n\r\f\v"

_ESCAPES = str.maketrans({"(": "-LRB-", ")": "-RRB-"} | dict.fromkeys(BLANKS, "\u00a0"))
_NEEDS_ESCAPE = re.compile(f"[(){BLANKS}]")

_BRACKETS = re.compile(r"\s*\(.*[\s(].*\)\s*$", re.DOTALL)

Value = TypeVar("Value")
PreorderItem = str | tuple[str, int]  # A word, or a node's label and its number of children.


def escape(text: str) -> str:
    """Escape the brackets and blanks of a word or label, so that bracket notation can hold it."""
    return text.translate(_ESCAPES) if _NEEDS_ESCAPE.search(text) else text


class Tree:
    """A constituency tree: a label over a tuple of subtrees and words.

    Methods never change a tree. `str(tree)` writes it in bracket notation, and equal trees compare
    equal.

    Args:
        label: The label of the root.
        children: Its children, each a `Tree` or a word.

    Examples:
        >>> subject = spanwise.Tree("NP", [spanwise.Tree("NNS", ["Dogs"])])
        >>> tree = spanwise.Tree("S", [subject, spanwise.Tree("VBP", ["bark"])])
        >>> print(tree)
        (S (NP (NNS Dogs)) (VBP bark))
        >>> tree.leaves(), tree.tags()
        (['Dogs', 'bark'], ['NNS', 'VBP'])
        >>> tree.spans()
        [('S', 0, 2), ('NP', 0, 1)]
    """

    __slots__ = ("children", "label")

    def __init__(self, label: str, children: Iterable[Tree | str] = ()) -> None:
        self.label = label
        self.children = tuple(children)
        if not self.children and isinstance(label, str) and _BRACKETS.match(label):
            message = "Tree() takes a label and its children; to read brackets, use Tree.fromstring"
            warnings.warn(message, stacklevel=2)

    @staticmethod
    def fromstring(text: str) -> Tree:
        """Read one tree in bracket notation, exactly as it is written. This undoes `str(tree)`.

        Args:
            text: The tree, on one line or several.

        Returns:
            The tree. Unlike `read_trees`, this adds no root and removes nothing.

        Examples:
            >>> spanwise.Tree.fromstring("(S (NP-SBJ (NNS Dogs)) (VP bark))").leaves()
            ['Dogs', 'bark']
        """
        from spanwise.trees.converting import from_string

        if not isinstance(text, str):
            raise SpanwiseError(f"fromstring takes a string, not {type(text).__name__}")
        return from_string(text)

    def to_dict(self) -> dict[str, Any]:
        """Convert the tree to nested dicts, like the "nodes" of the command's JSON.

        Returns:
            The root's "label", "start" and "end". A tag also has its "word", and any other node has
            a list of "children".

        Examples:
            >>> spanwise.Tree("NNS", ["Dogs"]).to_dict()
            {'label': 'NNS', 'start': 0, 'end': 1, 'word': 'Dogs'}
        """
        from spanwise.trees.converting import to_dict

        return to_dict(self)

    @staticmethod
    def from_dict(record: Mapping[str, Any]) -> Tree:
        """Build a tree from nested dicts.

        Args:
            record: What `to_dict` returns. Only "label", "word" and "children" are read.

        Returns:
            The tree.
        """
        from spanwise.trees.converting import from_dict

        return from_dict(record)

    @property
    def is_tag(self) -> bool:
        """Whether this node is a preterminal: a part-of-speech tag over one word."""
        return len(self.children) == 1 and isinstance(self.children[0], str)

    def subtrees(self) -> Iterator[Tree]:
        """Visit every node of the tree.

        Returns:
            An iterator over this node and all below it, parents first and from left to right.
        """
        pending: list[Tree | str] = [self]
        while pending:
            if isinstance(node := pending.pop(), Tree):
                yield node
                pending += node.children[::-1]

    def leaves(self) -> list[str]:
        """List the words.

        Returns:
            The words, from left to right.
        """
        return _tagged_words(self)[1]

    def tags(self) -> list[str]:
        """List the part-of-speech tags.

        Returns:
            The label directly above each word.
        """
        return _tagged_words(self)[0]

    def spans(self) -> list[tuple[str, int, int]]:
        """List the phrases, which are the nodes above the tags.

        Returns:
            The (label, start, end) of each phrase, parents first. Words count from 0, and `end` is
            exclusive.
        """
        spans: list[tuple[str, int, int]] = []
        position = 0
        # The place in `spans` of each open phrase, and the sisters that follow it.
        above: list[tuple[int, Iterator[Tree | str]]] = []
        sisters: Iterator[Tree | str] = iter((self,))
        while True:
            for node in sisters:
                if isinstance(node, str) or node.is_tag:
                    position += 1
                else:
                    above.append((len(spans), sisters))
                    spans.append((node.label, position, position))
                    sisters = iter(node.children)
                    break
            else:
                if not above:
                    return spans
                place, sisters = above.pop()
                label, start, _ = spans[place]
                spans[place] = label, start, position

    def height(self) -> int:
        """Measure the longest path down from this node, as NLTK does.

        Returns:
            The number of nodes on that path, with its word. So a tag over a word has height 2.

        Examples:
            >>> spanwise.Tree.fromstring("(S (NP (NNS Dogs)) (VBP bark))").height()
            4
        """
        return fold(self, lambda _, below: 1 + max(below, default=0), lambda _: 1)

    def binarized(
        self, direction: Literal["left", "right", "head"] = "left", horizontal: int = 0
    ) -> Tree:
        """Give each node two children at most. `unbinarized` undoes this.

        Args:
            direction: A phrase grows from its first child ("left"), its last ("right") or its
                "head". NLTK's `chomsky_normal_form` takes "right" by default.
            horizontal: How many of its latest children the label of each new node names.

        Returns:
            A new tree, in which @NP is an unfinished NP. Unary chains stay as they are.

        Examples:
            >>> tree = spanwise.Tree.fromstring("(NP (DT a) (JJ red) (NN boat))")
            >>> print(tree.binarized())
            (NP (@NP (DT a) (JJ red)) (NN boat))
            >>> tree.binarized("right", 2).unbinarized() == tree
            True
        """
        from spanwise.trees.binarize import binarized

        if direction not in ("left", "right", "head"):
            raise SpanwiseError(f"a direction is left, right or head, not {direction!r}")
        if not isinstance(horizontal, int) or horizontal < 0:
            raise SpanwiseError(f"horizontal is a whole number of 0 or more, not {horizontal!r}")
        for node in self.subtrees():
            if node.label.startswith("@") and len(node.children) > 1:  # Undoing would remove it.
                raise SpanwiseError(
                    f"the label {node.label} shows that this tree is binarized already"
                )
        return binarized(self, direction, horizontal, _heads(None))

    def unbinarized(self) -> Tree:
        """Remove the nodes that `binarized` adds.

        Returns:
            A new tree, without the nodes of two children whose labels begin with @.
        """
        from spanwise.trees.binarize import without_parts

        return without_parts(self)

    def search(self, pattern: str, head_rules: HeadRules | None = None) -> list[Match]:
        """Find the nodes that match a Tregex pattern.

        Args:
            pattern: A pattern such as "VP < VBN", which means a VP with a child VBN.
            head_rules: For the head relations, as for `with_heads`.

        Returns:
            One match for each matching node, parents first and from left to right. A match has the
            `node`, its `label`, `words`, `start` and `end`, and a dict of the `named` nodes.

        Examples:
            >>> tree = spanwise.Tree.fromstring("(S (NP (NNS Dogs)) (VP (VBP bark)))")
            >>> (match,) = tree.search("VP $- NP=subject")
            >>> print(match, match.named["subject"].words)
            (VP (VBP bark)) ['Dogs']
        """
        from spanwise.trees.search.matching import search_tree

        return search_tree(self, pattern, _heads(head_rules))

    def productions(self) -> list[tuple[str, tuple[str, ...]]]:
        """List the rules that the tree uses.

        Returns:
            For each node, parents first, its label and a tuple of its children's labels or words.
        """
        return [
            (node.label, tuple(c if isinstance(c, str) else c.label for c in node.children))
            for node in self.subtrees()
        ]

    def derivation(self, order: Literal["leftmost", "rightmost"] = "leftmost") -> list[list[str]]:
        """List the steps that rewrite the root's label into the words.

        Args:
            order: Whether each step rewrites the "leftmost" or the "rightmost" nonterminal.

        Returns:
            The sentential form after each step, beginning with the root's label alone.
        """
        if order not in ("leftmost", "rightmost"):
            raise SpanwiseError(f"a derivation is leftmost or rightmost, not {order!r}")
        # A rightmost derivation is the leftmost derivation of the tree's mirror image.
        direction = 1 if order == "leftmost" else -1
        forms = [[self.label]]
        words: list[str] = []
        pending: list[Tree | str] = [self]
        while pending:
            item = pending.pop()
            if isinstance(item, str):
                words.append(item)
                continue
            pending += item.children[::-direction]
            rest = [each if isinstance(each, str) else each.label for each in reversed(pending)]
            forms.append([*words, *rest][::direction])
        return forms

    def with_heads(self, head_rules: HeadRules | None = None) -> Tree:
        """Add each phrase's head word to its label, as in NP[dog].

        Args:
            head_rules: Rules that replace the Penn head rules of the labels that they name, such as
                `{"IP": ["right VB ADJ", "right"]}`.

        Returns:
            A new tree.
        """
        from spanwise.trees.dependencies import lexicalize

        return lexicalize(self, _heads(head_rules)).tree

    def dependencies(self, head_rules: HeadRules | None = None) -> list[int | None]:
        """Convert the tree to unlabeled dependencies, by head rules.

        Args:
            head_rules: As for `with_heads`.

        Returns:
            For each word, the index of the word that it depends on. The head of the sentence has
            None.
        """
        from spanwise.trees.dependencies import lexicalize

        return lexicalize(self, _heads(head_rules)).governors

    def pretty(self) -> str:
        """Draw the tree for a terminal.

        Returns:
            The lines of the drawing, as one string.
        """
        from spanwise.trees.drawing.formats import as_text

        return as_text(self)

    def svg(self) -> str:
        """Draw the tree as a picture. Jupyter shows this picture for a tree.

        Returns:
            The text of an SVG document.
        """
        from spanwise.trees.drawing.formats import as_svg

        return as_svg(self)

    def latex(self) -> str:
        """Draw the tree for the LaTeX package `forest`.

        Returns:
            The text of a `forest` environment.
        """
        from spanwise.trees.drawing.formats import as_latex

        return as_latex(self)

    def _repr_svg_(self) -> str:
        return self.svg()

    def to_nltk(self) -> Any:
        """Convert the tree for NLTK.

        Returns:
            An `nltk.Tree`.
        """
        import nltk

        return fold(self, lambda node, children: nltk.Tree(node.label, children))

    @staticmethod
    def from_nltk(tree: Any) -> Tree:
        """Convert a tree from NLTK.

        Args:
            tree: An `nltk.Tree`. A leaf that is a (word, tag) pair becomes a tag over its word.

        Returns:
            The same tree as a `Tree`.
        """
        if not hasattr(tree, "label"):
            raise SpanwiseError(f"expected an nltk.Tree, not {type(tree).__name__}")
        items: list[PreorderItem] = []
        pending = [tree]
        while pending:
            if hasattr(item := pending.pop(), "label"):
                items.append((str(item.label()), len(item)))
                pending.extend(reversed(item))
            elif isinstance(item, tuple) and len(item) == 2:
                word, tag = item
                items += [(str(tag), 1), str(word)]
            else:
                items.append(str(item))
        return from_preorder(items)

    def __str__(self) -> str:
        # Printing is a large part of the command's time, so this walks the tree by itself.
        parts = []
        above: list[Iterator[Tree | str]] = []
        sisters: Iterator[Tree | str] = iter((self,))
        while True:
            for node in sisters:
                if isinstance(node, str):
                    parts.append(f" {escape(node)}")
                    continue
                label = node.label if node.label.isalpha() else escape(node.label)
                children = node.children
                if len(children) == 1 and isinstance(word := children[0], str):
                    parts.append(f" ({label} {word if word.isalpha() else escape(word)})")
                else:
                    parts.append(f" ({label}")
                    above.append(sisters)
                    sisters = iter(children)
                    break
            else:
                if not above:
                    return "".join(parts)[1:]
                parts.append(")")
                sisters = above.pop()

    def __repr__(self) -> str:
        return f"<Tree {self}>"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Tree):
            return NotImplemented
        return to_preorder(self) == to_preorder(other)

    def __hash__(self) -> int:
        return hash(to_preorder(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return from_preorder, (to_preorder(self),)


class Scored(NamedTuple):
    """A tree with its score, which is a natural logarithm."""

    tree: Tree
    score: float


def fold(
    tree: Tree, combine: Callable[[Tree, list[Any]], Value], of_word: Callable[[str], Any] = str
) -> Value:
    """Compute a value for a tree from the bottom up, and from left to right.

    Args:
        tree: The tree.
        combine: Computes a node's value from the node and the values of its children.
        of_word: Computes a word's value.

    Returns:
        The value of the root.
    """
    # Each open node, its children that are still to come, and the values of the others.
    above: list[tuple[Tree, Iterator[Tree | str], list[Any]]] = []
    node, remaining = tree, iter(tree.children)
    values: list[Any] = []
    while True:
        for child in remaining:
            if isinstance(child, str):
                values.append(of_word(child))
            elif len(child.children) == 1 and isinstance(word := child.children[0], str):
                values.append(combine(child, [of_word(word)]))
            else:
                above.append((node, remaining, values))
                node, remaining, values = child, iter(child.children), []
                break
        else:
            value = combine(node, values)
            if not above:
                return value
            node, remaining, values = above.pop()
            values.append(value)


def flat_tree(words: Iterable[str]) -> Tree:
    """Return a tree that holds some words, and says nothing about them."""
    return Tree(ROOT, [Tree(UNKNOWN_TAG, [word]) for word in words])


def with_words(tree: Tree, words: Iterable[str]) -> Tree:
    """Return the same tree with other words as its leaves."""
    given = iter(words)
    return fold(tree, lambda node, children: Tree(node.label, children), lambda _: next(given))


def events(tree: Tree) -> Iterator[Tree | str | None]:
    """Walk a tree in written order: each node as it opens, each word, and None at each close."""
    pending: list[Tree | str | None] = [tree]
    while pending:
        item = pending.pop()
        yield item
        if isinstance(item, Tree):
            pending.append(None)
            pending.extend(item.children[::-1])


def _heads(overrides: HeadRules | None) -> HeadFinder:
    """Return the default head rules under a user's own. A tree does not know its language."""
    from spanwise.languages.defaults import DEFAULT_HEADS

    return DEFAULT_HEADS.with_overrides(overrides)


def _tagged_words(tree: Tree) -> tuple[list[str], list[str]]:
    """List the label directly above each word, and the words."""
    tags = []
    words = []
    above = [(tree.label, iter(tree.children))]
    while above:
        label, remaining = above[-1]
        for child in remaining:
            if isinstance(child, str):
                tags.append(label)
                words.append(child)
            elif len(child.children) == 1 and isinstance(word := child.children[0], str):
                tags.append(child.label)
                words.append(word)
            else:
                above.append((child.label, iter(child.children)))
                break
        else:
            above.pop()
    return tags, words


def to_preorder(tree: Tree) -> tuple[PreorderItem, ...]:
    """List a tree's nodes and words, parents first and from left to right."""
    return tuple(
        item if isinstance(item, str) else (item.label, len(item.children))
        for item in events(tree)
        if item is not None
    )


def from_preorder(items: Sequence[PreorderItem]) -> Tree:
    """Build one tree from what `to_preorder` lists. `building.py` builds many from arrays."""
    built: list[Tree | str] = []  # The subtrees that have no parent yet, rightmost first.
    for item in reversed(items):
        if isinstance(item, str):
            built.append(item)
        else:
            built.append(Tree(item[0], [built.pop() for _ in range(item[1])]))
    return cast(Tree, built[0])


_unflatten = from_preorder  # The pickles of earlier releases call it by this name.
