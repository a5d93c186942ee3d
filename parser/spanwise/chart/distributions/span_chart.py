"""CKY over the scores of unlabeled spans, in a few tensor operations for each width.

A chart is [start, end, batch, ...]. The spans of one width lie on a diagonal, and their children
lie at fixed steps from them, so all are views of the chart and nothing is gathered. The way up
records how each span chooses its split. The way down follows those choices from the root.

A sentence of n words takes O(n^3) time and memory. The host never waits for a GPU.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from spanwise.support.device_copies import upload

# Takes a width and the [start, batch, tree] marks of its spans. Returns, in that shape, each span's
# split and the marks of its two children. A mark of 0 is a span that is not in the tree.
Chooser = Callable[[int, Tensor], tuple[Tensor, Tensor, Tensor]]


def spans_of(chart: Tensor, width: int) -> Tensor:
    """Return the view [start, batch, ...] of the spans of one width."""
    row, column, *others = chart.stride()
    size = len(chart) - width, *chart.shape[2:]
    return chart.as_strided(size, (row + column, *others), width * column)


def children_of(chart: Tensor, width: int) -> tuple[Tensor, Tensor]:
    """Return the views [split, start, batch, ...] of those spans' left and right children."""
    row, column, *others = chart.stride()
    size = width - 1, len(chart) - width, *chart.shape[2:]
    return (
        chart.as_strided(size, (column, row + column, *others), column),
        chart.as_strided(size, (row, row + column, *others), row + width * column),
    )


def at_roots(chart: Tensor, lengths: Tensor) -> Tensor:
    """Return [batch, ...], the entries of the whole sentences."""
    return chart[0, lengths, torch.arange(len(lengths), device=lengths.device)]


class Choices(NamedTuple):
    """A distribution along one axis. To divide by its total would take one more pass over it."""

    weights: Tensor
    total: Tensor  # It lacks that axis, and is never 0.


def log_sum(terms: Tensor, axis: int) -> tuple[Tensor, Choices]:
    """Return the log of a sum of exponentials, and each term's share. This overwrites `terms`.

    Where every term is -inf, the weights are 0, and no gradient is NaN.
    """
    peak = terms.detach().amax(axis)
    weights = terms.sub_(peak.clamp(min=torch.finfo(terms.dtype).min).unsqueeze(axis)).exp_()
    total = weights.sum(axis).clamp(min=0.5)  # It was 0, or else at least 1.
    return total.log().add_(peak), Choices(weights, total)


def inside(spans: Tensor) -> tuple[Tensor, dict[int, Choices]]:
    """Return the inside chart, and for each width [split, start, batch], P(split | span)."""
    chart = spans.clone(memory_format=torch.contiguous_format)
    splits = {}
    for width in range(2, len(chart)):
        left, right = children_of(chart, width)
        total, splits[width] = log_sum(left + right, 0)
        spans_of(chart, width).add_(total)
    return chart, splits


def span_marginals(roots: Tensor, splits: dict[int, Choices]) -> Tensor:
    """Pass each span's probability down to its children. The chart `roots` has the roots'."""
    chart = roots.clone(memory_format=torch.contiguous_format)
    for width, (weights, total) in reversed(splits.items()):
        flow = spans_of(chart, width).clone() / total * weights
        # Autograd refuses a view that was taken before the chart first needed a gradient.
        children_of(chart, width)[0].add_(flow)
        children_of(chart, width)[1].add_(flow)
    return chart


def viterbi(spans: Tensor) -> tuple[Tensor, Chooser]:
    """Return the chart of best scores, and how to follow it. A tie goes to the leftmost split."""
    chart = spans.clone(memory_format=torch.contiguous_format)
    splits = {}
    for width in range(2, len(chart)):
        left, right = children_of(chart, width)
        best, splits[width] = (left + right).max(0)
        spans_of(chart, width).add_(best)
    return chart, lambda width, marks: (splits[width][..., None], marks, marks)


def descend(roots: Tensor, choose: Chooser) -> Tensor:
    """Mark the spans of some trees. `roots` is [start, end, batch, tree], with the roots' marks."""
    chart = roots.clone(memory_format=torch.contiguous_format)
    for width in range(len(chart) - 1, 1, -1):
        split, *marks = choose(width, spans_of(chart, width).clone())
        for child, mark in zip(children_of(chart, width), marks, strict=True):
            child.scatter_add_(0, split[None], mark[None])
    return chart


def draw(weights: Tensor, count: int, generator: torch.Generator | None) -> Tensor:
    """Draw [..., count] choices in proportion to [..., choice]. Zeros give any choice."""
    bounds = weights.cumsum(-1)
    size = *weights.shape[:-1], count
    uniform = torch.rand(size, generator=generator, device=weights.device, dtype=weights.dtype)
    # A point above 0 and up to the total cannot fall on a choice that has no probability.
    points = (1 - uniform) * bounds[..., -1:]
    return torch.searchsorted(bounds.contiguous(), points).clamp(max=weights.shape[-1] - 1)


class Ranked(NamedTuple):
    """The k best subtrees of every span. A mark is a subtree's rank plus 1."""

    scores: Tensor  # [start, end, batch, rank]
    label_ranks: Tensor  # [start, end, batch, rank] which of its span's labels each one has
    choose: Chooser


def k_best(labels: Tensor) -> Ranked:
    """Rank the subtrees, given [start, end, batch, k], the scores of each span's k best labels."""
    k = labels.shape[3]
    # The i-th best and the j-th best together are beaten by i * j - 1 other pairs, so few count.
    pairs = [(first, second) for first in range(k) for second in range(k // (first + 1))]
    first, second = upload(np.array(pairs).T, labels.device)
    chart = labels.clone(memory_format=torch.contiguous_format)
    label_ranks = torch.arange(k, device=labels.device).expand_as(chart).contiguous()
    ways = {}
    for width in range(2, len(chart)):
        left, right = children_of(chart, width)
        joined = (left[..., first] + right[..., second]).movedim(0, 2).flatten(2)
        below, way = joined.topk(k)  # [start, batch, rank]; a way is a split and a pair
        here = spans_of(chart, width)
        best, pair = (here[..., first] + below[..., second]).topk(k)
        here.copy_(best)
        spans_of(label_ranks, width).copy_(first[pair])
        ways[width] = way.gather(2, second[pair])

    def choose(width: int, marks: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        way = ways[width].gather(2, (marks - 1).clamp(min=0))
        pair, is_used = way % len(pairs), marks > 0
        return way // len(pairs), (first[pair] + 1) * is_used, (second[pair] + 1) * is_used

    return Ranked(chart, label_ranks, choose)
