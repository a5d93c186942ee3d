"""Runs batches through the Numba kernels."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from spanwise.chart.backends import Hardware, choose_backend
from spanwise.chart.backends.base import Backend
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
    fill_sparse,
    sparse_plan_of,
    sparse_scratch,
)
from spanwise.chart.backends.cpu.sparse_k_best import list_best
from spanwise.chart.backends.cpu.sparse_marginals import sum_sparse
from spanwise.chart.backends.cpu.sparse_trace import search
from spanwise.chart.backends.cpu.trace import trace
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

_ITEMS_A_SPAN = 32  # A first guess, about four times the average.
LANES = 16  # A cache line of float32.


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self, threads: int, memory: int) -> None:
        self.workers, self.memory = threads, memory
        self._workspace = Workspace()

    def batch_size(self, grammar: CompiledGrammar, length: int, charts: int = 1) -> int:
        fitting = self.memory // (charts * length * (length + 1) // 2 * grammar.layout.columns * 4)
        return LANES if fitting >= LANES else min(fitting, 1)

    def pruned_batch_size(self, grammar: CompiledGrammar, guide: PruningGuide, length: int) -> int:
        return self.batch_size(guide.coarse, length, charts=2)

    @contextmanager
    def running(self) -> Iterator[None]:
        try:
            yield
        finally:
            self._workspace.clear()

    def best(self, grammar: CompiledGrammar, batch: Batch) -> CollapsedDerivations:
        dense, (scores, nodes) = self._fill(grammar, batch, Semiring.MAX), _trace_buffers(batch)
        trace(
            grammar.layout, grammar.rule_score, grammar.best_chains.score, dense.chart, dense.rows,
            batch.lengths, batch.span_scores is not None, scores, nodes,
        )  # fmt: skip
        return CollapsedDerivations(scores, *nodes.transpose(2, 0, 1))

    def best_pruned(
        self, grammar: CompiledGrammar, batch: Batch, pruning: Pruning
    ) -> CollapsedDerivations:
        plan, (scores, nodes) = grammar.derived(sparse_plan_of), _trace_buffers(batch)
        guide = self._guidance(batch, pruning)
        for scratch in self._growing_scratch(plan, guide):
            if search(
                grammar.layout, plan, grammar.rule_score, grammar.best_chains.score, scratch,
                guide, pruning.classes, batch.tag_scores, batch.lengths, scores, nodes,
            ):  # fmt: skip
                break
        return CollapsedDerivations(scores, *nodes.transpose(2, 0, 1))

    def k_best_pruned(
        self, grammar: CompiledGrammar, batch: Batch, pruning: Pruning, k: int
    ) -> CollapsedDerivations:
        """k rows for each sentence in turn, best first. Those past its last derivation are -inf."""
        plan, (scores, nodes) = grammar.derived(sparse_plan_of), _trace_buffers(batch, k)
        chains = grammar.best_chains.score
        for lane, scratch, tags in self._each_pruned(plan, batch, pruning):
            own = slice(lane * k, (lane + 1) * k)
            list_best(grammar.layout, plan, chains, scratch, tags, scores[own], nodes[own])
        return CollapsedDerivations(scores, *nodes.transpose(2, 0, 1))

    def marginals_pruned(
        self, grammar: CompiledGrammar, batch: Batch, pruning: Pruning, groups: Array
    ) -> list[Array]:
        """For each sentence [start, end, group], among the trees that pruning leaves."""
        plan, found = grammar.derived(sparse_plan_of), []
        chains, chances = grammar.best_chains, np.exp(plan.rules["score"], dtype=np.float64)
        for _, scratch, tags in self._each_pruned(plan, batch, pruning):
            found.append(np.zeros((len(tags) + 1, len(tags) + 1, groups.max() + 1), np.float32))
            sum_sparse(grammar.layout, plan, chains, chances, scratch, tags, groups, found[-1])
        return found

    def _each_pruned(
        self, plan: SparsePlan, batch: Batch, pruning: Pruning
    ) -> Iterator[tuple[int, SparseChart, Array]]:
        """Each lane in turn, with its lists filled, and its tag scores."""
        guide = self._guidance(batch, pruning)
        scratches = self._growing_scratch(plan, guide)
        scratch = next(scratches)
        for lane, length in enumerate(batch.lengths.tolist()):
            tags = batch.tag_scores[lane, :length]
            while not fill_sparse(plan, scratch, guide, lane, pruning.classes[lane], tags):
                scratch = next(scratches)
            yield lane, scratch, tags

    def _guidance(self, batch: Batch, pruning: Pruning) -> CoarsePass:
        coarse = pruning.guide.coarse
        dense = self._fill(coarse, batch._replace(tag_scores=pruning.tag_scores), Semiring.MAX)
        outside = self._outside(coarse, dense, batch.lengths, Semiring.MAX)
        cells, _, lanes = outside.shape
        if batch.span_scores is not None:  # The inside scores count them already.
            with np.errstate(invalid="ignore"):  # Some columns were never written.
                outside[:, : coarse.layout.symbols] -= dense.span_scores
        margins = np.empty((cells, lanes), np.float32)
        best_margins(_mode(Semiring.MAX, lanes), coarse.layout.longest, dense, outside, margins)
        slack = margins + np.float32(pruning.beam)
        _, before, after = pruning.guide
        return CoarsePass(dense.rows, outside, slack, before, after, dense.span_scores)

    def _growing_scratch(self, plan: SparsePlan, guide: CoarsePass) -> Iterator[SparseChart]:
        room = _ITEMS_A_SPAN * len(guide.slack) + len(plan.label)
        while True:
            items = self._workspace.take("items", (room,), ITEM)
            yield sparse_scratch(plan, len(guide.rows), items)
            room *= 4

    def log_partition(self, grammar: CompiledGrammar, batch: Batch) -> Array:
        return _totals(grammar, self._fill(grammar, batch, Semiring.SUM), batch.lengths)

    def chart(self, grammar: CompiledGrammar, batch: Batch, semiring: Semiring) -> Array:
        return self._fill(grammar, batch, semiring).chart.transpose(2, 0, 1)[: len(batch.lengths)]

    def marginals(
        self, grammar: CompiledGrammar, batch: Batch, groups: Array
    ) -> tuple[Array, Array]:
        dense = self._fill(grammar, batch, Semiring.SUM)
        outside = self._outside(grammar, dense, batch.lengths, Semiring.SUM)
        cells, _, lanes = outside.shape
        logs = np.empty((cells, groups.max() + 1, lanes), np.float32)
        plan = grammar.derived(dense_plan_of, Semiring.SUM)
        group_marginals(
            _mode(Semiring.SUM, lanes), grammar.layout, plan, dense, outside, groups, logs
        )
        marginals = np.exp(logs.transpose(2, 0, 1)[: len(batch.lengths)])
        return _totals(grammar, dense, batch.lengths), marginals

    def _outside(
        self, grammar: CompiledGrammar, dense: DenseChart, lengths: Array, semiring: Semiring
    ) -> Array:
        """[row, column, lane] relative to each sentence's total."""
        totals, outside = (
            _totals(grammar, dense, lengths),
            self._workspace.take("outside", dense.chart.shape),
        )
        fill_outside(
            _mode(semiring, outside.shape[2]), grammar.layout, grammar.derived(dense_plan_of, semiring),
            dense, lengths, np.where(totals > -np.inf, -totals, totals), outside,
        )  # fmt: skip
        return outside

    def _fill(self, grammar: CompiledGrammar, batch: Batch, semiring: Semiring) -> DenseChart:
        g, (sentences, length, _) = grammar.layout, batch.tag_scores.shape
        if sentences > LANES:
            raise ValueError(f"a batch holds at most {LANES} sentences")
        lanes, cells = 1 if sentences == 1 else LANES, length * (length + 1) // 2
        span_scores = np.zeros((0, 0, lanes), np.float32)
        if batch.span_scores is not None:
            start, end = span_bounds(length)
            inside = (end[:, None] <= batch.lengths)[:, None]  # [row, 1, batch]
            given = batch.span_scores[:, start, end].transpose(1, 2, 0)
            span_scores = np.zeros((*given.shape[:2], lanes), np.float32)
            np.copyto(span_scores[..., :sentences], given, where=inside)
        dense = DenseChart(
            span_scores,
            span_rows(length),
            self._workspace.take("chart", (cells, g.columns, lanes)),
            self._workspace.take("pairs", (g.wide_pairs, lanes)),
            np.empty((length, 2), np.int64),
        )
        plan = grammar.derived(dense_plan_of, semiring)
        fill(_mode(semiring, lanes), g, plan, dense, batch.tag_scores, batch.lengths)
        return dense


def cpu_backend(hardware: Hardware, memory: int) -> CpuBackend:
    """For the searches that only this backend has, whatever device does the rest."""
    backend = choose_backend(Hardware("cpu", "cpu", hardware.threads), memory)
    assert isinstance(backend, CpuBackend)
    return backend


def _mode(semiring: Semiring, lanes: int) -> MaxMode | SumMode:
    return (MaxMode if semiring is Semiring.MAX else SumMode)((0,) * lanes)


def _totals(grammar: CompiledGrammar, dense: DenseChart, lengths: Array) -> Array:
    g = grammar.layout
    totals = dense.chart[dense.rows[0, lengths], g.root, np.arange(len(lengths))]
    return np.where(lengths <= g.longest[g.root], totals, np.float32(-np.inf))


def _trace_buffers(batch: Batch, each: int = 1) -> tuple[Array, Array]:
    rows, length = each * len(batch.lengths), batch.tag_scores.shape[1]
    return np.full(rows, -np.inf, np.float32), np.zeros((rows, 2 * length - 1, 3), np.int32)
