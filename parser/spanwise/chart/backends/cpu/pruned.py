"""The coarse-to-fine search of a batch (Charniak and Johnson 2005; Petrov and Klein 2007)."""

from collections.abc import Iterator

import numpy as np

from spanwise.chart.backends.cpu.coarse_pass import run_coarse_pass
from spanwise.chart.backends.cpu.dense_passes import derivation_buffers
from spanwise.chart.backends.cpu.sparse import (
    ITEM,
    JOIN,
    SparseChart,
    empty_sparse_chart,
    fill_sparse,
    sparse_plan_of,
)
from spanwise.chart.backends.cpu.sparse_backtrack import search
from spanwise.chart.backends.cpu.sparse_k_best import list_k_best
from spanwise.chart.backends.cpu.sparse_marginals import sum_sparse
from spanwise.chart.backends.cpu.workspace import Workspace
from spanwise.chart.compiled import Batch, CollapsedDerivations, CompiledGrammar, Pruning
from spanwise.support.arrays import Array

# The search starts with room for about four times the average, and grows if that is full.
_ITEMS_PER_SPAN = 32
_GROWTH_FACTOR = 4


class PrunedPasses:
    """The coarse pass over a whole batch, and then the sparse passes over each of its sentences."""

    def __init__(
        self, workspace: Workspace, grammar: CompiledGrammar, batch: Batch, pruning: Pruning
    ) -> None:
        self._workspace = workspace
        self._grammar = grammar
        self._batch = batch
        self._classes = pruning.classes
        self._plan = grammar.derived(sparse_plan_of)
        self._coarse = run_coarse_pass(workspace, batch, pruning, grammar.layout.label)

    def best(self) -> CollapsedDerivations:
        """Find each sentence's best surviving derivation."""
        grammar, batch = self._grammar, self._batch
        scores, nodes = derivation_buffers(batch)
        for sparse in self._ever_larger_charts():
            had_room = search(
                grammar.layout, self._plan, grammar.best_chains.score, sparse,
                self._coarse, self._classes, batch.tag_scores, batch.lengths, scores, nodes,
            )  # fmt: skip
            if had_room:
                break
        return CollapsedDerivations(scores, *nodes.transpose(2, 0, 1))

    def k_best(self, k: int) -> CollapsedDerivations:
        """Return k rows for each sentence in turn, best first. Any spare rows score -inf."""
        layout, chain_score = self._grammar.layout, self._grammar.best_chains.score
        scores, nodes = derivation_buffers(self._batch, k)
        for lane, sparse, tags in self._sparse_charts():
            rows = slice(lane * k, (lane + 1) * k)
            list_k_best(layout, self._plan, chain_score, sparse, tags, scores[rows], nodes[rows])
        return CollapsedDerivations(scores, *nodes.transpose(2, 0, 1))

    def marginals(self, groups: Array) -> list[Array]:
        """Return each sentence's [start, end, group] marginals among the surviving trees."""
        grammar, plan = self._grammar, self._plan
        rule_probability = np.exp(plan.rules["score"], dtype=np.float64)
        by_sentence = []
        for _, sparse, tags in self._sparse_charts():
            marginals = np.zeros((len(tags) + 1, len(tags) + 1, groups.max() + 1), np.float32)
            sum_sparse(
                grammar.layout, plan, grammar.best_chains, rule_probability, sparse, tags, groups,
                marginals,
            )  # fmt: skip
            by_sentence.append(marginals)
        return by_sentence

    def _sparse_charts(self) -> Iterator[tuple[int, SparseChart, Array]]:
        """Yield each sentence's lane, filled sparse chart and tag scores. The chart is reused.

        Its readers list every way to build an item, so the bottoms of chains must not be pruned.
        """
        charts = self._ever_larger_charts()
        sparse = next(charts)
        for lane, length in enumerate(self._batch.lengths.tolist()):
            tags = self._batch.tag_scores[lane, :length]
            while not fill_sparse(
                self._plan, sparse, self._coarse, lane, self._classes[lane], tags, False
            ):
                sparse = next(charts)
            yield lane, sparse, tags

    def _ever_larger_charts(self) -> Iterator[SparseChart]:
        capacity = _ITEMS_PER_SPAN * len(self._coarse.outside) + len(self._plan.label)
        while True:
            items = self._workspace.take("items", (capacity,), ITEM)
            joins = self._workspace.take("joins", (capacity,), JOIN)
            yield empty_sparse_chart(self._plan, len(self._coarse.rows), items, joins)
            capacity *= _GROWTH_FACTOR
