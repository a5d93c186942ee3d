"""Runs batches through the torch recursion."""

from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from spanwise.arrays import Array
from spanwise.chart.backends.base import Backend
from spanwise.chart.backends.torch.inside import fill, root_scores
from spanwise.chart.backends.torch.semirings import REDUCERS
from spanwise.chart.backends.torch.tables import Scores, Tables, arrange
from spanwise.chart.backends.torch.trace import trace
from spanwise.chart.compiled import Batch, CompiledGrammar, Semiring, Trace
from spanwise.errors import SpanwiseError

_MOST_SENTENCES = 1024


def checked_device(name: str) -> torch.device:
    device = torch.device(name)
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        found = torch.cuda.device_count()
        cause = f"torch sees {found} GPU(s)" if torch.version.cuda else "this torch has no CUDA"
        raise SpanwiseError(f"the device '{name}' is not available: {cause}")
    if device.type == "mps" and not torch.backends.mps.is_available():
        raise SpanwiseError("the device 'mps' is not available: it needs macOS and an Apple GPU")
    return device


class TorchBackend(Backend):
    name = "torch"
    workers = 1  # Torch spreads each operation over the cores itself.

    def __init__(self, device: str, threads: int | None, memory: int) -> None:
        self.device, self.memory, self._threads = checked_device(device), memory, threads
        self._tables: WeakKeyDictionary[CompiledGrammar, Tables] = WeakKeyDictionary()

    def batch_size(self, grammar: CompiledGrammar, length: int) -> int:
        g = grammar.layout
        chart = g.columns * length * (length + 1) // 2
        widest_step = 3 * (g.wide_pairs * length * length // 4 + len(g.rule_pair) * length)
        return min(self.memory // (4 * (chart + widest_step)), _MOST_SENTENCES)

    @contextmanager
    def running(self) -> Iterator[None]:
        before = torch.get_num_threads()
        torch.set_num_threads(self._threads or before)
        try:
            yield
        finally:
            torch.set_num_threads(before)

    def best(self, grammar: CompiledGrammar, batch: Batch) -> Trace:
        g, scores, chart = self._fill(grammar, batch, Semiring.MAX)
        nodes = trace(g, scores, chart).cpu().numpy()
        return Trace(root_scores(g, scores, chart).cpu().numpy(), *nodes)

    def log_partition(self, grammar: CompiledGrammar, batch: Batch) -> Array:
        return root_scores(*self._fill(grammar, batch, Semiring.SUM)).cpu().numpy()

    def _fill(
        self, grammar: CompiledGrammar, batch: Batch, semiring: Semiring
    ) -> tuple[Tables, Scores, Tensor]:
        def put(array: Array) -> Tensor:
            return torch.as_tensor(array, device=self.device)

        if grammar not in self._tables:
            self._tables[grammar] = Tables(grammar.layout, self.device)
        scores = arrange(
            put(grammar.rule_score),
            put(grammar.chain_score(semiring)),
            put(batch.tag_scores),
            None if batch.span_scores is None else put(batch.span_scores),
            put(batch.lengths).long(),
        )
        g = self._tables[grammar]
        return g, scores, fill(g, scores, REDUCERS[semiring])
