"""CKY for a whole batch, one width at a time.

Time is O(n^3 pairs + n^2 rules) and memory O(n^2 (symbols + pairs)) for a sentence of n words.
Nothing in the loop reads a tensor's value, so a GPU is never waited for.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from spanwise.chart.backends.torch.semirings import Reducer
from spanwise.chart.backends.torch.tables import DeviceLayout, DeviceScores, Side

_TILE = 1 << 17  # Floats.

Prune = Callable[[Tensor, int], Tensor]  # ([symbol, start, batch], width) -> the same, thinned


def fill(
    g: DeviceLayout, scores: DeviceScores, plus: Reducer, prune: Prune | None = None
) -> Tensor:
    """[column, row, batch] the total score of each symbol over each span."""
    symbols, (tags, length, batch) = g.layout.symbols, scores.tag.shape
    chart = scores.tag.new_empty(g.layout.columns, length * (length + 1) // 2, batch)
    for width in range(1, length + 1):
        if width == 1:
            built = pad(scores.tag, (0, 0, 0, 0, 0, symbols - tags), value=-math.inf)
        else:
            joined = [join(chart, *kind, plus) for kind in children(g, scores.rows, width)]
            pairs = torch.cat([tile for tiles in joined for tile in tiles])  # [pair, start, batch]
            built = plus.into(weigh(pairs, g.rule_pair, scores.rule), g.rule_parent, symbols)
        closed = plus.into(weigh(built, g.chain_bottom, scores.chain), g.chain_top, symbols)
        rows = rows_of_width(length, width)
        if scores.span is not None:
            closed = closed + scores.span[:, rows].index_select(0, g.label)
        if prune is not None:
            closed = prune(closed, width)  # [symbol, start, batch], as is `built`
        chart[:, rows] = torch.cat([closed, built.index_select(0, g.chained)])
    return chart


class Child(NamedTuple):
    """Where one child of some pairs lies in the chart."""

    side: Side
    rows: Tensor  # [split, start]

    def take(self, chart: Tensor) -> Tensor:
        """[distinct symbol, split, start, batch]"""
        cells = self.side.symbols[:, None, None] * chart.shape[1] + self.rows
        return select(chart.flatten(0, 1), cells.flatten()).view(*cells.shape, chart.shape[2])


def children(g: DeviceLayout, rows: Tensor, width: int) -> Iterator[tuple[Child, Child]]:
    """For the pairs that take every split, then only the first, then only the last."""
    start = torch.arange(len(rows) - width, device=rows.device)
    middle = start + torch.arange(1, width, device=rows.device)[:, None]  # [split, start]
    left_rows, right_rows = rows[start, middle], rows[middle, start + width]
    for (left, right), splits in zip(
        g.sides, (slice(None), slice(1), slice(-1, None)), strict=True
    ):
        yield Child(left, left_rows[splits]), Child(right, right_rows[splits])


def join(chart: Tensor, left: Child, right: Child, plus: Reducer) -> Iterator[Tensor]:
    """[pair, start, batch] reduced over splits; on a CPU, in tiles that stay in cache."""
    lefts, rights = left.take(chart), right.take(chart)
    size = _TILE // math.prod(lefts.shape[1:]) if chart.is_cpu else len(left.side.of_pair)
    tiles = (torch.split(child.side.of_pair, max(size, 1)) for child in (left, right))
    for first, second in zip(*tiles, strict=True):
        both = select(lefts, first).add_(select(rights, second))  # [pair, split, start, batch]
        yield plus.over(both, 1) if both.shape[1] > 1 else both[:, 0]


def select(source: Tensor, index: Tensor) -> Tensor:
    """source[index], by way of two axes, where torch copies fastest."""
    return source.flatten(1).index_select(0, index).view(len(index), *source.shape[1:])


def weigh(source: Tensor, index: Tensor, scores: Tensor) -> Tensor:
    """[entry, start, batch] each entry's source, times its score."""
    return select(source, index).add_(scores[:, None, None])


def rows_of_width(length: int, width: int) -> slice:
    first = (width - 1) * length - (width - 1) * (width - 2) // 2
    return slice(first, first + length - width + 1)


def root_scores(g: DeviceLayout, scores: DeviceScores, chart: Tensor) -> Tensor:
    """[batch] the root's score over each whole sentence."""
    return chart[g.layout.root].gather(0, scores.rows[0][scores.lengths][None])[0]
