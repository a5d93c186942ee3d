"""The loss that trains the span network."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from spanwise.chart.backends.base import Backend
from spanwise.chart.distributions.brackets import spans_within
from spanwise.kinds.span.function_tags import FunctionTagLoss
from spanwise.kinds.span.labels import SpanLabels
from spanwise.kinds.span.network import SpanNetwork
from spanwise.neural.constants import TokenLists
from spanwise.neural.own_parts import OwnPart
from spanwise.parsing.soft_targets import CERTAIN
from spanwise.parsing.training_input import TrainingInput
from spanwise.support.arrays import Array, pad_runs, with_rows
from spanwise.support.device_copies import upload
from spanwise.trees.tree import Tree

Chain = tuple[str, ...]

_PADDING = -1  # In place of a gold tag.


def chains_of(tree: Tree) -> dict[tuple[int, int], Chain]:
    """Return the unary chain of labels on each span, from the top down and without the root."""
    chains: dict[tuple[int, int], Chain] = {}
    for label, start, end in tree.spans()[1:]:
        chains[start, end] = (*chains.get((start, end), ()), label)
    return chains


class SpanLoss:
    """The negative log-likelihood of the gold spans, labels, tags and function tags.

    With a `crf_backend`, the spans are normalized together over all trees, as in a tree CRF
    (Zhang et al. 2020). Without one, each span is classified by itself as a phrase or not, and a
    tree that has a soft target learns its teacher's probabilities in place of 0 and 1 (Hinton et
    al. 2015). If the network has a `loss`, that takes the place of both for the spans and labels.
    """

    def __init__(
        self,
        network: SpanNetwork,
        labels: SpanLabels,
        crf_backend: Backend | None,
        data: TrainingInput,
        sentences: TokenLists,
    ) -> None:
        label_ids = {tuple(chain): number for number, chain in enumerate(labels.chains)}
        tag_ids = labels.labeling.tag_groups
        self._network = network
        self._crf_backend = crf_backend
        self._sentences = sentences
        self._soft_targets = data.soft_targets
        # These are 32-bit, to keep millions of words small.
        self._tags: list[Array] = []  # For each tree, [word].
        self._phrases: list[Array] = []  # For each tree, [phrase, (start, end, label)].
        for tree in data.trees:
            self._tags.append(np.array([tag_ids[tag] for tag in tree.tags()], np.int32))
            rows = [(*span, label_ids[chain]) for span, chain in chains_of(tree).items()]
            self._phrases.append(np.array(rows, np.int32).reshape(-1, 3))
        tagger = network.function_tagger
        self._function_tag_loss = FunctionTagLoss(tagger, labels, data) if tagger else None

    def __call__(self, batch: list[int]) -> Tensor:
        """Return the summed loss of the trees with these indices."""
        sentences = [self._sentences[index] for index in batch]
        spans, tags, boundaries, label_table = self._network(sentences)
        device = spans.device
        phrases = [self._phrases[index] for index in batch]
        lengths = np.array([len(self._tags[index]) for index in batch])
        row, start, end, label = upload(with_rows(phrases, range(len(batch))), device).T
        all_tags = np.concatenate([self._tags[index] for index in batch], dtype=np.int64)
        gold_tags = upload(pad_runs(all_tags, lengths, _PADDING), device)  # [batch, word]
        if self._network.loss:
            loss = self._whole_loss(spans, label_table, (row, start, end, label), lengths)
        else:
            labels = self._network.labels(label_table, row, start, end)
            loss = nn.functional.nll_loss(labels, label, reduction="sum")
        loss += nn.functional.nll_loss(
            tags.flatten(0, 1), gold_tags.flatten(), ignore_index=_PADDING, reduction="sum"
        )
        if self._function_tag_loss:
            loss += self._function_tag_loss(batch, boundaries)
        if self._network.loss:
            return loss
        if self._soft_targets:
            loss -= (spans * upload(self._span_targets(batch, spans.shape), device)).sum()
        else:
            loss -= spans[row, start, end].sum()
        if self._crf_backend:
            return loss + _summed_log_partitions(self._crf_backend, spans, lengths)
        is_span = spans_within(upload(lengths, device), spans.shape[1] - 1)
        return loss + nn.functional.softplus(spans).where(is_span, 0).sum()

    def _whole_loss(
        self, spans: Tensor, label_table: Tensor, phrases: tuple[Tensor, ...], lengths: Array
    ) -> Tensor:
        """Give the network's `loss` the score of every label on every span."""
        words, sizes = spans.shape[1] - 1, upload(lengths, spans.device)
        scores = self._network.all_labels(label_table, words) + spans[..., None]
        scores = scores.masked_fill(~spans_within(sizes, words)[..., None], 0)
        gold = torch.zeros_like(scores).index_put_(phrases, scores.new_ones(()))
        module = self._network.loss
        assert module
        axes = {"batch": len(lengths)} if isinstance(module, OwnPart) else {}
        return module(scores, gold, sizes, **axes).sum()

    def _span_targets(self, batch: list[int], shape: Sequence[int]) -> Array:
        """Return [batch, start, end], the probability that each span is trained towards."""
        targets = np.zeros(shape, np.float32)
        for table, index in zip(targets, batch, strict=True):
            if index < len(self._soft_targets):
                all_spans = np.triu_indices(len(self._tags[index]) + 1, 1)
                table[all_spans] = self._soft_targets[index] / CERTAIN
            else:
                start, end, _ = self._phrases[index].T
                table[start, end] = 1
        return targets


def _summed_log_partitions(crf_backend: Backend, spans: Tensor, lengths: Array) -> Tensor:
    """Sum the sentences' log partitions, with their marginals as the gradient."""
    results = crf_backend.bracketing_marginals(crf_backend.from_torch(spans.detach()), lengths)
    totals, marginals = (upload(table, spans.device) for table in results)
    expected = (spans * marginals).sum()
    # The first two terms cancel in value, and leave only the gradient. So any backend will do.
    return expected - expected.detach() + totals.sum()
