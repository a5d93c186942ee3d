"""Turning the engine's numbered symbols into trees with treebank labels."""

from collections.abc import Iterable, Sequence
from itertools import chain, compress

import numpy as np

from spanwise.chart.compiled import ChartItem, Derivations
from spanwise.support.arrays import Array
from spanwise.text.sentences import CheckedSentence, Constraint, SentenceError
from spanwise.trees.binarize import Symbol
from spanwise.trees.building import build_trees
from spanwise.trees.packed import PackedTrees
from spanwise.trees.tree import ROOT, Tree

# A tree as the (label, end, is a tag) of each node in preorder. Equal trees have equal outlines.
Outline = tuple[tuple[str, int, bool], ...]


class Labeling:
    """Knows the treebank label of each symbol of a grammar.

    The symbols with the same label and kind form a group. They differ only in their state splits.
    """

    def __init__(self, symbols: Sequence[Symbol]) -> None:
        self.symbols = symbols
        self.labels = np.array([symbol.label for symbol in symbols], object)  # [symbol]
        self._is_shown = np.array([symbol.kind != "part" for symbol in symbols])
        self._is_tag = np.array([symbol.kind == "tag" for symbol in symbols])
        ids: dict[tuple[str, str], int] = {}
        self.group = np.array([ids.setdefault((s.label, s.kind), len(ids)) for s in symbols])
        self.shown_as = np.where(self._is_shown, self.group, -1)
        self.groups = ids  # The group of each (label, kind).
        self.tag_groups = {label: n for (label, kind), n in ids.items() if kind == "tag"}
        self.phrase_groups = {label: n for (label, kind), n in ids.items() if kind == "phrase"}

    def given_tags(self, sentence: CheckedSentence) -> list[tuple[int, int]]:
        """Return the (position, group) of each tag that the user gave."""
        tags = enumerate(sentence.tags or ())
        return [(position, self.tag_groups[tag]) for position, tag in tags if tag is not None]

    def constraints_of(self, sentence: CheckedSentence) -> list[Constraint]:
        """Return a sentence's constraints. Refuse an unknown label."""
        # Every tree has its root. Dropping that constraint lets users require `tree.spans()`.
        root = Constraint(True, ROOT, 0, len(sentence.tokens))
        constraints = [constraint for constraint in sentence.constraints if constraint != root]
        for label in sorted({c.label for c in constraints if c.label is not None}):
            if label not in self.phrase_groups or label == ROOT:
                raise SentenceError(sentence.number, f"the model has no phrase label {label!r}")
        return constraints

    def trees(
        self, found: Derivations, token_lists: Sequence[list[str]], packed: bool = False
    ) -> list[Tree | None]:
        """Build the tree of each sentence's derivation, or None where it has no parse."""
        sizes = np.diff(found.node_start)
        has_parse = sizes > 0
        if not has_parse.any():
            return [None] * len(token_lists)
        lengths = found.end[found.node_start[:-1][has_parse]].astype(int)
        ends = found.end + np.repeat(lengths.cumsum() - lengths, sizes[has_parse])
        shown = np.flatnonzero(self._is_shown[found.symbol])
        parsed = compress(token_lists, has_parse.tolist())
        trees = iter(self.build(found.symbol[shown], ends[shown], parsed, packed))
        return [next(trees) if is_parsed else None for is_parsed in has_parse.tolist()]

    def build(
        self, symbols: Array, ends: Array, token_lists: Iterable[list[str]], packed: bool
    ) -> list[Tree]:
        """Build trees from the [node] symbols and ends that `build_trees` describes.

        Trees that are `packed` are quicker to print, and slower for all else.
        """
        nodes = ends, self._is_tag[symbols], chain.from_iterable(token_lists)
        if packed:
            return PackedTrees(self.labels, symbols, *nodes).roots()
        return build_trees(self.labels[symbols], *nodes)

    def outline(self, nodes: list[ChartItem]) -> Outline:
        """Return the outline of one derivation, given in preorder."""
        named = [(self.symbols[symbol], end) for symbol, _, end in nodes]
        return tuple((s.label, end, s.kind == "tag") for s, end in named if s.kind != "part")


def trees_of_outlines(
    outlines: Sequence[Sequence[tuple[str, int, bool]]], tokens: list[str]
) -> list[Tree]:
    """Build the trees that some outlines of one sentence describe."""
    labels, ends, is_tag = zip(*chain.from_iterable(outlines), strict=True)
    origins = np.repeat(len(tokens) * np.arange(len(outlines)), list(map(len, outlines)))
    words = tokens * len(outlines)
    return build_trees(np.array(labels, object), origins + ends, np.array(is_tag), words)
