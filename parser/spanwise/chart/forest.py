"""Reading one sentence's chart as a packed forest, for k-best derivations and for samples."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spanwise.chart.compiled import ChartItem, CompiledGrammar, Derivation, Semiring
from spanwise.chart.layout import span_rows
from spanwise.support.arrays import Array, expand_runs, run_starts
from spanwise.support.k_best import best_first

# These stand in the place of the right child of an expansion that is not binary.
_WORD = -2
_UNARY = -1


class _Expansions(NamedTuple):
    """The ways to expand one item, best first."""

    cost: Array  # [expansion] how far its score is below the item's
    children: Array  # [expansion, (left or only child, right child, split)]


def unary_by_parent(grammar: CompiledGrammar) -> tuple[Array, Array, Array]:
    """Return where each parent's unary rules start, and those rules' children and scores."""
    parent, child = grammar.rules.unary.T
    order = np.argsort(parent, kind="stable")
    starts = run_starts(parent[order], grammar.layout.symbols)
    return starts, child[order], grammar.unary_scores[order]


class ChartForest:
    """A filled chart, whose items are expanded only when a derivation reaches them.

    Args:
        grammar: The grammar that filled the chart.
        semiring: The semiring that filled it. `best_first` needs MAX, and `sample` needs SUM.
        chart: [row, column], one sentence's part of a batch's chart.
        length: The number of words in the sentence.
        padded_length: The number of words in the longest sentence of that batch.
    """

    def __init__(
        self,
        grammar: CompiledGrammar,
        semiring: Semiring,
        chart: Array,
        length: int,
        padded_length: int,
    ) -> None:
        self._grammar = grammar
        self._semiring = semiring
        self._chart = chart
        self._rows = span_rows(padded_length)
        self._expansions: dict[ChartItem, _Expansions] = {}
        layout = grammar.layout
        self.root: ChartItem = (layout.root, 0, length)
        self.total = -math.inf
        if length <= layout.longest[layout.root]:
            self.total = float(chart[self._rows[0, length], layout.root])

    def costs_of(self, item: ChartItem) -> Array:
        """Return how far each of an item's expansions scores below the item, in ascending order."""
        return self._expansions_of(item).cost

    def children_of(self, item: ChartItem, rank: int) -> tuple[ChartItem, ...]:
        """Return the children of the item's expansion with a given rank."""
        _, start, end = item
        left, right, split = self._expansions_of(item).children[rank].tolist()
        if right == _WORD:
            return ()
        if right == _UNARY:
            return ((left, start, end),)
        return (left, start, split), (right, split, end)

    def best_first(self) -> Iterator[Derivation]:
        """Yield every derivation from the best down. A cycle of unary rules makes this endless."""
        if self.total > -math.inf:
            for found in best_first(self.root, self.costs_of, self.children_of):
                yield Derivation(self.total - found.extra_cost, found.nodes)

    def sample(self, rng: np.random.Generator) -> Derivation:
        """Draw a derivation by its probability. The sentence must have a parse."""
        nodes = []
        total_cost = 0.0
        pending = [self.root]
        while pending:
            item = pending.pop()
            nodes.append(item)
            costs = self.costs_of(item)
            cumulative = np.exp(-costs).cumsum()
            rank = int(cumulative.searchsorted(rng.random() * cumulative[-1]))
            total_cost += costs.item(rank)
            pending += reversed(self.children_of(item, rank))
        return Derivation(self.total - total_cost, nodes)

    def _expansions_of(self, item: ChartItem) -> _Expansions:
        found = self._expansions.get(item)
        if found is None:
            found = self._expansions[item] = self._rank_expansions(*item)
        return found

    def _rank_expansions(self, symbol: int, start: int, end: int) -> _Expansions:
        # The item's own span score is the same for all its expansions, and so is left out.
        base = self._grammar.layout.base[symbol]
        if end - start == 1:
            scores = self._chart[self._rows[start, end], base].reshape(1)
            children = np.array([[0, _WORD, 0]])
        else:
            scores, children = self._binary_expansions(symbol, start, end)
        if base != symbol:
            scores, children = self._add_unary_expansions(symbol, start, end, scores, children)
        possible = np.flatnonzero(scores > -np.inf)
        order = possible[np.argsort(-scores[possible], kind="stable")]
        ranked = scores[order].astype(np.float64)
        total = ranked[0] if self._semiring is Semiring.MAX else np.logaddexp.reduce(ranked)
        return _Expansions(total - ranked, children[order])

    def _binary_expansions(self, symbol: int, start: int, end: int) -> tuple[Array, Array]:
        """Return the score and the children of every binary rule at every split."""
        layout = self._grammar.layout
        rules = slice(layout.rule_start[symbol], layout.rule_start[symbol + 1])
        left = layout.pair_left[layout.rule_pair[rules]]
        right = layout.pair_right[layout.rule_pair[rules]]
        first_split = np.maximum(start + 1, end - layout.longest[right])
        last_split = np.minimum(end - 1, start + layout.longest[left])
        rule, split = expand_runs(first_split, np.maximum(first_split, last_split + 1))
        left, right = left[rule], right[rule]
        left_scores = self._chart[self._rows[start, split], left]
        pair_scores = left_scores + self._chart[self._rows[split, end], right]
        # Backtracking picks a split before it adds the rule's score, which may round two splits
        # to a tie. Sorting first gives the same winner here.
        order = np.lexsort((-pair_scores, rule))
        scores = pair_scores + self._grammar.rule_score[rules][rule]
        return scores[order], np.stack([left, right, split], axis=1)[order]

    def _add_unary_expansions(
        self, symbol: int, start: int, end: int, scores: Array, children: Array
    ) -> tuple[Array, Array]:
        starts, all_children, all_scores = self._grammar.derived(unary_by_parent)
        rules = slice(starts[symbol], starts[symbol + 1])
        child = all_children[rules]
        if not len(child):
            return scores, children
        combine = np.maximum if self._semiring is Semiring.MAX else np.logaddexp
        run, _, chain_scores = self._chains(child, start, end)
        unary = combine.reduceat(chain_scores, run_starts(run, len(child))[:-1]) + all_scores[rules]
        goes_first = np.zeros(len(child), bool)
        if self._semiring is Semiring.MAX:
            # The first rule of the best chain must win every tie. Otherwise a cycle that costs
            # nothing could be the best expansion at each step, and the tree would never end.
            _, chain, chain_scores = self._chains(np.array([symbol]), start, end)
            chains = self._grammar.best_chains
            best = chain[chain_scores.argmax()]
            path = chains.path[chains.path_start[best] : chains.path_start[best + 1]]
            if len(path) > 1:
                goes_first[np.where(child == path[1], unary, -np.inf).argmax()] = True
            unary = np.where(goes_first, chain_scores.max(), np.minimum(unary, chain_scores.max()))
        unary_children = np.column_stack(np.broadcast_arrays(child, _UNARY, 0))
        return (
            np.concatenate([unary[goes_first], scores, unary[~goes_first]]),
            np.concatenate([unary_children[goes_first], children, unary_children[~goes_first]]),
        )

    def _chains(self, tops: Array, start: int, end: int) -> tuple[Array, Array, Array]:
        """List the chains under `tops`: each one's index in `tops`, its number and its score."""
        layout = self._grammar.layout
        run, chain = expand_runs(layout.chain_start[tops], layout.chain_start[tops + 1])
        bottom = layout.chain_bottom[chain]
        built = self._chart[self._rows[start, end], layout.base[bottom]]
        built = np.where(end - start <= layout.longest[bottom], built, np.float32(-np.inf))
        return run, chain, built + self._grammar.chain_score(self._semiring)[chain]
