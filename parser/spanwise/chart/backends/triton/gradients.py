"""The log partition by the kernels, with the outside pass as its backward pass.

The gradient of a score is its expected count, which is exp(inside + outside). So autograd need keep
only the chart, and not every step that filled it.
"""

from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad

from spanwise.chart.backends.torch.backend import differentiable_totals
from spanwise.chart.backends.torch.tables import ChartInput
from spanwise.chart.backends.triton.chart import PackedChart
from spanwise.chart.compiled import Semiring
from spanwise.support.torch_modes import is_inside_a_transform


def fused_totals(given: ChartInput) -> Tensor:
    """Return [batch], the log partition. Plain torch takes over for what the kernels cannot do."""
    scores = (given.rule, given.chain, given.tag, given.span)
    is_transformed = is_inside_a_transform()
    unpack: Any = forward_ad.unpack_dual
    has_tangent = any(unpack(table).tangent is not None for table in scores if table is not None)
    if given.tag.dtype != torch.float32 or is_transformed or has_tangent:
        return differentiable_totals(given)
    return _Totals.apply(given, *scores)  # type: ignore[no-untyped-call]


class _Totals(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, given: ChartInput, *scores: Tensor | None) -> Tensor:
        ctx.chart = PackedChart(given, Semiring.SUM)
        ctx.save_for_backward(*scores)
        return ctx.chart.totals.clone()  # The chart must not hold its own output, which is a cycle.

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        (weights,) = gradients
        chart: PackedChart = ctx.chart
        rule, chain, tag, span = scores = ctx.saved_tensors
        needed = ctx.needs_input_grad[1:]
        if not torch.is_grad_enabled():
            return None, *_expected_counts(chart, weights, *needed)
        # The caller will differentiate this gradient again, which the kernels do not allow.
        totals = differentiable_totals(
            chart.given._replace(rule=rule, chain=chain, tag=tag, span=span)
        )
        wanted = [table for table, is_needed in zip(scores, needed, strict=True) if is_needed]
        found = iter(
            torch.autograd.grad(totals, wanted, weights, create_graph=True, allow_unused=True)
        )
        return None, *(next(found) if is_needed else None for is_needed in needed)


def _expected_counts(
    chart: PackedChart,
    weights: Tensor,
    of_rules: bool,
    of_chains: bool,
    of_tags: bool,
    of_spans: bool,
) -> tuple[Tensor | None, ...]:
    """Return the expected counts that are asked for. `weights` gives each sentence's weight."""
    given = chart.given
    tables = given.tables
    layout = tables.layout
    packing = chart.packing
    cell_weights = weights[packing.spans[0]]
    rules = torch.zeros_like(given.rule) if of_rules else None
    chains = torch.zeros_like(given.chain) if of_chains else None
    tags = torch.zeros_like(given.tag) if of_tags else None
    by_label = None  # [label, cell]
    if of_spans and given.span is not None:
        by_label = given.span.new_zeros(given.span.shape[3], packing.cells)
    # A symbol that is in no unary rule has only one column, which includes the span score.
    alone = (tables.base < layout.symbols)[:, None]
    for width, cells, top, spanned, anywhere in chart.outside_by_width():
        inside = chart.chart[:, cells]
        weight = cell_weights[cells]
        if by_label is not None:
            counts = (top + inside[: layout.symbols]).exp_().mul_(weight)
            by_label[:, cells].index_add_(0, tables.label, counts)
        if chains is not None:
            uses = torch.where(alone, top, spanned)[tables.chain_top]
            uses += inside[tables.base[tables.chain_bottom]]
            chains += uses.add_(given.chain[:, None]).exp_().mul_(weight).sum(dim=1)
        if rules is not None and width > 1:
            uses = anywhere[tables.rule_parent].add_(chart.join(width)[tables.rule_pair])
            rules += uses.add_(given.rule[:, None]).exp_().mul_(weight).sum(dim=1)
        if tags is not None and width == 1:
            counts = (anywhere[: layout.tags] + chart.tags).exp_().mul_(weight)
            tags.index_put_((packing.sentence, packing.position), counts.T)
    spans = None
    if by_label is not None and given.span is not None:
        spans = torch.zeros_like(given.span).index_put_(packing.spans, by_label.T)
    return rules, chains, tags, spans
