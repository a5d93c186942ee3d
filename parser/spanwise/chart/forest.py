"""One sentence's chart read as a packed forest: lazy k-best derivations, and samples."""

import heapq
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from spanwise.chart.compiled import ChartItem, CompiledGrammar, Derivation, Semiring
from spanwise.chart.layout import span_rows
from spanwise.support.arrays import Array, expand_runs, run_starts

_WORD, _UNARY = -2, -1  # In place of an edge's right child.


class _Edges(NamedTuple):
    """The ways to expand one node, best first."""

    loss: Array  # [edge] how far its score is below the node's
    children: Array  # [edge, (left or only child, right child, split)]


def _unary_by_parent(grammar: CompiledGrammar) -> tuple[Array, Array, Array]:
    parent, child = grammar.rules.unary.T
    order = np.argsort(parent, kind="stable")
    return (
        run_starts(parent[order], grammar.layout.symbols),
        child[order],
        grammar.unary_scores[order],
    )


class ChartForest:
    """`chart` is [row, column], from a batch of width `padded`. Nodes are expanded on demand."""

    def __init__(
        self, grammar: CompiledGrammar, semiring: Semiring, chart: Array, length: int, padded: int
    ) -> None:
        self._grammar, self._semiring, self._chart = grammar, semiring, chart
        self._rows, g = span_rows(padded), grammar.layout
        self._root: ChartItem = (g.root, 0, length)
        covers = length <= g.longest[g.root]
        self.total = float(chart[self._rows[0, length], g.root]) if covers else -math.inf
        self._edges: dict[ChartItem, _Edges] = {}

    def best_first(self) -> Iterator[Derivation]:
        """Every derivation of a Viterbi chart, in order; endless if unary rules form a cycle.

        A derivation is the rank of the edge that each node takes, in preorder. Each is queued by
        the one that differs from it only in taking the next better edge at its last departure
        from the best, so none is reached twice.
        """
        queue: list[tuple[float, int, list[int], int]] = []
        loss, ranks, queued = 0.0, list[int](), 0
        while self.total > -math.inf:
            first_free, given = max(len(ranks) - 1, 0), iter(ranks)
            nodes = self._expand(lambda _: next(given, 0))  # noqa: B023 - used at once
            yield Derivation(self.total - loss, nodes)
            ranks = ranks + [0] * (len(nodes) - len(ranks))
            for position in range(first_free, len(nodes)):
                losses, rank = self._edges[nodes[position]].loss, ranks[position]
                if rank + 1 < len(losses):
                    step = losses.item(rank + 1) - losses.item(rank)
                    heapq.heappush(queue, (loss + step, queued := queued + 1, ranks, position))
            if not queue:
                return
            loss, _, ranks, position = heapq.heappop(queue)
            ranks = [*ranks[:position], ranks[position] + 1]

    def sample(self, rng: np.random.Generator) -> Derivation:
        """A derivation drawn by its probability, from an inside chart that has a parse."""
        losses = []

        def draw(edges: _Edges) -> int:
            reach = np.exp(-edges.loss).cumsum()
            rank = int(reach.searchsorted(rng.random() * reach[-1]))
            losses.append(edges.loss.item(rank))
            return rank

        nodes = self._expand(draw)
        return Derivation(self.total - sum(losses), nodes)

    def _expand(self, choose: Callable[[_Edges], int]) -> list[ChartItem]:
        nodes, pending = [], [self._root]
        while pending:
            node = pending.pop()
            nodes.append(node)
            edges = self._edges.get(node) or self._edges.setdefault(node, self._find_edges(*node))
            left, right, split = edges.children[choose(edges)].tolist()
            if right == _UNARY:
                pending.append((left, node[1], node[2]))
            elif right != _WORD:
                pending += (right, split, node[2]), (left, node[1], split)
        return nodes

    def _find_edges(self, symbol: int, start: int, end: int) -> _Edges:
        """The node's own span score is common to all its edges, and so left out."""
        g, chart, rows = self._grammar.layout, self._chart, self._rows
        if end - start == 1:
            scores = chart[rows[start, end], g.base[symbol]].reshape(1)
            children = np.array([[0, _WORD, 0]])
        else:
            rules = slice(g.rule_start[symbol], g.rule_start[symbol + 1])
            left, right = g.pair_left[g.rule_pair[rules]], g.pair_right[g.rule_pair[rules]]
            first = np.maximum(start + 1, end - g.longest[right])
            last = np.minimum(end - 1, start + g.longest[left])
            rule, split = expand_runs(first, np.maximum(first, last + 1))
            left, right = left[rule], right[rule]
            scores = chart[rows[start, split], left] + chart[rows[split, end], right]
            children = np.stack([left, right, split], axis=1)
            # As in the trace, rounding after the rule's score is added must not pick the split.
            by_pair = np.lexsort((-scores, rule))
            scores, children = (
                (scores + self._grammar.rule_score[rules][rule])[by_pair],
                children[by_pair],
            )
        if g.base[symbol] != symbol:
            scores, children = self._with_unary(symbol, start, end, scores, children)
        possible = np.flatnonzero(scores > -np.inf)
        order = possible[np.argsort(-scores[possible], kind="stable")]
        ranked = scores[order].astype(np.float64)
        whole = ranked[0] if self._semiring is Semiring.MAX else np.logaddexp.reduce(ranked)
        return _Edges(whole - ranked, children[order])

    def _with_unary(
        self, symbol: int, start: int, end: int, scores: Array, children: Array
    ) -> tuple[Array, Array]:
        starts, all_children, all_scores = self._grammar.derived(_unary_by_parent)
        rules = slice(starts[symbol], starts[symbol + 1])
        child = all_children[rules]
        if not len(child):
            return scores, children
        combine = np.maximum if self._semiring is Semiring.MAX else np.logaddexp
        run, _, chains = self._chains(child, start, end)
        unary = combine.reduceat(chains, run_starts(run, len(child))[:-1]) + all_scores[rules]
        leads = np.zeros(len(child), bool)
        if self._semiring is Semiring.MAX:
            # Rank first the step that the best chain takes, or a free cycle could be best forever.
            _, chain, chains = self._chains(np.array([symbol]), start, end)
            paths, best = self._grammar.best_chains, chain[chains.argmax()]
            path = paths.path[paths.path_start[best] : paths.path_start[best + 1]]
            if len(path) > 1:
                leads[np.where(child == path[1], unary, -np.inf).argmax()] = True
            unary = np.where(leads, chains.max(), np.minimum(unary, chains.max()))
        edges = np.column_stack(np.broadcast_arrays(child, _UNARY, 0))
        return (
            np.concatenate([unary[leads], scores, unary[~leads]]),
            np.concatenate([edges[leads], children, edges[~leads]]),
        )

    def _chains(self, tops: Array, start: int, end: int) -> tuple[Array, Array, Array]:
        """For each chain under `tops`: which top, which chain, and its score on this span."""
        g = self._grammar.layout
        run, chain = expand_runs(g.chain_start[tops], g.chain_start[tops + 1])
        bottom = g.chain_bottom[chain]
        built = self._chart[self._rows[start, end], g.base[bottom]]
        built = np.where(end - start <= g.longest[bottom], built, np.float32(-np.inf))
        return run, chain, built + self._grammar.chain_score(self._semiring)[chain]
