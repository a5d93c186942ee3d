"""The CPU backend, which runs batches through the Numba kernels.

Numba is imported only when a grammar's chart is first filled. A span model's best tree needs none.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from spanwise.chart.backends import Hardware, choose_backend
from spanwise.chart.backends.base import Backend
from spanwise.chart.backends.cpu.workspace import COARSE_LANES, LANES, PHRASE_LANES, Workspace
from spanwise.chart.bracketing import batch_of, marginals_in_pieces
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
from spanwise.support.jit.standalone import StandaloneKernels

if TYPE_CHECKING:
    from spanwise.chart.backends.cpu import bracketing
    from spanwise.chart.backends.cpu.dense_passes import DensePasses
    from spanwise.chart.backends.cpu.pruned import PrunedPasses
else:
    bracketing = StandaloneKernels("spanwise.chart.backends.cpu.bracketing")

_FLOAT_BYTES = 4


class CpuBackend(Backend):
    """Parses one batch on each thread, with one sentence in each lane of a vector."""

    name = "cpu"
    prunes = True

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
        return self._dense(grammar, batch).best()

    def k_best(
        self, grammar: CompiledGrammar, batch: Batch, shown_as: Array, k: int
    ) -> Iterator[Derivations]:
        """Fill a dense Viterbi chart, and list each sentence's derivations in compiled code."""
        return self._dense(grammar, batch).k_best(shown_as, k)

    def chart(self, grammar: CompiledGrammar, batch: Batch, semiring: Semiring) -> Array:
        """Fill a dense chart, and return a view of the lanes that are in use."""
        return self._dense(grammar, batch).chart(semiring)

    def scaled_chart(
        self, grammar: CompiledGrammar, batch: Batch, best_scores: Array
    ) -> tuple[Array, Array]:
        """Fill a dense chart of probabilities, which is five times as fast as one of logs."""
        return self._dense(grammar, batch).scaled_chart(best_scores)

    def marginals(
        self,
        grammar: CompiledGrammar,
        batch: Batch,
        groups: Array | None,
        best: CollapsedDerivations | None = None,
    ) -> tuple[Array, Array]:
        """Use the best derivations, if they are given, to scale probabilities in place of logs."""
        return self._dense(grammar, batch).sums(groups, best)

    def best_pruned(
        self, grammar: CompiledGrammar, batch: Batch, pruning: Pruning
    ) -> CollapsedDerivations:
        """Run the coarse pass on the whole batch, and then the sparse search on each sentence."""
        return self.pruned(grammar, batch, pruning).best()

    def pruned(self, grammar: CompiledGrammar, batch: Batch, pruning: Pruning) -> "PrunedPasses":
        """Run the coarse pass. Only this backend has k-best lists and marginals on what is left."""
        from spanwise.chart.backends.cpu.pruned import PrunedPasses

        return PrunedPasses(self._workspace, grammar, batch, pruning)

    def best_bracketings(self, phrase: Array, label: Array, lengths: Array) -> tuple[Array, Array]:
        """Run a kernel that knows the grammar of all bracketings."""
        scores = np.empty(len(lengths), np.float32)
        nodes = np.zeros((3, len(lengths), 2 * phrase.shape[1] - 3), np.int32)
        bracketing.search_bracketings(
            phrase, label, lengths, self._phrase_tables(phrase), scores, nodes
        )
        return scores, nodes

    def bracketing_log_partition(self, phrase: Array, lengths: Array) -> Array:
        """Run the same kernel in the inside semiring."""
        totals = np.empty(len(lengths), np.float32)
        bracketing.sum_bracketings(phrase, lengths, self._phrase_tables(phrase), totals)
        return totals

    def bracketing_marginals(self, phrase: Array, lengths: Array) -> tuple[Array, Array]:
        """Run inside and outside as for any other grammar, whose root must be a phrase."""
        roots = np.arange(len(lengths)), 0, lengths
        scores = phrase.copy()
        scores[roots] = np.logaddexp(phrase[roots], 0)  # With a label, or without one.
        totals, marginals = marginals_in_pieces(self, batch_of(scores, lengths))
        marginals[roots] = np.exp(phrase[roots] - scores[roots])
        return totals, marginals

    def _phrase_tables(self, phrase: Array) -> Array:
        return self._workspace.take("phrases", (3, *phrase.shape[1:], PHRASE_LANES))

    def _dense(self, grammar: CompiledGrammar, batch: Batch) -> "DensePasses":
        from spanwise.chart.backends.cpu.dense_passes import DensePasses

        return DensePasses(self._workspace, grammar, batch)


def cpu_backend(hardware: Hardware, memory: int) -> CpuBackend:
    """Return a CPU backend whatever the device, for the searches that only this backend has."""
    backend = choose_backend(Hardware("cpu", "cpu", hardware.threads), memory)
    assert isinstance(backend, CpuBackend)
    return backend
