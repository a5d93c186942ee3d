"""The interface that every backend implements.

Every backend adds in float32 and in the same order, ((left + right) + rule) + chain + span, so
their Viterbi charts are equal bit for bit.

They also break ties in the same way. On each span they take the first best unary chain, where the
empty chain comes first and the rest go by bottom symbol. They then take the first best rule, in the
order given, and that rule's leftmost best split.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from spanwise.chart.compiled import (
    Batch,
    CollapsedDerivations,
    CompiledGrammar,
    Derivations,
    Pruning,
    PruningGuide,
    Scores,
    Semiring,
)
from spanwise.chart.forest import ChartForest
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
_CPU_BATCH_WORDS = 1 << 12


class Backend(ABC):
    """Fills the charts of a batch. Its rows are those of `span_rows` for the padded length."""

    name: str
    workers: int  # How many batches may run at once, each on a thread of its own.
    host_threads = 1  # How many threads may share the host's part of the work on one batch.
    queues_work = False  # Whether its calls return at once, and a device then works by itself.
    device: Any = "cpu"  # Where a network should run, in a form that torch takes.
    # A model reads these two only to choose how it makes its scores.
    uses_tensors = False  # Whether scores should be made on its device, and stay there.
    prunes = False  # Whether pruning is any faster. A GPU fills a whole chart at once.

    @property
    def batch_words(self) -> int:
        """How many words a network should encode together."""
        return _CPU_BATCH_WORDS

    def from_torch(self, tensor: Any) -> Scores:
        """Return a tensor that is on `device` in the form that this backend takes."""
        return tensor.numpy()

    def start_download(self, *tables: Scores) -> Callable[[], list[Array]]:
        """Start to copy some results to the host, and return a function that waits for them."""
        return lambda: list(tables)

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

    def pruned_batch_size(self, grammar: CompiledGrammar, guide: PruningGuide, length: int) -> int:
        """Return the batch size for `best_pruned`."""
        return self.batch_size(grammar, length)

    def best_pruned(
        self, grammar: CompiledGrammar, batch: Batch, pruning: Pruning
    ) -> CollapsedDerivations:
        """Find the best derivation that survives pruning. Any span scores must be finite.

        On a backend that does not prune, every derivation survives.
        """
        return self.best(grammar, batch)

    @abstractmethod
    def best_bracketings(
        self, phrase: Scores, label: Scores, lengths: Array
    ) -> tuple[Scores, Scores]:
        """Find each sentence's best set of phrases that do not cross.

        Args:
            phrase: [batch, start, end] each span's score as a phrase. Any other span scores 0. The
                whole sentence need not be a phrase. This may be overwritten.
            label: [batch, start, end] the number of the label that each span would take.
            lengths: [batch] the number of words in each sentence.

        Returns:
            [batch], the best scores, and [(label, start, end), batch, node], the 2n - 1 spans of a
            binary tree in preorder. The label is `NO_LABEL` for a span that is no phrase.
        """

    @abstractmethod
    def bracketing_log_partition(self, phrase: Scores, lengths: Array) -> Scores:
        """Return [batch], the log of the sum over the sets that `best_bracketings` chooses from."""

    @abstractmethod
    def bracketing_marginals(self, phrase: Scores, lengths: Array) -> tuple[Scores, Scores]:
        """Return that sum too, and [batch, start, end], the probability that a span is a phrase."""

    def log_partition(self, grammar: CompiledGrammar, batch: Batch) -> Array:
        """Return [batch], the log of the sum over all derivations."""
        return self.marginals(grammar, batch, None)[0]

    @abstractmethod
    def chart(self, grammar: CompiledGrammar, batch: Batch, semiring: Semiring) -> Array:
        """Return the whole chart as [batch, row, column].

        An entry is valid only if `Layout.longest` lets its symbol cover its span, and only until
        this thread's next call.
        """

    def scaled_chart(
        self, grammar: CompiledGrammar, batch: Batch, best_scores: Array
    ) -> tuple[Array, Array] | None:
        """Return a PCFG's inside chart as probabilities, or None if logs are as quick here.

        With it comes [batch, word], what was taken off each word's tag scores, so that the best
        tree has a probability of 1. An entry may still have underflowed or overflowed.
        """
        return None

    @abstractmethod
    def marginals(
        self,
        grammar: CompiledGrammar,
        batch: Batch,
        groups: Array | None,
        best: CollapsedDerivations | None = None,
    ) -> tuple[Array, Array]:
        """Run inside and outside. `groups` gives each symbol the number of its group.

        `best` is the batch's best derivations, if they are known. A backend may be faster for them.

        Returns:
            [batch], the log partition, and [batch, row, group], the expected number of nodes. With
            no `groups`, there is no outside pass, and the second array is empty.
        """

    def forests(
        self, grammar: CompiledGrammar, batch: Batch, semiring: Semiring
    ) -> Iterator[ChartForest]:
        """Fill the whole chart, and yield each sentence's forest."""
        charts = self.chart(grammar, batch, semiring)
        for chart, length in zip(charts, batch.lengths.tolist(), strict=True):
            yield ChartForest(grammar, semiring, chart, length, batch.tag_scores.shape[1])

    def k_best(
        self, grammar: CompiledGrammar, batch: Batch, shown_as: Array, k: int
    ) -> Iterator[Derivations]:
        """Yield each sentence's k best derivations that give distinct trees, best first.

        `shown_as` has the number of each symbol's name in a tree, or -1 if trees leave it out.
        """
        names = shown_as.tolist()
        for forest in self.forests(grammar, batch, Semiring.MAX):
            by_tree = {}
            for derivation in forest.best_first():
                tree = tuple(
                    (names[symbol], end)
                    for symbol, _, end in derivation.nodes
                    if names[symbol] >= 0
                )
                if tree not in by_tree:
                    by_tree[tree] = derivation
                if len(by_tree) == k:
                    break
            yield Derivations.from_list(list(by_tree.values()))

    def running(self) -> AbstractContextManager[None]:
        """Return a context manager that is held for as long as batches run."""
        return nullcontext()

    def is_out_of_memory(self, error: Exception) -> bool:
        """Say whether an error means that the batch was too large."""
        return is_out_of_memory(error)


def is_out_of_memory(error: Exception) -> bool:
    """Say whether an error comes from a lack of memory, on any device."""
    if isinstance(error, MemoryError) or type(error).__name__ == "OutOfMemoryError":
        return True
    says_so = any(phrase in str(error) for phrase in _OUT_OF_MEMORY_PHRASES)
    return isinstance(error, RuntimeError) and says_so
