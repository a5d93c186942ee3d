"""From labeled scores, [batch, start, end, label], to the chart of spans and back again.

A row is one span, and the rows go by start and then by end.
"""

import math
from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.distributions import span_chart
from spanwise.chart.distributions.span_chart import Choices
from spanwise.support.arrays import Array
from spanwise.support.device_copies import upload
from spanwise.support.torch_modes import is_inside_a_transform


class Inside(NamedTuple):
    """What the inside pass leaves."""

    totals: Tensor  # [batch]
    labels: Choices  # [batch, row, label]
    splits: dict[int, Choices]  # For each width, [split, start, batch].


def _places(size: int, device: torch.device) -> Tensor:
    """Return [row], the place of each span among all pairs of `size` starts and ends."""
    return upload(np.flatnonzero(~np.tri(size, dtype=bool)), device)


def rows_of(scores: Tensor, lengths: Tensor) -> Tensor:
    """Return [batch, row, label]. Half of the table is no span, and so is never computed with."""
    batch, size, _, labels = scores.shape
    places = _places(size, scores.device)
    # The padding may hold NaN, so its rows read the first word instead. No root reaches them.
    cells = places.where(places % size <= lengths[:, None], 1)
    cells = cells + size**2 * torch.arange(batch, device=scores.device)[:, None]
    return scores.reshape(-1, labels).index_select(0, cells.flatten()).view(batch, -1, labels)


def as_chart(rows: Tensor) -> Tensor:
    """Turn [batch, row, ...] into [start, end, batch, ...]."""
    size = math.isqrt(2 * rows.shape[1]) + 1
    chart = rows.new_zeros(size**2, len(rows), *rows.shape[2:])
    chart = chart.index_copy(0, _places(size, rows.device), rows.transpose(0, 1))
    return torch.unflatten(chart, 0, (size, size))


def chart_of_roots(values: Tensor, lengths: Tensor, size: int) -> Tensor:
    """Put [batch, ...] on the whole sentences of an empty chart."""
    row = torch.arange(len(lengths), device=lengths.device)
    chart = values.new_zeros(size, size, *values.shape)
    return chart.index_put((torch.zeros_like(row), lengths, row), values)


def inside(scores: Tensor, lengths: Tensor) -> Inside:
    """Total each span's labels, and then each sentence's trees. It is differentiable."""
    spans, labels = span_chart.log_sum(rows_of(scores, lengths), 2)
    chart, splits = span_chart.inside(as_chart(spans))
    totals = span_chart.at_roots(chart, lengths)
    # This changes no value. It stops the gradient of a sentence that has no tree.
    return Inside(totals.masked_fill(totals.isneginf(), -math.inf), labels, splits)


def _marginals(found: Inside, lengths: Tensor, scale: Tensor) -> Tensor:
    """Return [batch, start, end, label], the marginals times each sentence's `scale`."""
    weights, total = found.labels
    batch, rows, labels = weights.shape
    size = len(found.splits) + 2
    roots = chart_of_roots(scale.masked_fill(found.totals.isneginf(), 0), lengths, size)
    spans = span_chart.span_marginals(roots, found.splits).permute(2, 0, 1).flatten()
    # A cell that is no span reads some other row, and multiplies it by a marginal of 0.
    row_of_cell = (lengths.new_ones(size, size).triu(1).flatten().cumsum(0) - 1).clamp(min=0)
    first_rows = rows * torch.arange(batch, device=lengths.device)[:, None]
    places = (row_of_cell + first_rows).flatten()
    factors = spans / total.flatten().index_select(0, places)
    table = weights.flatten(0, 1).index_select(0, places).mul_(factors[:, None])
    return table.view(batch, size, size, labels)


def _is_compiled(scores: Tensor) -> bool:
    """Say whether the CPU's kernels can take these scores."""
    return scores.is_cpu and scores.dtype == torch.float32 and not is_inside_a_transform()


def _array(table: Tensor) -> Array:
    return table.detach().contiguous().numpy()


def log_partition(scores: Tensor, lengths: Tensor) -> Tensor:
    """Return [batch], the log of the sum over all trees."""
    return _LogPartition.apply(scores, lengths)[0]  # type: ignore[no-untyped-call]


def sums(scores: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
    """Return the log partition and the marginals. Both are differentiable."""
    ones = scores.new_ones(len(scores))
    if torch.is_grad_enabled() and scores.requires_grad:
        found = inside(scores, lengths)
        return found.totals, _marginals(found, lengths, ones)
    outputs = _LogPartition.forward(scores, lengths)
    return outputs[0], _outside(scores, lengths, outputs, ones)


def compiled_best_trees(scores: Tensor, lengths: Tensor) -> Tensor | None:
    """Return the best trees, if the CPU's kernel can find them."""
    if not _is_compiled(scores):
        return None
    from spanwise.chart.backends.cpu import labeled_spans

    given, trees = _array(scores), torch.zeros_like(scores, memory_format=torch.contiguous_format)
    tables = labeled_spans.empty_tables(given)
    labeled_spans.mark_best_trees(given, _array(lengths), tables, trees.numpy())
    return trees


def _outside(scores: Tensor, lengths: Tensor, outputs: Sequence[Tensor], scale: Tensor) -> Tensor:
    """Return the marginals times `scale`, from the outputs of `_LogPartition.forward`."""
    totals, *saved = outputs
    if len(saved) > 1:
        labels, *splits = map(Choices, saved[::2], saved[1::2])
        return _marginals(Inside(totals, labels, dict(enumerate(splits, 2))), lengths, scale)
    from spanwise.chart.backends.cpu import labeled_spans

    marginals = torch.empty_like(scores, memory_format=torch.contiguous_format)
    arrays = map(_array, (scores, lengths, saved[0], scale.where(~totals.isnan(), math.nan)))
    labeled_spans.write_marginals(*arrays, marginals.numpy())
    return marginals


class _LogPartition(torch.autograd.Function):
    """The outside pass is the backward pass. It takes far fewer operations than autograd would."""

    @staticmethod
    def forward(scores: Tensor, lengths: Tensor) -> tuple[Tensor, ...]:
        """Return the totals, and then either the kernel's tables or the parts of an `Inside`."""
        if not _is_compiled(scores):
            totals, labels, splits = inside(scores, lengths)
            return totals, *labels, *chain(*splits.values())
        from spanwise.chart.backends.cpu import labeled_spans

        given, totals = _array(scores), scores.new_empty(len(scores))
        tables = labeled_spans.empty_tables(given)
        labeled_spans.sum_trees(given, _array(lengths), tables, totals.numpy())
        return totals, torch.from_numpy(tables)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, ...], output: tuple[Tensor, ...]) -> None:
        ctx.mark_non_differentiable(*output[1:])
        ctx.set_materialize_grads(False)
        # The caller may change the totals in place, so a copy is kept.
        ctx.save_for_backward(*inputs, output[0].detach().clone(), *output[1:])

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, None]:
        scores, lengths, *outputs = ctx.saved_tensors
        if gradients[0] is None:
            return None, None
        if torch.is_grad_enabled():  # A second derivative needs the graph of the inside pass.
            return _marginals(inside(scores, lengths), lengths, gradients[0]), None
        return _outside(scores, lengths, outputs, gradients[0]), None
