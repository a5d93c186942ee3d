"""The outside pass, and the marginals and pruning that follow from it."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from spanwise.chart.backends.torch.inside import (
    Prune,
    children,
    root_scores,
    rows_of_width,
    select,
    weigh,
)
from spanwise.chart.backends.torch.semirings import REDUCERS, Reducer
from spanwise.chart.backends.torch.tables import DeviceLayout, DeviceScores
from spanwise.chart.compiled import Semiring


def outside_by_width(
    g: DeviceLayout, scores: DeviceScores, chart: Tensor, plus: Reducer
) -> Iterator[tuple[slice, Tensor, Tensor]]:
    """From the widest spans down: their rows, and two [symbol, start, batch] outside scores.

    The first is for the symbol at the top of its span, before the span score. The second is for
    it anywhere in the unary chain, after. Both are relative to the sentence's total.
    """
    symbols, length = g.layout.symbols, scores.tag.shape[1]
    outside = torch.full_like(chart[:symbols], -math.inf)
    totals = root_scores(g, scores, chart)
    at_root = torch.where(totals > -math.inf, -totals, totals)
    outside[g.layout.root].scatter_(0, scores.rows[0][scores.lengths][None], at_root[None])
    for width in range(length, 0, -1):
        rows = rows_of_width(length, width)
        top = spanned = outside[:, rows]
        if scores.span is not None:
            spanned = top + scores.span[:, rows].index_select(0, g.label)
        anywhere = plus.into(weigh(spanned, g.chain_top, scores.chain), g.chain_bottom, symbols)
        yield rows, top, anywhere
        if width == 1:
            return
        above = plus.into(
            weigh(anywhere, g.rule_parent, scores.rule), g.rule_pair, len(g.pair_left)
        )
        for left, right in children(g, scores.rows, width):
            for (side, child_rows), sibling in ((left, right), (right, left)):
                terms = select(
                    sibling.take(chart), sibling.side.of_pair
                )  # [pair, split, start, batch]
                arriving = plus.into(
                    terms.add_(above[side.pairs, None]), side.of_pair, len(side.symbols)
                )
                cells = side.symbols[:, None, None], child_rows
                outside[cells] = plus.two(outside[cells], arriving)


def group_marginals(
    g: DeviceLayout, scores: DeviceScores, chart: Tensor, groups: Tensor, count: int
) -> Tensor:
    """[group, row, batch] the expected number of nodes with a symbol of each group."""
    plus, symbols = REDUCERS[Semiring.SUM], g.layout.symbols
    marginals = chart.new_zeros(count, *chart.shape[1:])
    alone = (g.base < symbols)[:, None, None]  # Their one column holds the span score already.
    for rows, top, anywhere in outside_by_width(g, scores, chart, plus):
        chains = weigh(chart[:, rows], g.base[g.chain_bottom], scores.chain)
        below = plus.into(chains, g.chain_top, symbols)
        marginals[:, rows].index_add_(0, groups, (torch.where(alone, top, anywhere) + below).exp())
    return marginals


def pruner(
    label: Tensor,  # [symbol]
    coarse: tuple[DeviceLayout, DeviceScores, Tensor],
    before: Tensor,  # [symbol, word + 2, batch]
    after: Tensor,
    beam: float,
) -> Prune:
    """The rule that `Pruning` states, for one batch."""
    g, scores, chart = coarse
    inside, length = chart[: g.layout.symbols], scores.tag.shape[1]
    outside = torch.empty_like(inside)
    for rows, top, _ in outside_by_width(g, scores, chart, REDUCERS[Semiring.MAX]):
        outside[:, rows] = top
    outside.masked_fill_(inside == -math.inf, -math.inf)
    slack = (inside + outside).amax(0) + beam  # [row, batch]

    def prune(closed: Tensor, width: int) -> Tensor:
        rows = rows_of_width(length, width)
        merit = closed + before[:, : length - width + 1]
        merit.add_(after[:, width + 1 :]).add_(outside[:, rows].index_select(0, label))
        return closed.where(merit > merit.amax(0) - slack[rows], -math.inf)

    return prune
