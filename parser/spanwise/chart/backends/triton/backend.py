"""The Triton backend, which replaces the torch backend's loops by fused kernels."""

import math

import numpy as np
from torch import Tensor

from spanwise.chart.backends.torch.backend import TorchBackend
from spanwise.chart.backends.torch.tables import ChartInput
from spanwise.chart.backends.triton.chart import PackedChart
from spanwise.chart.backends.triton.gradients import fused_totals
from spanwise.chart.backends.triton.kernels import bracketing
from spanwise.chart.backends.triton.kernels.common import launch
from spanwise.chart.compiled import CompiledGrammar, Semiring
from spanwise.support.arrays import Array
from spanwise.support.device_copies import upload

# One program would be slow on a longer sentence, so its widths get a launch each instead.
MAX_FUSED_WORDS = 256
BRACKETING_TILE = {"TERMS": 8, "SPANS": 32}
_MAX_CELLS = (1 << 31) - 1  # The kernels number the cells of a batch in 32 bits.
_SYMBOL_TEMPORARIES = 4  # The [symbol, start] tensors that one width of the outside pass holds.


class TritonBackend(TorchBackend):
    """Does no work on padding, and recovers a batch's trees in one launch."""

    name = "triton"

    def batch_size(self, grammar: CompiledGrammar, length: int, charts: int = 1) -> int:
        """Return how many sentences fit in memory, and in the kernels' numbering."""
        spans = length * (length + 1) // 2
        return min(super().batch_size(grammar, length, charts), _MAX_CELLS // spans)

    def _temporaries(self, grammar: CompiledGrammar, length: int, inside_only: bool) -> int:
        # The kernels total the splits as they go, and never hold them in memory.
        layout = grammar.layout
        return (len(layout.pair_left) + _SYMBOL_TEMPORARIES * layout.symbols) * length

    def viterbi(self, given: ChartInput) -> tuple[Tensor, Tensor]:
        """Fill a packed Viterbi chart, and backtrack through it."""
        filled = PackedChart(given, Semiring.MAX)
        return filled.totals, filled.best_nodes()

    def totals(self, given: ChartInput) -> Tensor:
        """Fill a packed inside chart. The outside kernels give the gradient."""
        return fused_totals(given)

    def whole_chart(self, given: ChartInput, semiring: Semiring) -> Tensor:
        """Fill a packed chart, and put the padding back in."""
        filled = PackedChart(given, semiring)
        return filled.packing.unpack(filled.chart, given.tag.shape[1], -math.inf)

    def inside_outside(self, given: ChartInput, groups: Array) -> tuple[Tensor, Tensor]:
        """Run both passes on a packed chart, and put the padding back into the marginals."""
        filled = PackedChart(given, Semiring.SUM)
        marginals = filled.group_marginals(upload(groups, self.device), int(groups.max()) + 1)
        return filled.totals, filled.packing.unpack(marginals, given.tag.shape[1], 0.0)

    def search_bracketings(self, phrase: Tensor, lengths: Array) -> tuple[Tensor, Tensor]:
        """Fill every sentence's chart and recover its tree, all in one launch."""
        sentences, size, _ = phrase.shape
        if size - 1 > MAX_FUSED_WORDS:
            return super().search_bracketings(phrase, lengths)
        phrase, sizes, tables, totals = self._bracketing_arguments(phrase, lengths)
        nodes = sizes.new_zeros(3, sentences, 2 * (size - 1) - 1)
        launch(
            bracketing.search_bracketings, (sentences,), phrase, sizes, tables, totals, nodes, size,
            **BRACKETING_TILE,
        )  # fmt: skip
        return totals, nodes

    def sum_bracketings(
        self, phrase: Tensor, lengths: Array, with_marginals: bool
    ) -> tuple[Tensor, Tensor | None]:
        """Run every sentence's inside pass, and any outside pass, in one launch."""
        sentences, size, _ = phrase.shape
        if size - 1 > MAX_FUSED_WORDS:
            return super().sum_bracketings(phrase, lengths, with_marginals)
        phrase, sizes, tables, totals = self._bracketing_arguments(phrase, lengths)
        marginals = phrase.new_zeros(phrase.shape) if with_marginals else None
        launch(
            bracketing.sum_bracketings, (sentences,), phrase, sizes, tables, totals,
            phrase if marginals is None else marginals, size, int(with_marginals),
            **BRACKETING_TILE,
        )  # fmt: skip
        return totals, marginals

    def _bracketing_arguments(self, phrase: Tensor, lengths: Array) -> tuple[Tensor, ...]:
        """Return the scores and the lengths, with room for the kernel's tables and its totals."""
        phrase = phrase.float().contiguous()
        sentences, size, _ = phrase.shape
        tables = phrase.new_empty(sentences, bracketing.TABLES, size, size)
        sizes = upload(lengths.astype(np.int32), self.device)
        return phrase, sizes, tables, phrase.new_empty(sentences)
