"""Runs batches through the Numba kernels."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from spanwise.arrays import Array
from spanwise.chart.backends.base import Backend
from spanwise.chart.backends.cpu.inside import Dense, fill
from spanwise.chart.backends.cpu.lanes import MaxMode, SumMode
from spanwise.chart.backends.cpu.marginals import best_margins, group_marginals
from spanwise.chart.backends.cpu.outside import fill_outside
from spanwise.chart.backends.cpu.plan import plan_of
from spanwise.chart.backends.cpu.sparse import ITEM, Guidance, sparse_plan_of, sparse_scratch
from spanwise.chart.backends.cpu.sparse_trace import search
from spanwise.chart.backends.cpu.trace import trace
from spanwise.chart.backends.cpu.workspace import Workspace
from spanwise.chart.compiled import Batch, CompiledGrammar, Guide, Pruning, Semiring, Trace
from spanwise.chart.layout import span_bounds, span_rows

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

    def pruned_batch_size(self, grammar: CompiledGrammar, guide: Guide, length: int) -> int:
        return self.batch_size(guide.coarse, length, charts=2)

    @contextmanager
    def running(self) -> Iterator[None]:
        try:
            yield
        finally:
            self._workspace.clear()

    def best(self, grammar: CompiledGrammar, batch: Batch) -> Trace:
        dense, (scores, nodes) = self._fill(grammar, batch, Semiring.MAX), _trace_buffers(batch)
        trace(
            grammar.layout, grammar.rule_score, grammar.best_chains.score, dense.chart, dense.rows,
            batch.lengths, batch.span_scores is not None, scores, nodes,
        )  # fmt: skip
        return Trace(scores, *nodes.transpose(2, 0, 1))

    def best_pruned(self, grammar: CompiledGrammar, batch: Batch, pruning: Pruning) -> Trace:
        coarse, take = pruning.guide.coarse, self._workspace.take
        dense = self._fill(coarse, Batch(pruning.tag_scores, batch.lengths), Semiring.MAX)
        outside = self._outside(coarse, dense, batch.lengths, Semiring.MAX)
        cells, _, lanes = outside.shape
        margins = np.empty((cells, lanes), np.float32)
        best_margins(_mode(Semiring.MAX, lanes), coarse.layout.longest, dense, outside, margins)
        slack = margins + np.float32(pruning.beam)
        plan, (scores, nodes) = grammar.derived(sparse_plan_of), _trace_buffers(batch)
        guide = Guidance(dense.rows, outside, slack, pruning.guide.before, pruning.guide.after)
        room = _ITEMS_A_SPAN * cells + grammar.layout.symbols
        while not search(
            grammar.layout, plan, grammar.rule_score, grammar.best_chains.score,
            sparse_scratch(plan, len(dense.rows), take("items", (room,), ITEM)),
            guide, pruning.classes, batch.tag_scores, batch.lengths, scores, nodes,
        ):  # fmt: skip
            room *= 4
        return Trace(scores, *nodes.transpose(2, 0, 1))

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
        plan = grammar.derived(plan_of, Semiring.SUM)
        group_marginals(
            _mode(Semiring.SUM, lanes), grammar.layout, plan, dense, outside, groups, logs
        )
        marginals = np.exp(logs.transpose(2, 0, 1)[: len(batch.lengths)])
        return _totals(grammar, dense, batch.lengths), marginals

    def _outside(
        self, grammar: CompiledGrammar, dense: Dense, lengths: Array, semiring: Semiring
    ) -> Array:
        """[row, column, lane] relative to each sentence's total."""
        totals, outside = (
            _totals(grammar, dense, lengths),
            self._workspace.take("outside", dense.chart.shape),
        )
        fill_outside(
            _mode(semiring, outside.shape[2]), grammar.layout, grammar.derived(plan_of, semiring),
            dense, lengths, np.where(totals > -np.inf, -totals, totals), outside,
        )  # fmt: skip
        return outside

    def _fill(self, grammar: CompiledGrammar, batch: Batch, semiring: Semiring) -> Dense:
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
        dense = Dense(
            span_scores,
            span_rows(length),
            self._workspace.take("chart", (cells, g.columns, lanes)),
            self._workspace.take("pairs", (g.wide_pairs, lanes)),
            np.empty((length, 2), np.int64),
        )
        plan = grammar.derived(plan_of, semiring)
        fill(_mode(semiring, lanes), g, plan, dense, batch.tag_scores, batch.lengths)
        return dense


def _mode(semiring: Semiring, lanes: int) -> MaxMode | SumMode:
    return (MaxMode if semiring is Semiring.MAX else SumMode)((0,) * lanes)


def _totals(grammar: CompiledGrammar, dense: Dense, lengths: Array) -> Array:
    g = grammar.layout
    totals = dense.chart[dense.rows[0, lengths], g.root, np.arange(len(lengths))]
    return np.where(lengths <= g.longest[g.root], totals, np.float32(-np.inf))


def _trace_buffers(batch: Batch) -> tuple[Array, Array]:
    sentences, length, _ = batch.tag_scores.shape
    return np.empty(sentences, np.float32), np.zeros((sentences, 2 * length - 1, 3), np.int32)
