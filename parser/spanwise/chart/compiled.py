"""What the backends take and return: a scored grammar, a batch of sentences, and derivations."""

from collections.abc import Callable, Hashable
from enum import Enum
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from spanwise.chart.closure import BestChains, best_chains, summed_chains
from spanwise.chart.layout import layout_of
from spanwise.chart.rules import Rules
from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array, expand_runs

Derived = TypeVar("Derived")
ChartItem = tuple[int, int, int]  # (symbol, start, end)
# An array of float32. A backend that `uses_tensors` also takes a tensor on its own device.
Scores: TypeAlias = Any
NO_LABEL = -1  # Of a span that is in a binary tree, but is no phrase.
BOTTOMS_STRICTER_BY = np.float32(0.75)  # See `Pruning`.


class Semiring(Enum):
    """How a chart combines alternatives: by taking the best (Viterbi) or by summing (inside)."""

    MAX = "max"
    SUM = "sum"


class CompiledGrammar:
    """Rules with fixed scores, and the tables that are built from them."""

    def __init__(self, rules: Rules, binary_scores: ArrayLike, unary_scores: ArrayLike) -> None:
        self.rules = rules
        self.layout = layout_of(rules)
        self.binary_scores = _scores("binary", binary_scores, len(rules.binary))
        self.unary_scores = _scores("unary", unary_scores, len(rules.unary))
        self.rule_score = self.binary_scores[self.layout.rule_source]  # In the layout's order.
        self._derived: dict[tuple[Any, ...], Any] = {}

    def derived(self, build: Callable[..., Derived], *arguments: Hashable) -> Derived:
        """Return `build(self, *arguments)`, computed only once. Backends cache tables here."""
        key = (build, *arguments)
        if key not in self._derived:
            self._derived[key] = build(self, *arguments)
        return self._derived[key]

    @cached_property
    def best_chains(self) -> BestChains:
        """The best unary chain between each pair of symbols."""
        return best_chains(self.layout, self.rules.unary, self.unary_scores)

    @cached_property
    def _summed_chains(self) -> Array:
        return summed_chains(self.layout, self.rules.unary, self.unary_scores)

    def chain_score(self, semiring: Semiring) -> Array:
        """Return [chain], the score of each unary chain in a semiring."""
        return self.best_chains.score if semiring is Semiring.MAX else self._summed_chains


def _scores(name: str, scores: ArrayLike, count: int) -> Array:
    values = np.array(scores, np.float32)
    if values.shape != (count,):
        raise SpanwiseError(f"{name} scores should have shape ({count},), not {values.shape}")
    if not (values < np.inf).all():
        raise SpanwiseError(f"{name} scores hold NaN or +inf")
    return values


class Batch(NamedTuple):
    """The scores of sentences that have at least one word. Scores in the padding are ignored."""

    tag_scores: Scores  # [batch, word, tag]
    lengths: Array  # [batch] int32, always on the host
    span_scores: Scores | None = None  # [batch, start, end, label], for each span's topmost symbol


class PruningGuide(NamedTuple):
    """What pruning uses to estimate each symbol's outside score cheaply."""

    coarse: CompiledGrammar  # Its symbols are the full grammar's labels.
    before: Array  # [class, symbol] for a symbol that follows a word of this class
    after: Array  # [class, symbol] for one that precedes it


class Pruning(NamedTuple):
    """How to prune one batch.

    A first pass parses with the coarse grammar. It gives each span its max-marginal, the score of
    the best coarse tree through it. That is taken relative to the best coarse tree of all, and so
    is never above 0.

    In the second pass a symbol's figure of merit on a span is ((inside + before) + after) + the
    coarse outside score of its label. The span keeps the symbols whose figure is within the beam
    plus its max-marginal of its best. A search for the best tree, with no span scores, prunes each
    span twice in this way: first the symbols that its binary rules have built, with
    `BOTTOMS_STRICTER_BY` taken off the beam, and then the tops of their unary chains.

    If that leaves no parse, the beam is multiplied by each of the `widenings` in turn.
    """

    guide: PruningGuide
    tag_scores: Array  # [batch, word, coarse tag]
    classes: Array  # [batch, word + 2] with the sentence's edge on both sides
    beam: float
    widenings: tuple[float, ...] = ()


class CollapsedDerivations(NamedTuple):
    """Derivations as a backend finds them, with each span's unary chain as one number.

    A derivation of n words has 2n - 1 spans, which are listed in preorder.
    """

    score: Array  # [batch], -inf where there is no parse
    chain: Array  # [batch, node] the unary chain on that span
    start: Array  # [batch, node]
    end: Array  # [batch, node]


class Derivation(NamedTuple):
    """One derivation: its score, and the (symbol, start, end) of its nodes in preorder."""

    score: float
    nodes: list[ChartItem]  # in preorder


class Derivations(NamedTuple):
    """The nodes of several derivations, one derivation after another and each in preorder."""

    score: Array  # [derivation]; one of -inf has no nodes
    node_start: Array  # [derivation + 1]
    symbol: Array  # [node]
    start: Array  # [node]
    end: Array  # [node]

    @staticmethod
    def from_list(derivations: list[Derivation]) -> "Derivations":
        """Undo `to_list`."""
        scores = np.array([score for score, _ in derivations])
        node_start = np.cumsum([0, *(len(nodes) for _, nodes in derivations)])
        nodes = np.array([node for _, nodes in derivations for node in nodes], np.int64)
        return Derivations(scores, node_start, *nodes.reshape(-1, 3).T)

    def to_list(self) -> list[Derivation]:
        """Convert the arrays to one `Derivation` each."""
        nodes = list(zip(self.symbol.tolist(), self.start.tolist(), self.end.tolist(), strict=True))
        runs = zip(self.score.tolist(), pairwise(self.node_start), strict=True)
        return [Derivation(score, nodes[first:last]) for score, (first, last) in runs]


def expand_chains(
    grammar: CompiledGrammar, collapsed: CollapsedDerivations, lengths: Array
) -> Derivations:
    """Replace each span's unary chain by a node for each symbol in that chain."""
    spans = np.where(collapsed.score > -np.inf, 2 * lengths - 1, 0)
    used = np.arange(collapsed.chain.shape[1]) < spans[:, None]  # [batch, node]
    chains = grammar.best_chains
    chain = collapsed.chain[used]
    span, step = expand_runs(chains.path_start[chain], chains.path_start[chain + 1])
    node_start = np.searchsorted(span, np.concatenate([[0], np.cumsum(spans)]))
    start, end = collapsed.start[used][span], collapsed.end[used][span]
    return Derivations(collapsed.score, node_start, chains.path[step], start, end)
