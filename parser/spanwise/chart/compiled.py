"""What the backends take and give: a scored grammar, a batch, and best derivations."""

from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spanwise.arrays import Array, expand_runs
from spanwise.chart.closure import BestChains, best_chains, summed_chains
from spanwise.chart.layout import layout_of
from spanwise.chart.rules import Rules
from spanwise.errors import SpanwiseError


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


class Trace(NamedTuple):
    """Best derivations as a backend finds them: the 2n - 1 spans of each, in preorder."""

    score: Array  # [batch], -inf where there is no parse
    chain: Array  # [batch, node] the unary chain on that span
    start: Array  # [batch, node]
    end: Array  # [batch, node]


class Derivations(NamedTuple):
    """The nodes of several derivations end to end, each in preorder."""

    score: Array  # [derivation]; one of -inf has no nodes
    node_start: Array  # [derivation + 1]
    symbol: Array  # [node]
    start: Array  # [node]
    end: Array  # [node]


def unfold_chains(grammar: CompiledGrammar, trace: Trace, lengths: Array) -> Derivations:
    """Spell out each span's unary chain."""
    spans = np.where(trace.score > -np.inf, 2 * lengths - 1, 0)
    used = np.arange(trace.chain.shape[1]) < spans[:, None]  # [batch, node]
    chains, chain = grammar.best_chains, trace.chain[used]
    span, step = expand_runs(chains.path_start[chain], chains.path_start[chain + 1])
    node_start = np.searchsorted(span, np.concatenate([[0], np.cumsum(spans)]))
    start, end = trace.start[used][span], trace.end[used][span]
    return Derivations(trace.score, node_start, chains.path[step], start, end)
