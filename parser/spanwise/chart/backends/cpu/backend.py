"""The CPU backend, which runs batches through the Numba kernels."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from spanwise.chart.backends import Hardware, choose_backend
from spanwise.chart.backends.base import PruningBackend
from spanwise.chart.backends.cpu.coarse_pass import COARSE_LANES, run_coarse_pass
from spanwise.chart.backends.cpu.dense import LANES, DensePasses, derivation_buffers
from spanwise.chart.backends.cpu.dense_k_best import k_best_plan_of, list_distinct
from spanwise.chart.backends.cpu.number_forms import LOG_FORMS
from spanwise.chart.backends.cpu.sparse import (
    ITEM,
    CoarsePass,
    SparseChart,
    SparsePlan,
    empty_sparse_chart,
    fill_sparse,
    sparse_plan_of,
)
from spanwise.chart.backends.cpu.sparse_backtrack import search
from spanwise.chart.backends.cpu.sparse_k_best import list_k_best
from spanwise.chart.backends.cpu.sparse_marginals import sum_sparse
from spanwise.chart.backends.cpu.workspace import Workspace
from spanwise.chart.compiled import (
    Batch,
    CollapsedDerivations,
    CompiledGrammar,
    Derivations,
    Pruning,
    PruningGuide,
    Semiring,
)
from spanwise.support.arrays import Array

_FLOAT_BYTES = 4
# The pruned search starts with room for about four times the average, and grows if that is full.
_ITEMS_PER_SPAN = 32
_GROWTH_FACTOR = 4


class CpuBackend(PruningBackend):
    """Parses one batch on each thread, with one sentence in each lane of a vector."""

    name = "cpu"

    def __init__(self, threads: int, memory: int) -> None:
        self.workers = threads
        self.memory = memory
        self._workspace = Workspace()

    def batch_size(self, grammar: CompiledGrammar, length: int, charts: int = 1) -> int:
        """Return `LANES` or 1, the only two widths for which the kernels are compiled, or 0."""
        spans = length * (length + 1) // 2
        fitting = self.memory // (charts * spans * grammar.layout.columns * _FLOAT_BYTES)
        return LANES if fitting >= LANES else min(fitting, 1)

    def pruned_batch_size(self, grammar: CompiledGrammar, guide: PruningGuide, length: int) -> int:
        """Count only the coarse inside and outside charts, since the sparse chart is small."""
        # As 16-bit costs, twice the sentences take the same memory.
        size = self.batch_size(guide.coarse, length, charts=2)
        return COARSE_LANES if size == LANES else size

    @contextmanager
    def running(self) -> Iterator[None]:
        """Free this thread's scratch memory once the batches are done."""
        try:
            yield
        finally:
            self._workspace.clear()

    def best(self, grammar: CompiledGrammar, batch: Batch) -> CollapsedDerivations:
        """Fill a dense Viterbi chart, and backtrack through it."""
        return DensePasses(self._workspace, grammar, batch).best()

    def k_best(
        self, grammar: CompiledGrammar, batch: Batch, shown_as: Array, k: int
    ) -> Iterator[Derivations]:
        """Fill a dense Viterbi chart, and list each sentence's derivations in compiled code."""
        passes = DensePasses(self._workspace, grammar, batch)
        form = LOG_FORMS[Semiring.MAX]
        dense = passes.inside(form)
        plan = grammar.derived(k_best_plan_of)
        for lane, total in enumerate(passes.totals(form, dense).tolist()):
            if total == -np.inf:
                yield Derivations.from_list([])
                continue
            length = int(batch.lengths[lane])
            extra_costs, node_start, nodes = list_distinct(
                grammar.layout, plan, dense.chart, dense.rows, lane, length, shown_as, k
            )
            yield Derivations(total - extra_costs, node_start, *nodes.T)

    def best_pruned(
        self, grammar: CompiledGrammar, batch: Batch, pruning: Pruning
    ) -> CollapsedDerivations:
        """Run the coarse pass on the whole batch, and then the sparse search on each sentence."""
        plan = grammar.derived(sparse_plan_of)
        scores, nodes = derivation_buffers(batch)
        coarse = run_coarse_pass(self._workspace, batch, pruning)
        for sparse in self._ever_larger_charts(plan, coarse):
            had_room = search(
                grammar.layout, plan, grammar.rule_score, grammar.best_chains.score, sparse,
                coarse, pruning.classes, batch.tag_scores, batch.lengths, scores, nodes,
            )  # fmt: skip
            if had_room:
                break
        return CollapsedDerivations(scores, *nodes.transpose(2, 0, 1))

    def k_best_pruned(
        self, grammar: CompiledGrammar, batch: Batch, pruning: Pruning, k: int
    ) -> CollapsedDerivations:
        """Find the k best derivations that survive pruning.

        Returns:
            k rows for each sentence in turn, best first. If it has fewer, the rest score -inf.
        """
        plan = grammar.derived(sparse_plan_of)
        scores, nodes = derivation_buffers(batch, k)
        chain_score = grammar.best_chains.score
        for lane, sparse, tags in self._sparse_charts(plan, batch, pruning):
            rows = slice(lane * k, (lane + 1) * k)
            list_k_best(grammar.layout, plan, chain_score, sparse, tags, scores[rows], nodes[rows])
        return CollapsedDerivations(scores, *nodes.transpose(2, 0, 1))

    def marginals_pruned(
        self, grammar: CompiledGrammar, batch: Batch, pruning: Pruning, groups: Array
    ) -> list[Array]:
        """Return each sentence's [start, end, group] marginals among the surviving trees."""
        plan = grammar.derived(sparse_plan_of)
        rule_probability = np.exp(plan.rules["score"], dtype=np.float64)
        found = []
        for _, sparse, tags in self._sparse_charts(plan, batch, pruning):
            marginals = np.zeros((len(tags) + 1, len(tags) + 1, groups.max() + 1), np.float32)
            sum_sparse(
                grammar.layout, plan, grammar.best_chains, rule_probability, sparse, tags, groups,
                marginals,
            )  # fmt: skip
            found.append(marginals)
        return found

    def log_partition(self, grammar: CompiledGrammar, batch: Batch) -> Array:
        """Fill a dense inside chart, and read the root's scores."""
        return self.sums(grammar, batch, None, None)[0]

    def chart(self, grammar: CompiledGrammar, batch: Batch, semiring: Semiring) -> Array:
        """Fill a dense chart, and return a view of the lanes that are in use."""
        dense = DensePasses(self._workspace, grammar, batch).inside(LOG_FORMS[semiring])
        return dense.chart.transpose(2, 0, 1)[: len(batch.lengths)]

    def marginals(
        self, grammar: CompiledGrammar, batch: Batch, groups: Array
    ) -> tuple[Array, Array]:
        """Fill dense inside and outside charts, and combine them."""
        return self.sums(grammar, batch, groups, None)

    def sums(
        self,
        grammar: CompiledGrammar,
        batch: Batch,
        groups: Array | None,
        best: CollapsedDerivations | None,
    ) -> tuple[Array, Array]:
        """Use the best derivations, if they are given, to scale probabilities in place of logs."""
        return DensePasses(self._workspace, grammar, batch).sums(groups, best)

    def _sparse_charts(
        self, plan: SparsePlan, batch: Batch, pruning: Pruning
    ) -> Iterator[tuple[int, SparseChart, Array]]:
        """Yield each sentence's lane, filled sparse chart and tag scores. The chart is reused."""
        coarse = run_coarse_pass(self._workspace, batch, pruning)
        charts = self._ever_larger_charts(plan, coarse)
        sparse = next(charts)
        for lane, length in enumerate(batch.lengths.tolist()):
            tags = batch.tag_scores[lane, :length]
            while not fill_sparse(plan, sparse, coarse, lane, pruning.classes[lane], tags):
                sparse = next(charts)
            yield lane, sparse, tags

    def _ever_larger_charts(self, plan: SparsePlan, coarse: CoarsePass) -> Iterator[SparseChart]:
        capacity = _ITEMS_PER_SPAN * len(coarse.outside) + len(plan.label)
        while True:
            items = self._workspace.take("items", (capacity,), ITEM)
            yield empty_sparse_chart(plan, len(coarse.rows), items)
            capacity *= _GROWTH_FACTOR


def cpu_backend(hardware: Hardware, memory: int) -> CpuBackend:
    """Return a CPU backend whatever the device, for the searches that only this backend has."""
    backend = choose_backend(Hardware("cpu", "cpu", hardware.threads), memory)
    assert isinstance(backend, CpuBackend)
    return backend
