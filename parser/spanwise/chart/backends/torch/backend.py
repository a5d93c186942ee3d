"""Runs batches through the torch recursion."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import torch
from torch import Tensor

from spanwise.chart.backends.base import Backend
from spanwise.chart.backends.torch.inside import Prune, fill, root_scores
from spanwise.chart.backends.torch.outside import group_marginals, pruner
from spanwise.chart.backends.torch.semirings import REDUCERS
from spanwise.chart.backends.torch.tables import DeviceLayout, DeviceScores, arrange, device_layout
from spanwise.chart.backends.torch.trace import trace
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

_MOST_SENTENCES = 1024
_FASTEST_CPU_BYTES = 128 << 20  # Past this, temporaries are fresh pages from the system each time.
_SHARE_OF_FREE_MEMORY = 0.6

Filled = tuple[DeviceLayout, DeviceScores, Tensor]


def checked_device(name: str) -> torch.device:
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
    """None leaves torch's own setting."""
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
    name = "torch"
    workers = 1  # Torch spreads each operation over the cores itself.

    def __init__(self, device: str, threads: int | None, memory: int) -> None:
        self.device, self.threads, self.memory = checked_device(device), threads, memory

    def batch_size(self, grammar: CompiledGrammar, length: int, charts: int = 1) -> int:
        chart = grammar.layout.columns * length * (length + 1) // 2
        floats = charts * chart + self._temporaries(grammar, length, inside_only=charts == 1)
        most = _MOST_SENTENCES
        if self.device.type == "cpu":
            most = min(most, max(_FASTEST_CPU_BYTES // (4 * floats), 1))
        return min(self._budget() // (4 * floats), most)

    def pruned_batch_size(self, grammar: CompiledGrammar, guide: PruningGuide, length: int) -> int:
        return self.batch_size(grammar, length + length // 8)  # Room for the coarse charts.

    def _temporaries(self, grammar: CompiledGrammar, length: int, inside_only: bool) -> int:
        """Floats that one sentence needs at the widest step."""
        g = grammar.layout
        return 4 * (g.wide_pairs * length**2 // 4 + len(g.rule_pair) * length)

    def _budget(self) -> int:
        if self.device.type == "cuda":
            cached = torch.cuda.memory_reserved(self.device) - torch.cuda.memory_allocated(
                self.device
            )
            free = torch.cuda.mem_get_info(self.device)[0] + cached
        elif self.device.type == "mps":
            free = torch.mps.recommended_max_memory() - torch.mps.current_allocated_memory()
        else:
            return self.memory
        return max(int(_SHARE_OF_FREE_MEMORY * free), 0)

    def running(self) -> AbstractContextManager[None]:
        return torch_threads(self.threads)

    def best(self, grammar: CompiledGrammar, batch: Batch) -> CollapsedDerivations:
        return self._trace(self._fill(grammar, batch, Semiring.MAX))

    def best_pruned(
        self, grammar: CompiledGrammar, batch: Batch, pruning: Pruning
    ) -> CollapsedDerivations:
        guide, classes = pruning.guide, self._put(pruning.classes).T
        coarse_batch = batch._replace(tag_scores=pruning.tag_scores)
        coarse = self._fill(guide.coarse, coarse_batch, Semiring.MAX)
        before, after = (self._put(table).T[:, classes] for table in (guide.before, guide.after))
        label = device_layout(grammar.rules, self.device).label
        prune = pruner(label, coarse, before, after, pruning.beam)
        return self._trace(self._fill(grammar, batch, Semiring.MAX, prune))

    def log_partition(self, grammar: CompiledGrammar, batch: Batch) -> Array:
        return self._get(root_scores(*self._fill(grammar, batch, Semiring.SUM)))

    def chart(self, grammar: CompiledGrammar, batch: Batch, semiring: Semiring) -> Array:
        return self._get(self._fill(grammar, batch, semiring)[2]).transpose(2, 1, 0)

    def marginals(
        self, grammar: CompiledGrammar, batch: Batch, groups: Array
    ) -> tuple[Array, Array]:
        filled = self._fill(grammar, batch, Semiring.SUM)
        marginals = group_marginals(*filled, self._put(groups).long(), int(groups.max()) + 1)
        return self._get(root_scores(*filled)), self._get(marginals).transpose(2, 1, 0)

    def _trace(self, filled: Filled) -> CollapsedDerivations:
        nodes = self._get(trace(*filled))
        return CollapsedDerivations(self._get(root_scores(*filled)), nodes[0], nodes[1], nodes[2])

    def _fill(
        self, grammar: CompiledGrammar, batch: Batch, semiring: Semiring, prune: Prune | None = None
    ) -> Filled:
        g = device_layout(grammar.rules, self.device)
        scores = arrange(
            self._put(grammar.rule_score),
            self._put(grammar.chain_score(semiring)),
            self._put(batch.tag_scores),
            None if batch.span_scores is None else self._put(batch.span_scores),
            self._put(batch.lengths).long(),
        )
        return g, scores, self._recursion(g, scores, semiring, prune)

    def _recursion(
        self, g: DeviceLayout, scores: DeviceScores, semiring: Semiring, prune: Prune | None
    ) -> Tensor:
        return fill(g, scores, REDUCERS[semiring], prune)

    def _put(self, array: Array) -> Tensor:
        return torch.as_tensor(array, device=self.device)

    def _get(self, tensor: Tensor) -> Array:
        return tensor.cpu().numpy()
