"""What a backend does.

All of them add in one order, ((left + right) + rule) + chain + span, in float32, so their Viterbi
charts are equal to the bit. All break ties alike: on each span the first best chain (the empty
one, then by bottom symbol), then the first best rule as listed, then its leftmost best split.
"""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext

from spanwise.arrays import Array
from spanwise.chart.compiled import Batch, CompiledGrammar, Trace


class Backend(ABC):
    """`workers` batches may run at once, each in `memory` bytes."""

    name: str
    workers: int
    memory: int

    @abstractmethod
    def batch_size(self, grammar: CompiledGrammar, length: int) -> int:
        """How many sentences of this length to take together; 0 if one is over the budget."""

    @abstractmethod
    def best(self, grammar: CompiledGrammar, batch: Batch) -> Trace:
        """The best derivation of each sentence."""

    @abstractmethod
    def log_partition(self, grammar: CompiledGrammar, batch: Batch) -> Array:
        """[batch] the log of the sum over all derivations."""

    def running(self) -> AbstractContextManager[None]:
        """Held while batches run."""
        return nullcontext()
