"""The outside pass (Baker 1979), and the marginals that follow from it."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from spanwise.chart.backends.torch.inside import (
    add_scores,
    children,
    root_scores,
    rows_of_width,
    select,
)
from spanwise.chart.backends.torch.semirings import SEMIRING_SUMS, SemiringSum
from spanwise.chart.backends.torch.tables import DeviceLayout, DeviceScores
from spanwise.chart.compiled import Semiring


def outside_by_width(
    tables: DeviceLayout, scores: DeviceScores, chart: Tensor, plus: SemiringSum
) -> Iterator[tuple[slice, Tensor, Tensor]]:
    """Run the outside pass, from the widest spans down.

    Yields:
        For each width, its rows and two outside scores of [symbol, start, batch], each minus the
        sentence's total. The first is for a symbol at the top of its span, and leaves out the span
        score. The second is for a symbol anywhere in the span's unary chain, and includes it.
    """
    symbols = tables.layout.symbols
    length = scores.tag.shape[1]
    outside = torch.full_like(chart[:symbols], -math.inf)
    totals = root_scores(tables, scores, chart)
    at_root = torch.where(totals > -math.inf, -totals, totals)
    outside[tables.layout.root].scatter_(0, scores.rows[0][scores.lengths][None], at_root[None])
    for width in range(length, 0, -1):
        rows = rows_of_width(length, width)
        top = spanned = outside[:, rows]
        if scores.span is not None:
            spanned = top + scores.span[:, rows].index_select(0, tables.label)
        anywhere = plus.into(
            add_scores(spanned, tables.chain_top, scores.chain), tables.chain_bottom, symbols
        )
        yield rows, top, anywhere
        if width == 1:
            return
        above = plus.into(
            add_scores(anywhere, tables.rule_parent, scores.rule),
            tables.rule_pair,
            len(tables.pair_left),
        )
        for left, right in children(tables, scores.rows, width):
            for (side, child_rows), sibling in ((left, right), (right, left)):
                # [pair, split, start, batch]
                terms = select(sibling.take(chart), sibling.side.of_pair)
                arriving = plus.into(
                    terms.add_(above[side.pairs, None]), side.of_pair, len(side.symbols)
                )
                cells = side.symbols[:, None, None], child_rows
                outside[cells] = plus.two(outside[cells], arriving)


def group_marginals(
    tables: DeviceLayout, scores: DeviceScores, chart: Tensor, groups: Tensor, count: int
) -> Tensor:
    """Return [group, row, batch], the expected number of nodes with a symbol of each group."""
    plus = SEMIRING_SUMS[Semiring.SUM]
    symbols = tables.layout.symbols
    marginals = chart.new_zeros(count, *chart.shape[1:])
    # A symbol that is in no unary rule has only one column, which includes the span score.
    alone = (tables.base < symbols)[:, None, None]
    for rows, top, anywhere in outside_by_width(tables, scores, chart, plus):
        chains = add_scores(chart[:, rows], tables.base[tables.chain_bottom], scores.chain)
        below = plus.into(chains, tables.chain_top, symbols)
        marginals[:, rows].index_add_(0, groups, (torch.where(alone, top, anywhere) + below).exp())
    return marginals
