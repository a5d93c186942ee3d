"""From the engine's numbered symbols to trees with treebank labels."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from spanwise.chart.compiled import ChartItem, Derivations
from spanwise.text.sentences import CheckedSentence, Constraint, SentenceError
from spanwise.trees.binarize import Symbol, unbinarize
from spanwise.trees.tree import ROOT, Tree


class Labeling:
    """What each symbol of a grammar shows as. Symbols of one label and kind form a group."""

    def __init__(self, symbols: Sequence[Symbol]) -> None:
        self.symbols = symbols
        self.labels = np.array([symbol.label for symbol in symbols], object)
        self._is_shown = np.array([symbol.kind != "part" for symbol in symbols])
        self._is_tag = np.array([symbol.kind == "tag" for symbol in symbols])
        ids: dict[tuple[str, str], int] = {}
        self.group = np.array([ids.setdefault((s.label, s.kind), len(ids)) for s in symbols])
        self.groups = ids  # by (label, kind)
        self.tag_groups = {label: n for (label, kind), n in ids.items() if kind == "tag"}
        self.phrase_groups = {label: n for (label, kind), n in ids.items() if kind == "phrase"}

    def given_tags(self, job: CheckedSentence) -> list[tuple[int, int]]:
        """(position, group) of each tag that the job fixes."""
        given = [(place, tag) for place, tag in enumerate(job.tags or ()) if tag is not None]
        for position, tag in given:
            if tag not in self.tag_groups:
                raise SentenceError(job.number, f"the model has no tag {tag!r} (token {position})")
        return [(position, self.tag_groups[tag]) for position, tag in given]

    def constraints_of(self, job: CheckedSentence) -> list[Constraint]:
        """Every tree has its root, so that `required=tree.spans()` holds as it stands."""
        constraints = [c for c in job.constraints if c != (True, ROOT, 0, len(job.tokens))]
        for label in sorted({c.label for c in constraints if c.label is not None}):
            if label not in self.phrase_groups or label == ROOT:
                raise SentenceError(job.number, f"the model has no phrase label {label!r}")
        return constraints

    def trees(self, found: Derivations, sentences: Sequence[list[str]]) -> list[Tree | None]:
        shown = np.flatnonzero(self._is_shown[found.symbol])
        symbol = found.symbol[shown]
        labels, ends = self.labels[symbol].tolist(), found.end[shown].tolist()
        is_tag = self._is_tag[symbol].tolist()
        bounds = pairwise(np.searchsorted(shown, found.node_start).tolist())
        return [
            unbinarize(labels[a:b], ends[a:b], is_tag[a:b], tokens) if a < b else None
            for tokens, (a, b) in zip(sentences, bounds, strict=True)
        ]

    def outline(self, nodes: list[ChartItem]) -> tuple[tuple[str, int, bool], ...]:
        """(label, end, is a tag) of each node that shows: equal just when the trees are."""
        shown = [(self.symbols[symbol], end) for symbol, _, end in nodes]
        return tuple((s.label, end, s.kind == "tag") for s, end in shown if s.kind != "part")


def tree_of(outline: Sequence[tuple[str, int, bool]], tokens: list[str]) -> Tree:
    labels, ends, is_tag = zip(*outline, strict=True)
    return unbinarize(labels, ends, is_tag, tokens)
