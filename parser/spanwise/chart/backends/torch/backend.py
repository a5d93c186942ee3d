"""The torch backend, which runs on any device and is the reference for the others."""

from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np
import torch
from torch import Tensor

from spanwise.chart import bracketing
from spanwise.chart.backends.base import Backend
from spanwise.chart.backends.torch.backtrack import backtrack
from spanwise.chart.backends.torch.devices import working_device
from spanwise.chart.backends.torch.inside import fill, root_scores
from spanwise.chart.backends.torch.outside import group_marginals
from spanwise.chart.backends.torch.semirings import SEMIRING_SUMS
from spanwise.chart.backends.torch.tables import (
    ChartInput,
    DeviceLayout,
    DeviceScores,
    arrange_scores,
    chart_input,
)
from spanwise.chart.compiled import NO_LABEL, Batch, CollapsedDerivations, CompiledGrammar, Semiring
from spanwise.chart.layout import span_rows
from spanwise.support.arrays import Array
from spanwise.support.device_copies import Download, upload
from spanwise.support.limits import cores
from spanwise.support.torch_modes import torch_threads

_MAX_BATCH_SIZE = 1024
_GPU_BATCH_WORDS = 1 << 16
_FLOAT_BYTES = 4
# A larger batch is slower on a CPU, because each temporary then takes new pages from the system.
_FASTEST_CPU_BYTES = 128 << 20
_TEMPORARY_COPIES = 4  # How many tensors of the largest size one step of the recursion holds.
_SHARE_OF_FREE_MEMORY = 0.6


class TorchBackend(Backend):
    """Fills the charts of a whole batch with tensor operations, one span width at a time.

    The methods that return tensors only queue work on the device, and never wait for it.

    Args:
        device: The name of the device.
        threads: How many CPU threads torch may use.
        memory: The budget in bytes for one batch on a CPU.
        gpu_share: The share of a GPU's budget that this backend may use.
    """

    name = "torch"
    workers = 1  # Torch spreads each operation over the cores itself.
    queues_work = True
    uses_tensors = True

    def __init__(self, device: str, threads: int | None, memory: int, gpu_share: float = 1.0):
        self.device = working_device(device)
        self.is_gpu = self.device.type != "cpu"
        self.threads = threads
        self.host_threads = (threads or cores()) if self.is_gpu else 1
        self.memory = memory
        self.gpu_share = gpu_share

    @property
    def batch_words(self) -> int:
        """A GPU takes many more words together than a CPU does."""
        on_gpu = int(_GPU_BATCH_WORDS * self.gpu_share) if self.is_gpu else 0
        return max(on_gpu, super().batch_words)

    def from_torch(self, tensor: Tensor) -> Tensor:
        """Return the tensor itself."""
        return tensor

    def start_download(self, *tables: Tensor) -> Callable[[], list[Array]]:
        """Queue the copies behind the work that makes the tensors."""
        return Download(*tables).wait

    def batch_size(self, grammar: CompiledGrammar, length: int, charts: int = 1) -> int:
        """Return how many sentences' charts and temporaries fit in the memory budget."""
        chart = grammar.layout.columns * length * (length + 1) // 2
        floats = charts * chart + self._temporaries(grammar, length, inside_only=charts == 1)
        sentence_bytes = _FLOAT_BYTES * floats
        limit = _MAX_BATCH_SIZE
        if not self.is_gpu:
            limit = min(limit, max(_FASTEST_CPU_BYTES // sentence_bytes, 1))
        return min(self._budget() // sentence_bytes, limit)

    def _temporaries(self, grammar: CompiledGrammar, length: int, inside_only: bool) -> int:
        """Return how many floats one sentence needs at the largest step, beside its chart."""
        layout = grammar.layout
        # At half the sentence's width, starts times splits reaches its peak of length^2 / 4.
        pairs = layout.wide_pairs * length**2 // 4
        return _TEMPORARY_COPIES * (pairs + len(layout.rule_pair) * length)

    def _budget(self) -> int:
        if not self.is_gpu:
            return self.memory
        if self.device.type == "mps":
            free = torch.mps.recommended_max_memory() - torch.mps.current_allocated_memory()
        else:
            reserved = torch.cuda.memory_reserved(self.device)
            cached = reserved - torch.cuda.memory_allocated(self.device)
            free = torch.cuda.mem_get_info(self.device)[0] + cached
        return max(int(_SHARE_OF_FREE_MEMORY * self.gpu_share * free), 0)

    def running(self) -> AbstractContextManager[None]:
        """Hold torch to the number of threads that the user asked for."""
        return torch_threads(self.threads)

    def best(self, grammar: CompiledGrammar, batch: Batch) -> CollapsedDerivations:
        """Fill a Viterbi chart, and backtrack through it on the device."""
        return self.start_best(grammar, batch)()

    def start_best(
        self, grammar: CompiledGrammar, batch: Batch
    ) -> Callable[[], CollapsedDerivations]:
        """Queue the search, and the copy of its derivations to the host."""
        download = Download(*self.viterbi(chart_input(grammar, batch, Semiring.MAX, self.device)))

        def wait() -> CollapsedDerivations:
            scores, nodes = download.wait()
            return CollapsedDerivations(scores, *nodes)

        return wait

    def chart(self, grammar: CompiledGrammar, batch: Batch, semiring: Semiring) -> Array:
        """Fill a chart, and copy all of it to the host."""
        given = chart_input(grammar, batch, semiring, self.device)
        return self.whole_chart(given, semiring).cpu().numpy()

    def marginals(
        self,
        grammar: CompiledGrammar,
        batch: Batch,
        groups: Array | None,
        best: CollapsedDerivations | None = None,
    ) -> tuple[Array, Array]:
        """Run inside and outside on the device, and copy the marginals to the host."""
        given = chart_input(grammar, batch, Semiring.SUM, self.device)
        if groups is None:
            return self.totals(given).cpu().numpy(), np.zeros((len(batch.lengths), 0, 0))
        totals, marginals = self.inside_outside(given, groups)
        return totals.cpu().numpy(), marginals.cpu().numpy()

    def best_bracketings(
        self, phrase: Tensor, label: Tensor, lengths: Array
    ) -> tuple[Tensor, Tensor]:
        """Search the grammar of all bracketings, and look up the labels on the device."""
        label = label.masked_fill(phrase <= 0, NO_LABEL)
        # A tie between a phrase and no phrase must go to no phrase, as that span has no label.
        phrase.masked_fill_(phrase == 0, -1)
        # The root is a PHRASE even without a label, which scores 0.
        roots = self._root_spans(lengths)
        phrase.index_put_(roots, phrase[roots].clamp(min=0))
        scores, (is_phrase, start, end) = self.search_bracketings(phrase, lengths)
        chosen = label[roots[0][:, None], start, end].masked_fill_(is_phrase == 0, NO_LABEL)
        # The nodes take the labels' type, which the caller keeps small for the download.
        return scores, torch.stack([chosen.int(), start, end]).to(label.dtype)

    def bracketing_log_partition(self, phrase: Tensor, lengths: Array) -> Tensor:
        """Run the inside pass over the grammar of all bracketings."""
        scores = _with_optional_root(phrase, self._root_spans(lengths))
        return self.sum_bracketings(scores, lengths, with_marginals=False)[0]

    def bracketing_marginals(self, phrase: Tensor, lengths: Array) -> tuple[Tensor, Tensor]:
        """Run inside and outside over the grammar of all bracketings."""
        roots = self._root_spans(lengths)
        scores = _with_optional_root(phrase, roots)
        totals, marginals = self.sum_bracketings(scores, lengths, with_marginals=True)
        assert marginals is not None
        return totals, marginals.index_put(roots, phrase[roots].sigmoid())

    def _root_spans(self, lengths: Array) -> tuple[Tensor, ...]:
        """Return the index of each whole sentence in a table of [batch, start, end]."""
        index = np.stack([np.arange(len(lengths)), np.zeros_like(lengths), lengths])
        return upload(index, self.device).unbind()

    def viterbi(self, given: ChartInput) -> tuple[Tensor, Tensor]:
        """Return [batch], the best scores, and [(chain, start, end), batch, node] in preorder."""
        filled = _fill(given, Semiring.MAX)
        return root_scores(*filled), backtrack(*filled).int()

    def totals(self, given: ChartInput) -> Tensor:
        """Return [batch], the log of the sum over all derivations. It is differentiable."""
        return differentiable_totals(given)

    def whole_chart(self, given: ChartInput, semiring: Semiring) -> Tensor:
        """Return [batch, row, column], with -inf in the padding."""
        return _fill(given, semiring)[2].permute(2, 1, 0)

    def inside_outside(self, given: ChartInput, groups: Array) -> tuple[Tensor, Tensor]:
        """Return [batch], the log partition, and [batch, row, group], the marginals, as tensors."""
        filled = _fill(given, Semiring.SUM)
        group = upload(groups, self.device).long()
        marginals = group_marginals(*filled, group, int(groups.max()) + 1)
        return root_scores(*filled), marginals.permute(2, 1, 0)

    def search_bracketings(self, phrase: Tensor, lengths: Array) -> tuple[Tensor, Tensor]:
        """Find each sentence's best tree under the grammar of `spanwise.chart.bracketing`.

        Args:
            phrase: [batch, start, end] each span's score as a phrase. Any other span scores 0.
            lengths: [batch] the number of words in each sentence.

        Returns:
            [batch], the best scores, and [(is a phrase, start, end), batch, node] in preorder. The
            nodes after a sentence's last are 0.
        """
        given = self._bracketing_input(phrase, lengths, Semiring.MAX)
        scores, (chain, start, end) = self.viterbi(given)
        is_phrase = (given.tables.chain_top[chain] == bracketing.PHRASE).int()
        return scores, torch.stack([is_phrase, start, end]) * (end > 0)

    def sum_bracketings(
        self, phrase: Tensor, lengths: Array, with_marginals: bool
    ) -> tuple[Tensor, Tensor | None]:
        """Sum over the trees that `search_bracketings` chooses from.

        Returns:
            [batch], the log partition. If it is asked for, also [batch, start, end], the
            probability that each span is a phrase.
        """
        given = self._bracketing_input(phrase, lengths, Semiring.SUM)
        if not with_marginals:
            return self.totals(given), None
        totals, marginals = self.inside_outside(given, bracketing.GROUPS)
        rows = upload(span_rows(phrase.shape[1] - 1), self.device)
        return totals, marginals[..., bracketing.PHRASE_GROUP][:, rows].triu(1)

    def _bracketing_input(self, phrase: Tensor, lengths: Array, semiring: Semiring) -> ChartInput:
        sentences, boundaries, _ = phrase.shape
        spans = phrase.new_zeros(*phrase.shape, bracketing.GRAMMAR.rules.symbols)
        spans[..., bracketing.PHRASE] = phrase
        batch = Batch(phrase.new_zeros(sentences, boundaries - 1, 1), lengths, spans)
        return chart_input(bracketing.GRAMMAR, batch, semiring, self.device)


def _with_optional_root(phrase: Tensor, roots: tuple[Tensor, ...]) -> Tensor:
    """Prepare span scores for a sum over trees, in which the root may have a label or none."""
    return phrase.index_put(roots, torch.nn.functional.softplus(phrase[roots]))


def differentiable_totals(given: ChartInput, saves_memory: bool = False) -> Tensor:
    """Return [batch], the log partition, by plain tensor operations that autograd can follow."""
    totals = root_scores(*_fill(given, Semiring.SUM, saves_memory))
    # This changes no value. It stops the gradient of a sentence that has no tree.
    return totals.masked_fill(totals.isneginf(), -torch.inf)


def _fill(
    given: ChartInput, semiring: Semiring, saves_memory: bool = False
) -> tuple[DeviceLayout, DeviceScores, Tensor]:
    scores = arrange_scores(given)
    return given.tables, scores, fill(given.tables, scores, SEMIRING_SUMS[semiring], saves_memory)
