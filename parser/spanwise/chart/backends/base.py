"""The interface that every backend implements.

Every backend adds in float32 and in the same order, ((left + right) + rule) + chain + span, so
their Viterbi charts are equal bit for bit.

They also break ties in the same way. On each span they take the first best unary chain, where the
empty chain comes first and the rest go by bottom symbol. They then take the first best rule, in the
order given, and that rule's leftmost best split.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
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

# Only its message tells that a RuntimeError means a lack of memory, when it comes from MPS, from
# torch on the CPU, or from cuBLAS or cuDNN.
_OUT_OF_MEMORY_PHRASES = (
    "out of memory",
    "can't allocate memory",
    "Invalid buffer size",
    "ALLOC_FAILED",
    "ALLOCATION_FAILED",
)


class Backend(ABC):
    """Fills the charts of a batch. Its rows are those of `span_rows` for the padded length."""

    name: str
    workers: int  # How many batches may run at once, each on a thread of its own.
    uses_tensors = False  # Whether scores should be made on its device, and stay there.

    @abstractmethod
    def batch_size(self, grammar: CompiledGrammar, length: int, charts: int = 1) -> int:
        """Return how many sentences of a length to take together, or 0 if even one is too large.

        `charts` is the number of charts that the work holds at once, such as 2 for inside and
        outside.
        """

    @abstractmethod
    def best(self, grammar: CompiledGrammar, batch: Batch) -> CollapsedDerivations:
        """Find the best derivation of each sentence."""

    def start_best(
        self, grammar: CompiledGrammar, batch: Batch
    ) -> Callable[[], CollapsedDerivations]:
        """Start `best`, and return a function that waits for it. A GPU works in the meantime."""
        found = self.best(grammar, batch)
        return lambda: found

    @abstractmethod
    def log_partition(self, grammar: CompiledGrammar, batch: Batch) -> Array:
        """Return [batch], the log of the sum over all derivations."""

    @abstractmethod
    def chart(self, grammar: CompiledGrammar, batch: Batch, semiring: Semiring) -> Array:
        """Return the whole chart as [batch, row, column].

        An entry is valid only if `Layout.longest` lets its symbol cover its span, and only until
        this thread's next call.
        """

    @abstractmethod
    def marginals(
        self, grammar: CompiledGrammar, batch: Batch, groups: Array
    ) -> tuple[Array, Array]:
        """Run inside and outside. `groups` gives each symbol the number of its group.

        Returns:
            [batch], the log partition, and [batch, row, group], the expected number of nodes.
        """

    def running(self) -> AbstractContextManager[None]:
        """Return a context manager that is held for as long as batches run."""
        return nullcontext()

    def is_out_of_memory(self, error: Exception) -> bool:
        """Say whether an error means that the batch was too large."""
        if isinstance(error, MemoryError) or type(error).__name__ == "OutOfMemoryError":
            return True
        says_so = any(phrase in str(error) for phrase in _OUT_OF_MEMORY_PHRASES)
        return isinstance(error, RuntimeError) and says_so


class PruningBackend(Backend):
    """A backend that can skip the unlikely parts of a chart.

    A GPU fills a whole chart at once, so pruning would only add to its work.
    """

    @abstractmethod
    def pruned_batch_size(self, grammar: CompiledGrammar, guide: PruningGuide, length: int) -> int:
        """Return the batch size for `best_pruned`."""

    @abstractmethod
    def best_pruned(
        self, grammar: CompiledGrammar, batch: Batch, pruning: Pruning
    ) -> CollapsedDerivations:
        """Find the best derivation that survives pruning. Any span scores must be finite."""
