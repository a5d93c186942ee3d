"""What a backend does.

All of them add in one order, ((left + right) + rule) + chain + span, in float32, so their Viterbi
charts are equal to the bit. All break ties alike: on each span the first best chain (the empty
one, then by bottom symbol), then the first best rule as listed, then its leftmost best split.
"""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext

from spanwise.chart.compiled import (
    Batch,
    CollapsedDerivations,
    CompiledGrammar,
    Pruning,
    PruningGuide,
    Semiring,
)
from spanwise.support.arrays import Array


class Backend(ABC):
    """`workers` batches may run at once. Rows are those of `span_rows` for the batch's width."""

    name: str
    workers: int

    @abstractmethod
    def batch_size(self, grammar: CompiledGrammar, length: int, charts: int = 1) -> int:
        """How many sentences of this length to take together; 0 if one is over the budget."""

    @abstractmethod
    def pruned_batch_size(self, grammar: CompiledGrammar, guide: PruningGuide, length: int) -> int:
        """The same, for `best_pruned`."""

    @abstractmethod
    def best(self, grammar: CompiledGrammar, batch: Batch) -> CollapsedDerivations:
        """The best derivation of each sentence."""

    @abstractmethod
    def best_pruned(
        self, grammar: CompiledGrammar, batch: Batch, pruning: Pruning
    ) -> CollapsedDerivations:
        """The best of the derivations that pruning leaves. Any span scores must be finite."""

    @abstractmethod
    def log_partition(self, grammar: CompiledGrammar, batch: Batch) -> Array:
        """[batch] the log of the sum over all derivations."""

    @abstractmethod
    def chart(self, grammar: CompiledGrammar, batch: Batch, semiring: Semiring) -> Array:
        """[batch, row, column], valid where `longest` allows and until this thread's next call."""

    @abstractmethod
    def marginals(
        self, grammar: CompiledGrammar, batch: Batch, groups: Array
    ) -> tuple[Array, Array]:
        """The log partition, and [batch, row, group]: the expected nodes of each symbol group."""

    def running(self) -> AbstractContextManager[None]:
        """Held while batches run."""
        return nullcontext()

    def is_out_of_memory(self, error: Exception) -> bool:
        # Torch raises a RuntimeError, and on MPS or the CPU a plain one.
        phrases = ("out of memory", "can't allocate memory", "Invalid buffer size")
        said = isinstance(error, RuntimeError) and any(phrase in str(error) for phrase in phrases)
        return said or isinstance(error, MemoryError) or type(error).__name__ == "OutOfMemoryError"
