"""State splits, which mark a symbol to tell apart the uses of one treebank label.

They follow Johnson (1998), and Klein and Manning (2003).
"""

from collections import Counter
from collections.abc import Iterable
from itertools import chain
from typing import Any, Literal

from pydantic import Field, field_validator

from spanwise.support.settings import Settings
from spanwise.trees.binarize import Direction, Symbol, SymbolNode, binarize, to_symbol_nodes
from spanwise.trees.heads import HeadFinder, parse_step
from spanwise.trees.tree import Tree, escape

PARENT_MARK = "^"
WORD_MARK = "word="


class GrammarOptions(Settings):
    """The [grammar] table of a config. The defaults give the plain treebank grammar."""

    binarize: Direction = "left"
    horizontal: int | Literal["all"] = "all"
    min_history_count: int = Field(default=1, ge=1)
    vertical: int = Field(default=1, ge=1, le=8)
    part_parents: bool = True
    tag_parents: bool = False
    min_parent_count: int = Field(default=1, ge=1)
    unary_marks: bool = False
    base_phrases: list[str] = []
    right_recursive: list[str] = []
    head_tags: list[str] = []
    tag_classes: dict[str, list[str]] = {}
    head_words: dict[str, list[str]] = {}
    function_word_tags: list[str] = []
    function_word_count: int = Field(default=200, ge=1)
    head_rules: dict[str, list[str]] = {}

    @field_validator("horizontal", mode="before")
    @classmethod
    def _count_or_all(cls, value: Any) -> Any:
        if value != "all" and not (type(value) is int and value >= 0):
            raise ValueError('should be a whole number from 0, or "all"')
        return value

    @field_validator("head_rules")
    @classmethod
    def _readable(cls, rules: dict[str, list[str]]) -> dict[str, list[str]]:
        for step in chain.from_iterable(rules.values()):
            parse_step(step)
        return rules


def without_parents(symbol: Symbol) -> Symbol:
    """Remove the marks that name a symbol's ancestors."""
    marks = tuple(mark for mark in symbol.marks if not mark.startswith(PARENT_MARK))
    return symbol._replace(marks=marks)


class Splitter:
    """Applies state splits and binarization.

    Args:
        options: Which splits to make.
        heads: The head rules, with any of the options' own.
        treebank: The trees whose frequent function words get tags of their own.
        earlier: The symbols of a grammar that is being extended. Its function words keep their
            tags.
    """

    def __init__(
        self,
        options: GrammarOptions,
        heads: HeadFinder,
        treebank: Iterable[Tree],
        earlier: Iterable[Symbol] = (),
    ) -> None:
        self._options = options
        self._heads = heads.ignoring_coordination()
        self._class_of = {tag: name for name, tags in options.tag_classes.items() for tag in tags}
        uses: Counter[tuple[str, str]] = Counter()
        if function_tags := set(options.function_word_tags):
            for tree in treebank:
                tagged = zip(tree.tags(), tree.leaves(), strict=True)
                uses.update((tag, _caseless(word)) for tag, word in tagged if tag in function_tags)
        self._frequent = {
            use for use, count in uses.items() if count >= options.function_word_count
        }

        for tag in (symbol for symbol in earlier if symbol.kind == "tag"):
            words = [
                mark.removeprefix(WORD_MARK) for mark in tag.marks if mark.startswith(WORD_MARK)
            ]
            self._frequent.update((tag.label, word) for word in words)

    def split(self, tree: Tree) -> SymbolNode:
        """Return a binarized copy of a tree, with marked symbols."""
        root = self.marked(tree)
        horizontal = self._options.horizontal
        binarize(root, self._options.binarize, None if horizontal == "all" else horizontal)
        return root

    def marked(self, tree: Tree) -> SymbolNode:
        """Return a copy of a tree with its heads and its marks, but not yet binarized."""
        root = to_symbol_nodes(tree, self._heads)
        nodes = list(root.preorder())
        head_leaves: dict[SymbolNode, SymbolNode] = {}
        for node in reversed(nodes[1:]):  # The root keeps its bare symbol.
            if node.children:
                head_leaves[node] = head_leaves[node.children[node.head]]
                self._mark_phrase(node, head_leaves[node])
            else:
                head_leaves[node] = node
                if (node.symbol.label, _caseless(node.word)) in self._frequent:
                    node.mark(WORD_MARK + _caseless(node.word))
        self._mark_parents(nodes)
        return root

    def _mark_phrase(self, node: SymbolNode, head_leaf: SymbolNode) -> None:
        options = self._options
        label = node.symbol.label
        children = [child.symbol.label for child in node.children]
        if options.unary_marks and len(children) == 1:
            node.mark("unary")
        if label in options.base_phrases and not any(child.children for child in node.children):
            node.mark("base")
        if label in options.right_recursive and children[-1] == label:
            node.mark("recursive")
        if label in options.head_tags:
            tag = head_leaf.symbol.label
            node.mark(f"head={self._class_of.get(tag, tag)}")
        word = _caseless(node.children[node.head].word)
        if word in options.head_words.get(label, ()):
            node.mark(WORD_MARK + word)

    def _mark_parents(self, preorder: list[SymbolNode]) -> None:
        phrase_depth = self._options.vertical - 1  # How many ancestors a phrase is marked with.
        tag_depth = 1 if self._options.tag_parents else 0
        ancestors_of: dict[SymbolNode, tuple[str, ...]] = {preorder[0]: ()}
        for node in preorder:
            ancestors = (PARENT_MARK + node.symbol.label, *ancestors_of[node])
            for child in node.children:
                ancestors_of[child] = ancestors[:phrase_depth]
                depth = phrase_depth if child.children else tag_depth
                for mark in ancestors[:depth]:
                    child.mark(mark)


def _caseless(word: str) -> str:
    return escape(word).lower()
