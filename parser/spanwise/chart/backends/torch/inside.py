"""CKY for a whole batch, one width at a time.

Time is O(n^3 pairs + n^2 rules) and memory O(n^2 (symbols + pairs)) for a sentence of n words.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from spanwise.chart.backends.torch.semirings import Reducer
from spanwise.chart.backends.torch.tables import Scores, Tables


def fill(g: Tables, scores: Scores, plus: Reducer) -> Tensor:
    """[column, row, batch] the total score of each symbol over each span."""
    symbols, (tags, length, batch) = g.layout.symbols, scores.tag.shape
    chart = scores.tag.new_empty(g.layout.columns, length * (length + 1) // 2, batch)
    for width in range(1, length + 1):
        if width == 1:
            built = pad(scores.tag, (0, 0, 0, 0, 0, symbols - tags), value=-math.inf)
        else:
            wide, narrow = child_cells(g, scores.rows, width)
            pairs = torch.cat([plus.over(join(chart, *wide), 1), join(chart, *narrow)])
            rules = pairs.index_select(0, g.rule_pair).add_(scores.rule[:, None, None])
            built = plus.into(rules, g.rule_parent, symbols)  # [symbol, start, batch]
        chains = built.index_select(0, g.chain_bottom).add_(scores.chain[:, None, None])
        closed = plus.into(chains, g.chain_top, symbols)  # [symbol, start, batch]
        rows = rows_of_width(length, width)
        if scores.span is not None:
            closed = closed + scores.span[:, rows].index_select(0, g.label)
        chart[:, rows] = torch.cat([closed, built.index_select(0, g.chained)])
    return chart


def rows_of_width(length: int, width: int) -> slice:
    first = (width - 1) * length - (width - 1) * (width - 2) // 2
    return slice(first, first + length - width + 1)


def child_cells(g: Tables, rows: Tensor, width: int) -> tuple[tuple[Tensor, Tensor], ...]:
    """Where the left and right children of each pair are, as indices of (column, row).

    Pairs of two phrases give [pair, split, start]. The others have one split: [pair, start].
    """
    length, wide = len(rows) - 1, g.layout.wide_pairs
    start = torch.arange(length - width + 1, device=rows.device)
    middle = start + torch.arange(1, width, device=rows.device)[:, None]  # [split, start]
    left_rows, right_rows = rows[start, middle], rows[middle, start + width]
    cells = length * (length + 1) // 2
    left, right = g.pair_left[:, None] * cells, g.pair_right[:, None] * cells
    split = torch.where(g.left_is_word[wide:], 0, width - 2)  # [pair]
    return (
        (left[:wide, None] + left_rows, right[:wide, None] + right_rows),
        (left[wide:] + left_rows[split], right[wide:] + right_rows[split]),
    )


def take(chart: Tensor, cells: Tensor) -> Tensor:
    """[*cells.shape, batch]"""
    return chart.flatten(0, 1).index_select(0, cells.flatten()).view(*cells.shape, chart.shape[2])


def join(chart: Tensor, left: Tensor, right: Tensor) -> Tensor:
    return take(chart, left).add_(take(chart, right))


def root_scores(g: Tables, scores: Scores, chart: Tensor) -> Tensor:
    """[batch] the root's score over each whole sentence."""
    return chart[g.layout.root].gather(0, scores.rows[0][scores.lengths][None])[0]
