"""The CPU backend, which runs batches through the Numba kernels."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from spanwise.chart.backends import Hardware, choose_backend
from spanwise.chart.backends.base import PruningBackend
from spanwise.chart.backends.cpu.backtrack import backtrack
from spanwise.chart.backends.cpu.inside import DenseChart, fill
from spanwise.chart.backends.cpu.lanes import MaxMode, SumMode
from spanwise.chart.backends.cpu.marginals import best_margins, group_marginals
from spanwise.chart.backends.cpu.outside import fill_outside
from spanwise.chart.backends.cpu.plan import dense_plan_of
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
    Pruning,
    PruningGuide,
    Semiring,
)
from spanwise.chart.layout import span_bounds, span_rows
from spanwise.support.arrays import Array

LANES = 16  # The sentences in one vector. As float32, they fill one cache line.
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
        return self.batch_size(guide.coarse, length, charts=2)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Free this thread's scratch memory once the batches are done."""
        try:
            yield
        finally:
            self._workspace.clear()

    def best(self, grammar: CompiledGrammar, batch: Batch) -> CollapsedDerivations:
        """Fill a dense Viterbi chart, and backtrack through it."""
        dense = self._fill(grammar, batch, Semiring.MAX)
        scores, nodes = _derivation_buffers(batch)
        backtrack(
            grammar.layout, grammar.rule_score, grammar.best_chains.score, dense.chart, dense.rows,
            batch.lengths, batch.span_scores is not None, scores, nodes,
        )  # fmt: skip
        return CollapsedDerivations(scores, *nodes.transpose(2, 0, 1))

    def best_pruned(
        self, grammar: CompiledGrammar, batch: Batch, pruning: Pruning
    ) -> CollapsedDerivations:
        """Run the coarse pass on the whole batch, and then the sparse search on each sentence."""
        plan = grammar.derived(sparse_plan_of)
        scores, nodes = _derivation_buffers(batch)
        coarse = self._coarse_pass(batch, pruning)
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
        scores, nodes = _derivation_buffers(batch, k)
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
        return _totals(grammar, self._fill(grammar, batch, Semiring.SUM), batch.lengths)

    def chart(self, grammar: CompiledGrammar, batch: Batch, semiring: Semiring) -> Array:
        """Fill a dense chart, and return a view of the lanes that are in use."""
        return self._fill(grammar, batch, semiring).chart.transpose(2, 0, 1)[: len(batch.lengths)]

    def marginals(
        self, grammar: CompiledGrammar, batch: Batch, groups: Array
    ) -> tuple[Array, Array]:
        """Fill dense inside and outside charts, and combine them."""
        dense = self._fill(grammar, batch, Semiring.SUM)
        outside = self._outside(grammar, dense, batch.lengths, Semiring.SUM)
        rows, _, lanes = outside.shape
        logs = np.empty((rows, groups.max() + 1, lanes), np.float32)
        plan = grammar.derived(dense_plan_of, Semiring.SUM)
        mode = _mode(Semiring.SUM, lanes)
        group_marginals(mode, grammar.layout, plan, dense, outside, groups, logs)
        marginals = np.exp(logs.transpose(2, 0, 1)[: len(batch.lengths)])
        return _totals(grammar, dense, batch.lengths), marginals

    def _sparse_charts(
        self, plan: SparsePlan, batch: Batch, pruning: Pruning
    ) -> Iterator[tuple[int, SparseChart, Array]]:
        """Yield each sentence's lane, filled sparse chart and tag scores. The chart is reused."""
        coarse = self._coarse_pass(batch, pruning)
        charts = self._ever_larger_charts(plan, coarse)
        sparse = next(charts)
        for lane, length in enumerate(batch.lengths.tolist()):
            tags = batch.tag_scores[lane, :length]
            while not fill_sparse(plan, sparse, coarse, lane, pruning.classes[lane], tags):
                sparse = next(charts)
            yield lane, sparse, tags

    def _coarse_pass(self, batch: Batch, pruning: Pruning) -> CoarsePass:
        coarse, before, after = pruning.guide
        dense = self._fill(coarse, batch._replace(tag_scores=pruning.tag_scores), Semiring.MAX)
        outside = self._outside(coarse, dense, batch.lengths, Semiring.MAX)
        rows, _, lanes = outside.shape
        if batch.span_scores is not None:
            # Both charts hold each span's own score, which must count only once.
            with np.errstate(invalid="ignore"):  # Some columns were never written.
                outside[:, : coarse.layout.symbols] -= dense.span_scores
        margins = np.empty((rows, lanes), np.float32)
        best_margins(_mode(Semiring.MAX, lanes), coarse.layout.longest, dense, outside, margins)
        slack = margins + np.float32(pruning.beam)
        return CoarsePass(dense.rows, outside, slack, before, after, dense.span_scores)

    def _ever_larger_charts(self, plan: SparsePlan, coarse: CoarsePass) -> Iterator[SparseChart]:
        capacity = _ITEMS_PER_SPAN * len(coarse.slack) + len(plan.label)
        while True:
            items = self._workspace.take("items", (capacity,), ITEM)
            yield empty_sparse_chart(plan, len(coarse.rows), items)
            capacity *= _GROWTH_FACTOR

    def _outside(
        self, grammar: CompiledGrammar, dense: DenseChart, lengths: Array, semiring: Semiring
    ) -> Array:
        """Return [row, column, lane], the outside scores minus each sentence's total."""
        totals = _totals(grammar, dense, lengths)
        root_outside = np.where(totals > -np.inf, -totals, totals)
        outside = self._workspace.take("outside", dense.chart.shape)
        mode = _mode(semiring, outside.shape[2])
        plan = grammar.derived(dense_plan_of, semiring)
        fill_outside(mode, grammar.layout, plan, dense, lengths, root_outside, outside)
        return outside

    def _fill(self, grammar: CompiledGrammar, batch: Batch, semiring: Semiring) -> DenseChart:
        layout = grammar.layout
        sentences, length, _ = batch.tag_scores.shape
        if sentences > LANES:
            raise ValueError(f"a batch holds at most {LANES} sentences")
        lanes = 1 if sentences == 1 else LANES
        rows = length * (length + 1) // 2
        dense = DenseChart(
            span_scores=_span_scores_by_row(batch, lanes),
            rows=span_rows(length),
            chart=self._workspace.take("chart", (rows, layout.columns, lanes)),
            pairs=self._workspace.take("pairs", (layout.wide_pairs, lanes)),
            splits=np.empty((length, 2), np.int64),
        )
        plan = grammar.derived(dense_plan_of, semiring)
        fill(_mode(semiring, lanes), layout, plan, dense, batch.tag_scores, batch.lengths)
        return dense


def _span_scores_by_row(batch: Batch, lanes: int) -> Array:
    """Return [row, label, lane], with 0 in the padding. With no span scores it has no rows."""
    if batch.span_scores is None:
        return np.zeros((0, 0, lanes), np.float32)
    sentences, length, _ = batch.tag_scores.shape
    start, end = span_bounds(length)
    is_in_sentence = (end[:, None] <= batch.lengths)[:, None]  # [row, 1, batch]
    given = batch.span_scores[:, start, end].transpose(1, 2, 0)
    scores = np.zeros((*given.shape[:2], lanes), np.float32)
    np.copyto(scores[..., :sentences], given, where=is_in_sentence)
    return scores


def cpu_backend(hardware: Hardware, memory: int) -> CpuBackend:
    """Return a CPU backend whatever the device, for the searches that only this backend has."""
    backend = choose_backend(Hardware("cpu", "cpu", hardware.threads), memory)
    assert isinstance(backend, CpuBackend)
    return backend


def _mode(semiring: Semiring, lanes: int) -> MaxMode | SumMode:
    return (MaxMode if semiring is Semiring.MAX else SumMode)((0,) * lanes)


def _totals(grammar: CompiledGrammar, dense: DenseChart, lengths: Array) -> Array:
    """Return [batch], the root's score over each whole sentence."""
    layout = grammar.layout
    totals = dense.chart[dense.rows[0, lengths], layout.root, np.arange(len(lengths))]
    return np.where(lengths <= layout.longest[layout.root], totals, np.float32(-np.inf))


def _derivation_buffers(batch: Batch, per_sentence: int = 1) -> tuple[Array, Array]:
    """Return [derivation] for scores, and [derivation, node, (chain, start, end)]."""
    derivations = per_sentence * len(batch.lengths)
    nodes = 2 * batch.tag_scores.shape[1] - 1
    return np.full(derivations, -np.inf, np.float32), np.zeros((derivations, nodes, 3), np.int32)
