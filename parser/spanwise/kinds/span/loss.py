"""Training the span network."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from spanwise.chart.backends.base import Backend
from spanwise.kinds.span.bracketing import batch_of, phrase_marginals
from spanwise.kinds.span.network import SpanNetwork
from spanwise.neural.encoder import Sentences
from spanwise.support.arrays import Array
from spanwise.trees.tree import Tree

Chain = tuple[str, ...]


def chains_of(tree: Tree) -> dict[tuple[int, int], Chain]:
    """The labels on each span, from the top down, less the root's."""
    chains: dict[tuple[int, int], Chain] = {}
    for label, start, end in tree.spans()[1:]:
        chains[start, end] = (*chains.get((start, end), ()), label)
    return chains


class SpanLoss:
    """With a `chart` a tree CRF's loss; without, each span is judged as a phrase or not alone."""

    def __init__(
        self,
        network: SpanNetwork,
        chart: Backend | None,
        trees: Sequence[Tree],
        sentences: Sentences,
        label_ids: Mapping[Chain, int],
        tag_ids: Mapping[str, int],
    ) -> None:
        self._network, self._chart, self._sentences = network, chart, sentences
        self._tags = [np.array([tag_ids[tag] for tag in tree.tags()]) for tree in trees]
        self._phrases: list[Array] = [  # [phrase, (start, end, label)]
            np.array([(*span, label_ids[c]) for span, c in chains_of(t).items()], int).reshape(
                -1, 3
            )
            for t in trees
        ]

    def __call__(self, batch: list[int]) -> Tensor:
        spans, tags, fences = self._network([self._sentences[index] for index in batch])
        device, phrases = spans.device, [self._phrases[index] for index in batch]
        lengths = torch.tensor([len(self._tags[index]) for index in batch], device=device)
        rows = np.repeat(np.arange(len(batch)), [len(table) for table in phrases])
        listed = np.column_stack([rows, np.concatenate(phrases)])
        row, start, end, label = torch.as_tensor(listed, device=device).T
        gold_tags = torch.as_tensor(np.concatenate([self._tags[i] for i in batch]), device=device)
        fence = torch.arange(spans.shape[1], device=device)
        is_span = (fence[:, None] < fence) & (fence <= lengths[:, None, None])
        labels = self._network.labels(fences, row, start, end)
        choices = nn.functional.nll_loss(labels, label, reduction="sum")
        choices += nn.functional.nll_loss(tags[is_span[:, 0, 1:]], gold_tags, reduction="sum")
        choices -= spans[row, start, end].sum()
        if self._chart:
            return choices + _tree_total(self._chart, spans, lengths, is_span)
        return choices + nn.functional.softplus(spans[is_span]).sum()


def _tree_total(chart: Backend, spans: Tensor, lengths: Tensor, is_span: Tensor) -> Tensor:
    """The log partitions, summed. Their gradient is the marginals, which any backend can give."""
    root = torch.arange(len(spans), device=spans.device), torch.zeros_like(lengths), lengths
    scores = spans.index_put(root, nn.functional.softplus(spans[root]))
    batch = batch_of(scores.detach().cpu().numpy(), lengths.cpu().numpy())
    totals, marginals = phrase_marginals(chart, batch)
    expected = (scores * torch.as_tensor(marginals, device=spans.device))[is_span].sum()
    return expected - expected.detach() + float(totals.sum())
