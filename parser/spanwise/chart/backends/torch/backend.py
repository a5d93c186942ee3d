"""The torch backend, which runs on any device and is the reference for the others."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import torch
from torch import Tensor

from spanwise.chart.backends.base import Backend
from spanwise.chart.backends.torch.backtrack import backtrack
from spanwise.chart.backends.torch.inside import PruneFunction, fill, root_scores
from spanwise.chart.backends.torch.outside import group_marginals, make_prune_function
from spanwise.chart.backends.torch.semirings import SEMIRING_SUMS
from spanwise.chart.backends.torch.tables import (
    DeviceLayout,
    DeviceScores,
    arrange_scores,
    device_layout,
)
from spanwise.chart.compiled import (
    Batch,
    CollapsedDerivations,
    CompiledGrammar,
    Pruning,
    PruningGuide,
    Semiring,
)
from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array

_MAX_BATCH_SIZE = 1024
_FLOAT_BYTES = 4
# A larger batch is slower on a CPU, because each temporary then takes new pages from the system.
_FASTEST_CPU_BYTES = 128 << 20
_TEMPORARY_COPIES = 4  # How many tensors of the largest size one step of the recursion holds.
_WORDS_PER_EXTRA_WORD = (
    8  # Budgeting for a sentence an eighth longer leaves room for coarse charts.
)
_SHARE_OF_FREE_MEMORY = 0.6

FilledChart = tuple[DeviceLayout, DeviceScores, Tensor]


def checked_device(name: str) -> torch.device:
    """Return the torch device with this name, or raise an error that says why it is absent."""
    device = torch.device(name)
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        found = torch.cuda.device_count()
        cause = f"torch sees {found} GPU(s)" if torch.version.cuda else "this torch has no CUDA"
        raise SpanwiseError(f"the device '{name}' is not available: {cause}")
    if device.type == "mps" and not torch.backends.mps.is_available():
        raise SpanwiseError("the device 'mps' is not available: it needs macOS and an Apple GPU")
    return device


@contextmanager
def torch_threads(count: int | None) -> Iterator[None]:
    """Set torch's number of threads for the length of a `with` block. None leaves it as it is."""
    before = torch.get_num_threads()
    if count in (None, before):
        yield
        return
    torch.set_num_threads(count or before)
    try:
        yield
    finally:
        torch.set_num_threads(before)


class TorchBackend(Backend):
    """Fills the charts of a whole batch with tensor operations, one span width at a time."""

    name = "torch"
    workers = 1  # Torch spreads each operation over the cores itself.

    def __init__(self, device: str, threads: int | None, memory: int) -> None:
        self.device = checked_device(device)
        self.threads = threads
        self.memory = memory

    def batch_size(self, grammar: CompiledGrammar, length: int, charts: int = 1) -> int:
        """Return how many sentences' charts and temporaries fit in the memory budget."""
        chart = grammar.layout.columns * length * (length + 1) // 2
        floats = charts * chart + self._temporaries(grammar, length, inside_only=charts == 1)
        sentence_bytes = _FLOAT_BYTES * floats
        limit = _MAX_BATCH_SIZE
        if self.device.type == "cpu":
            limit = min(limit, max(_FASTEST_CPU_BYTES // sentence_bytes, 1))
        return min(self._budget() // sentence_bytes, limit)

    def pruned_batch_size(self, grammar: CompiledGrammar, guide: PruningGuide, length: int) -> int:
        """Return a little less than `batch_size`, since the full chart is dense here too."""
        return self.batch_size(grammar, length + length // _WORDS_PER_EXTRA_WORD)

    def _temporaries(self, grammar: CompiledGrammar, length: int, inside_only: bool) -> int:
        """Return how many floats one sentence needs at the largest step, beside its chart."""
        layout = grammar.layout
        # At half the sentence's width, starts times splits reaches its peak of length^2 / 4.
        pairs = layout.wide_pairs * length**2 // 4
        return _TEMPORARY_COPIES * (pairs + len(layout.rule_pair) * length)

    def _budget(self) -> int:
        if self.device.type == "cuda":
            reserved = torch.cuda.memory_reserved(self.device)
            cached = reserved - torch.cuda.memory_allocated(self.device)
            free = torch.cuda.mem_get_info(self.device)[0] + cached
        elif self.device.type == "mps":
            free = torch.mps.recommended_max_memory() - torch.mps.current_allocated_memory()
        else:
            return self.memory
        return max(int(_SHARE_OF_FREE_MEMORY * free), 0)

    def running(self) -> AbstractContextManager[None]:
        """Hold torch to the number of threads that the user asked for."""
        return torch_threads(self.threads)

    def best(self, grammar: CompiledGrammar, batch: Batch) -> CollapsedDerivations:
        """Fill a Viterbi chart, and backtrack through it on the device."""
        return self._backtrack(self._fill(grammar, batch, Semiring.MAX))

    def best_pruned(
        self, grammar: CompiledGrammar, batch: Batch, pruning: Pruning
    ) -> CollapsedDerivations:
        """Prune a dense chart. This gives the CPU backend's trees, but saves no work."""
        guide = pruning.guide
        classes = self._to_device(pruning.classes).T
        coarse_batch = batch._replace(tag_scores=pruning.tag_scores)
        coarse = self._fill(guide.coarse, coarse_batch, Semiring.MAX)
        before, after = (
            self._to_device(table).T[:, classes] for table in (guide.before, guide.after)
        )
        label = device_layout(grammar.rules, self.device).label
        prune = make_prune_function(label, coarse, before, after, pruning.beam)
        return self._backtrack(self._fill(grammar, batch, Semiring.MAX, prune))

    def log_partition(self, grammar: CompiledGrammar, batch: Batch) -> Array:
        """Fill an inside chart, and copy only the root's scores to the host."""
        return self._to_host(root_scores(*self._fill(grammar, batch, Semiring.SUM)))

    def chart(self, grammar: CompiledGrammar, batch: Batch, semiring: Semiring) -> Array:
        """Fill a chart, and copy all of it to the host."""
        return self._to_host(self._fill(grammar, batch, semiring)[2]).transpose(2, 1, 0)

    def marginals(
        self, grammar: CompiledGrammar, batch: Batch, groups: Array
    ) -> tuple[Array, Array]:
        """Run inside and outside on the device, and copy the marginals to the host."""
        filled = self._fill(grammar, batch, Semiring.SUM)
        marginals = group_marginals(*filled, self._to_device(groups).long(), int(groups.max()) + 1)
        return self._to_host(root_scores(*filled)), self._to_host(marginals).transpose(2, 1, 0)

    def _backtrack(self, filled: FilledChart) -> CollapsedDerivations:
        nodes = self._to_host(backtrack(*filled))
        return CollapsedDerivations(
            self._to_host(root_scores(*filled)), nodes[0], nodes[1], nodes[2]
        )

    def _fill(
        self,
        grammar: CompiledGrammar,
        batch: Batch,
        semiring: Semiring,
        prune: PruneFunction | None = None,
    ) -> FilledChart:
        tables = device_layout(grammar.rules, self.device)
        scores = arrange_scores(
            self._to_device(grammar.rule_score),
            self._to_device(grammar.chain_score(semiring)),
            self._to_device(batch.tag_scores),
            None if batch.span_scores is None else self._to_device(batch.span_scores),
            self._to_device(batch.lengths).long(),
        )
        return tables, scores, self._recursion(tables, scores, semiring, prune)

    def _recursion(
        self,
        tables: DeviceLayout,
        scores: DeviceScores,
        semiring: Semiring,
        prune: PruneFunction | None,
    ) -> Tensor:
        return fill(tables, scores, SEMIRING_SUMS[semiring], prune)

    def _to_device(self, array: Array) -> Tensor:
        return torch.as_tensor(array, device=self.device)

    def _to_host(self, tensor: Tensor) -> Array:
        return tensor.cpu().numpy()
