"""What the backends take and give: a scored grammar, a batch, and best derivations."""

from collections.abc import Callable, Hashable
from enum import Enum
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from spanwise.chart.closure import BestChains, best_chains, summed_chains
from spanwise.chart.layout import layout_of
from spanwise.chart.rules import Rules
from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array, expand_runs

Derived = TypeVar("Derived")
ChartItem = tuple[int, int, int]  # (symbol, start, end)


class Semiring(Enum):
    MAX = "max"
    SUM = "sum"


class CompiledGrammar:
    """Rules with fixed scores."""

    def __init__(self, rules: Rules, binary_scores: ArrayLike, unary_scores: ArrayLike) -> None:
        self.rules, self.layout = rules, layout_of(rules)
        self.binary_scores = _scores("binary", binary_scores, len(rules.binary))
        self.unary_scores = _scores("unary", unary_scores, len(rules.unary))
        self.rule_score = self.binary_scores[self.layout.rule_source]
        self._derived: dict[tuple[Any, ...], Any] = {}

    def derived(self, build: Callable[..., Derived], *arguments: Hashable) -> Derived:
        """`build(self, *arguments)`, computed once; backends keep their own tables this way."""
        key = (build, *arguments)
        if key not in self._derived:
            self._derived[key] = build(self, *arguments)
        return self._derived[key]

    @cached_property
    def best_chains(self) -> BestChains:
        return best_chains(self.layout, self.rules.unary, self.unary_scores)

    @cached_property
    def _summed_chains(self) -> Array:
        return summed_chains(self.layout, self.rules.unary, self.unary_scores)

    def chain_score(self, semiring: Semiring) -> Array:
        return self.best_chains.score if semiring is Semiring.MAX else self._summed_chains


def _scores(name: str, scores: ArrayLike, count: int) -> Array:
    values = np.array(scores, np.float32)
    if values.shape != (count,):
        raise SpanwiseError(f"{name} scores should have shape ({count},), not {values.shape}")
    if not (values < np.inf).all():
        raise SpanwiseError(f"{name} scores hold NaN or +inf")
    return values


class Batch(NamedTuple):
    """Sentences of one word or more. Scores past a sentence's length are ignored."""

    tag_scores: Array  # [batch, word, tag] float32
    lengths: Array  # [batch] int32
    span_scores: Array | None = None  # [batch, start, end, label], for each span's topmost symbol

    def select(self, indices: list[int]) -> "Batch":
        """Some of the sentences, padded only to the longest of them."""
        lengths = self.lengths[indices]
        size, spans = lengths.max() + 1, self.span_scores
        tag_scores = np.ascontiguousarray(self.tag_scores[indices, : size - 1])
        return Batch(tag_scores, lengths, None if spans is None else spans[indices, :size, :size])


class PruningGuide(NamedTuple):
    """A cheap estimate of each symbol's outside score, for pruning."""

    coarse: CompiledGrammar  # Its symbols are the full grammar's labels.
    before: Array  # [class, symbol] for a symbol that follows a word of this class
    after: Array  # [class, symbol] for one that precedes it


class Pruning(NamedTuple):
    """How to prune one batch.

    A symbol's merit on a span is ((inside + before) + after) + its label's coarse outside score.
    A span's margin, 0 or less, is how the best coarse tree through it compares with the best of
    all. A symbol is kept if its merit is above the span's best merit - (beam + margin).
    """

    guide: PruningGuide
    tag_scores: Array  # [batch, word, coarse tag]
    classes: Array  # [batch, word + 2] with the sentence's edge on both sides
    beam: float


class CollapsedDerivations(NamedTuple):
    """Best derivations as a backend finds them: the 2n - 1 spans of each, in preorder."""

    score: Array  # [batch], -inf where there is no parse
    chain: Array  # [batch, node] the unary chain on that span
    start: Array  # [batch, node]
    end: Array  # [batch, node]


class Derivation(NamedTuple):
    score: float
    nodes: list[ChartItem]  # in preorder


class Derivations(NamedTuple):
    """The nodes of several derivations end to end, each in preorder."""

    score: Array  # [derivation]; one of -inf has no nodes
    node_start: Array  # [derivation + 1]
    symbol: Array  # [node]
    start: Array  # [node]
    end: Array  # [node]

    def listed(self) -> list[Derivation]:
        nodes = list(zip(self.symbol.tolist(), self.start.tolist(), self.end.tolist(), strict=True))
        runs = zip(self.score.tolist(), pairwise(self.node_start), strict=True)
        return [Derivation(score, nodes[first:last]) for score, (first, last) in runs]


def expand_chains(
    grammar: CompiledGrammar, trace: CollapsedDerivations, lengths: Array
) -> Derivations:
    """Spell out each span's unary chain."""
    spans = np.where(trace.score > -np.inf, 2 * lengths - 1, 0)
    used = np.arange(trace.chain.shape[1]) < spans[:, None]  # [batch, node]
    chains, chain = grammar.best_chains, trace.chain[used]
    span, step = expand_runs(chains.path_start[chain], chains.path_start[chain + 1])
    node_start = np.searchsorted(span, np.concatenate([[0], np.cumsum(spans)]))
    start, end = trace.start[used][span], trace.end[used][span]
    return Derivations(trace.score, node_start, chains.path[step], start, end)
