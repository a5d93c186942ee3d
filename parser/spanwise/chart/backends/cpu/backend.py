"""Runs batches through the Numba kernels."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from spanwise.arrays import Array
from spanwise.chart.backends.base import Backend
from spanwise.chart.backends.cpu.inside import Dense, fill
from spanwise.chart.backends.cpu.lanes import MaxMode, SumMode
from spanwise.chart.backends.cpu.trace import trace
from spanwise.chart.backends.cpu.workspace import Workspace
from spanwise.chart.compiled import Batch, CompiledGrammar, Semiring, Trace
from spanwise.chart.layout import span_bounds, span_rows

LANES = 16  # A cache line of float32.


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self, threads: int, memory: int) -> None:
        self.workers, self.memory = threads, memory
        self._workspace = Workspace()

    def batch_size(self, grammar: CompiledGrammar, length: int) -> int:
        fitting = self.memory // (length * (length + 1) // 2 * grammar.layout.columns * 4)
        return LANES if fitting >= LANES else min(fitting, 1)

    @contextmanager
    def running(self) -> Iterator[None]:
        try:
            yield
        finally:
            self._workspace.clear()

    def best(self, grammar: CompiledGrammar, batch: Batch) -> Trace:
        dense = self._fill(grammar, batch, Semiring.MAX)
        sentences, length, _ = batch.tag_scores.shape
        scores = np.empty(sentences, np.float32)
        nodes = np.zeros((sentences, 2 * length - 1, 3), np.int32)
        trace(
            grammar.layout, dense.rule_score, dense.chain_score, dense.chart, dense.rows,
            batch.lengths, batch.span_scores is not None, scores, nodes,
        )  # fmt: skip
        return Trace(scores, nodes[..., 0], nodes[..., 1], nodes[..., 2])

    def log_partition(self, grammar: CompiledGrammar, batch: Batch) -> Array:
        dense, g, lengths = self._fill(grammar, batch, Semiring.SUM), grammar.layout, batch.lengths
        totals = dense.chart[dense.rows[0, lengths], g.root, np.arange(len(lengths))]
        covers = (g.shortest[g.root] <= lengths) & (lengths <= g.longest[g.root])
        return np.where(covers, totals, np.float32(-np.inf))

    def _fill(self, grammar: CompiledGrammar, batch: Batch, semiring: Semiring) -> Dense:
        g, (sentences, length, _) = grammar.layout, batch.tag_scores.shape
        if sentences > LANES:
            raise ValueError(f"a batch holds at most {LANES} sentences")
        lanes, cells = 1 if sentences == 1 else LANES, length * (length + 1) // 2
        span_scores = np.zeros((0, 0, lanes), np.float32)
        if batch.span_scores is not None:
            start, end = span_bounds(length)
            span_scores = np.zeros((cells, batch.span_scores.shape[-1], lanes), np.float32)
            span_scores[..., :sentences] = batch.span_scores[:, start, end].transpose(1, 2, 0)
        dense = Dense(
            grammar.rule_score,
            grammar.chain_score(semiring),
            span_scores,
            span_rows(length),
            self._workspace.take("chart", (cells, g.columns, lanes)),
            self._workspace.take("pairs", (len(g.pair_left), lanes)),
            np.empty((length, 2), np.int64),
        )
        mode = (MaxMode if semiring is Semiring.MAX else SumMode)((0,) * lanes)
        fill(mode, g, dense, batch.tag_scores, batch.lengths)
        return dense
