"""The expected count of each written rule in some sentences, which is inside-outside's E step.

A count is the gradient of the log-likelihood for the rule's log weight (Eisner 2016). So the chart
gives those of its own rules, and they are then credited to the rules that they came from.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.backends import BATCH_MEMORY_MB, Hardware, choose_backend
from spanwise.chart.backends.torch.closure import summed_chains
from spanwise.chart.backends.torch.dense_grammar import BatchScores
from spanwise.chart.backends.torch.dense_grammar_tables import dense_tables_of
from spanwise.chart.batching import run_batches
from spanwise.chart.functions import totals_of
from spanwise.chart.layout import layout_of
from spanwise.chart.path_sums import PathSums
from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array
from spanwise.written.rules.chart_form import NONE, ChartForm

Words = Sequence[int]

_BATCH_FLOATS = 1 << 25  # Roughly how many a batch's gradient graph may hold.


class ExpectedCounts:
    """Adds up the counts under one set of weights, which are those of the written rules."""

    def __init__(self, form: ChartForm, weights: Array, device: str) -> None:
        self._form = form
        self._weights = weights
        self._backend = choose_backend(Hardware(device, "torch"), BATCH_MEMORY_MB << 20)
        self._empty = form.empty_probabilities(weights)
        self._lexical = form.lexical.probabilities(weights, self._empty)
        self._binary, self._unary = (
            self._log_scores(origins.probabilities(weights, self._empty))
            for origins in (form.binary, form.unary)
        )
        self._chains = summed_chains(form.rules, self._unary)
        self._of_binary = torch.zeros_like(self._binary)
        self._of_chains = torch.zeros_like(self._chains)
        self._of_lexical = np.zeros(len(self._lexical))
        self._empty_sentences = 0

    def add(self, sentences: Sequence[Words], times: Array) -> Array:
        """Count each sentence so many times. Return [sentence], their log probabilities."""
        logs = np.full(len(sentences), -np.inf)
        lengths = np.array(list(map(len, sentences)))
        if probability := self._empty[self._form.start]:
            logs[lengths == 0] = math.log(probability)
            self._empty_sentences += times[lengths == 0].sum()
        (rows,) = np.nonzero(lengths)

        def work(indices: list[int]) -> list[float]:
            return self._add_batch([sentences[row] for row in rows[indices]], times[rows[indices]])

        def batch_size(length: int) -> int:
            return _BATCH_FLOATS // self._floats_for(length)

        logs[rows] = run_batches(self._backend, lengths[rows].tolist(), batch_size, work, math.nan)
        if np.isnan(logs).any():
            words = lengths[np.isnan(logs)].min()
            raise SpanwiseError(
                f"with this grammar, a sentence of {words} words does not fit in memory"
            )
        return logs

    def of_written_rules(self) -> Array:
        """Return [rule], the counts so far."""
        form = self._form
        (of_unary,) = _gradients(self._chains, [self._unary], self._of_chains)
        by_kind = self._of_binary.cpu().numpy(), of_unary.cpu().numpy(), self._of_lexical
        # The last place of each takes what belongs to none.
        counts, vanished = np.zeros(len(self._weights) + 1), np.zeros(len(self._empty) + 1)
        for origins, own in zip((form.binary, form.unary, form.lexical), by_kind, strict=True):
            np.add.at(counts, origins.source, own)
            np.add.at(vanished, origins.dropped, own)
        vanished[form.start] += self._empty_sentences
        if form.vanishing:
            self._add_empty_trees(vanished[:-1], counts)
        return counts[:-1].clip(min=0)

    def _add_batch(self, sentences: list[Words], times: Array) -> list[float]:
        entries = self._form.entries(sentences)
        summed = entries.summed(self._lexical)
        lengths = np.array(list(map(len, sentences)))
        scores = self._binary, self._chains.detach().requires_grad_(), self._log_scores(summed)
        given = BatchScores(scores[0][None], scores[1][None], scores[2], None, lengths)
        is_large = self._floats_for(int(lengths.max())) > _BATCH_FLOATS
        totals = totals_of(self._form.rules, given, saves_memory=is_large)
        of_binary, of_chains, of_tags = _gradients(totals, scores, totals.new_tensor(times))
        self._of_binary += of_binary
        self._of_chains += of_chains
        # Two rules may give one word the same tag.
        shares = self._lexical[entries.rule] / summed.ravel()[entries.cell].clip(min=1e-300)
        of_entries = of_tags.cpu().numpy().ravel()[entries.cell] * shares
        np.add.at(self._of_lexical, entries.rule, of_entries)
        return totals.tolist()

    def _add_empty_trees(self, vanished: Array, counts: Array) -> None:
        """Count the rules of the empty trees, given how often each symbol is the root of one."""
        rules = []  # Each with its probability, given that its parent derives nothing.
        for (left, right, _), source in self._form.vanishing:
            weight = 1.0 if source == NONE else self._weights[source]
            if probability := weight * self._empty[list(right)].prod():
                rules.append((left, right, source, probability / self._empty[left]))
        edges = np.array([(left, c, share) for left, right, _, share in rules for c in right])
        parents, children, shares = edges.reshape(-1, 3).T
        nodes = vanished[:, None].copy()
        PathSums(parents.astype(int), children.astype(int), shares).spread(nodes)
        for left, _, source, share in rules:
            counts[source] += nodes.item(left) * share

    def _log_scores(self, probabilities: Array) -> Tensor:
        dtype = torch.float32 if self._backend.device.type == "mps" else torch.float64
        logs = torch.tensor(probabilities, dtype=torch.float64).log()
        return logs.to(self._backend.device, dtype).requires_grad_()

    def _floats_for(self, length: int) -> int:
        rules, layout = self._form.rules, layout_of(self._form.rules)
        for_span = 2 * len(layout.chain_top) + 4 * layout.columns
        if tables := dense_tables_of(rules, self._backend.device):
            children = sum(tables.sizes)
            for_span += children * (children + length)
        else:
            for_span += len(rules.binary) + len(layout.pair_left) + layout.wide_pairs * length // 3
        return for_span * length * (length + 1) // 2


def _gradients(outputs: Tensor, inputs: Sequence[Tensor], weights: Tensor) -> tuple[Tensor, ...]:
    gradients = torch.autograd.grad(outputs, inputs, weights, materialize_grads=True)
    # In torch 2.5, the zeros for an input that was not used would need a gradient themselves.
    return tuple(gradient.detach() for gradient in gradients)
