"""Finding the best trees of a batch. Only their nodes and tags leave the device."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.backends.base import Backend
from spanwise.chart.backends.torch.transfer import Download, upload
from spanwise.chart.layout import span_bounds
from spanwise.kinds.span.charts import best_bracketings, root_spans
from spanwise.kinds.span.labels import SpanLabels
from spanwise.kinds.span.network import SpanNetwork, SpanOutputs
from spanwise.parsing.collector import collect_young
from spanwise.parsing.results import Result
from spanwise.support.arrays import Array


def start_best_trees(
    backend: Backend,
    network: SpanNetwork,
    labels: SpanLabels,
    token_lists: list[list[str]],
    outputs: SpanOutputs,
) -> Callable[[], list[Result]]:
    """Queue the search on the device, and return a function that waits and builds the results."""
    lengths = np.array([len(tokens) for tokens in token_lists])
    device = outputs.spans.device
    if backend.uses_tensors:
        phrase, chains = _label_every_span(network, outputs)
    else:
        phrase, chains = _label_promising_spans(network, outputs, lengths)
    chains.masked_fill_(phrase <= 0, labels.no_chain)
    # A tie between a phrase and no phrase must go to no phrase, as that span has no label.
    phrase.masked_fill_(phrase == 0, -1)
    # The root is a PHRASE even without a label, which scores 0.
    roots = root_spans(lengths, device)
    phrase.index_put_(roots, phrase[roots].clamp(min=0))

    tree_scores, (is_phrase, start, end) = best_bracketings(backend, phrase, lengths)
    chain = chains[roots[0][:, None], start, end].masked_fill_(is_phrase == 0, labels.no_chain)
    tag_scores, tags = outputs.tags.max(dim=2)
    largest = max(labels.no_chain, outputs.tags.shape[2], outputs.spans.shape[1])
    compact = torch.int16 if largest <= torch.iinfo(torch.int16).max else torch.int32
    nodes = torch.stack([chain.int(), start, end]).to(compact)
    download = Download(tree_scores, nodes, tag_scores, tags.to(compact))

    def finish() -> list[Result]:
        tree_scores, nodes, tag_scores, tags = download.wait()
        trees = labels.trees(token_lists, nodes[1:], nodes[0], tags)
        is_word = np.arange(tags.shape[1]) < lengths[:, None]
        totals = tree_scores + tag_scores.sum(axis=1, dtype=float, where=is_word)
        results = list(map(Result, token_lists, trees, totals.clip(max=0).tolist()))
        collect_young()
        return results

    return finish


def _label_promising_spans(
    network: SpanNetwork, outputs: SpanOutputs, lengths: Array
) -> tuple[Tensor, Tensor]:
    """Return [batch, start, end], each span's score with its best label, and that label.

    A label only lowers a score. So a span that scores 0 or less is in no best tree whatever its
    label, and is not labeled at all.
    """
    phrase = outputs.spans.clone()
    position = np.arange(phrase.shape[1])
    is_span = (position[:, None] < position) & (position <= lengths[:, None, None])
    promising = tuple(map(torch.from_numpy, np.nonzero((phrase.numpy() > 0) & is_span)))
    label_scores, label = network.labels(outputs.boundaries, *promising).max(dim=1)
    phrase[promising] += label_scores
    return phrase, torch.zeros_like(phrase, dtype=torch.long).index_put_(promising, label)


def _label_every_span(network: SpanNetwork, outputs: SpanOutputs) -> tuple[Tensor, Tensor]:
    """Return the same for all the spans. To pick some out, the host would have to wait."""
    phrase = outputs.spans.clone()
    chains = torch.zeros_like(phrase, dtype=torch.long)
    start, end = upload(np.stack(span_bounds(phrase.shape[1] - 1)), phrase.device)
    for rows, scores in network.labels_in_pieces(outputs.boundaries, start, end):
        label_scores, label = scores.max(dim=2)
        phrase[rows, start, end] += label_scores
        chains[rows, start, end] = label
    return phrase, chains
