"""CKY for a whole batch, one span width at a time. This is the place to start reading the engine.

The algorithm is that of Kasami (1965) and Younger (1967), over any semiring (Goodman 1999).
A sentence of n words takes O(n^3 pairs + n^2 rules) time and O(n^2 (symbols + pairs)) memory.
Nothing in the loop reads a tensor's value, so the host never waits for a GPU.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad
from torch.utils.checkpoint import checkpoint

from spanwise.chart.backends.torch.semirings import SemiringSum
from spanwise.chart.backends.torch.tables import ChildSymbols, DeviceLayout, DeviceScores

_CPU_TILE_FLOATS = 1 << 17  # This many floats stay in a CPU's cache.


def fill(
    tables: DeviceLayout, scores: DeviceScores, plus: SemiringSum, saves_memory: bool = False
) -> Tensor:
    """Return the chart, [column, row, batch]: the total score of each symbol over each span.

    With `saves_memory`, a backward pass does the binary rules again, so that no graph keeps them.
    """
    symbols = tables.layout.symbols
    tags, length, batch = scores.tag.shape
    chart = scores.tag.new_empty(tables.layout.columns, length * (length + 1) // 2, batch)

    def by_binary_rules(width: int) -> Tensor:
        # 1. Total each pair of children over the splits.
        tiles: list[Tensor] = []
        for left, right in children(tables, scores.rows, width):
            tiles += join(chart, left, right, plus)
        pairs = torch.cat(tiles)  # [pair, start, batch]
        # 2. Apply the binary rules.
        rules = add_scores(pairs, tables.rule_pair, scores.rule)
        return plus.into(rules, tables.rule_parent, symbols)

    for width in range(1, length + 1):
        # `built` is [symbol, start, batch], before unary rules.
        if width == 1:
            built = pad(scores.tag, (0, 0, 0, 0, 0, symbols - tags), value=-math.inf)
        elif saves_memory:
            built = checkpoint(by_binary_rules, width, use_reentrant=False)
        else:
            built = by_binary_rules(width)
        # 3. Apply the unary chains.
        chains = add_scores(built, tables.chain_bottom, scores.chain)
        closed = plus.into(chains, tables.chain_top, symbols)  # [symbol, start, batch]
        # 4. Add the span score of the topmost symbol.
        rows = rows_of_width(length, width)
        if scores.span is not None:
            closed = closed + scores.span[:, rows].index_select(0, tables.label)
        chart[:, rows] = torch.cat([closed, built.index_select(0, tables.chained)])
    return chart


class Child(NamedTuple):
    """Where the left children, or the right children, of some pairs are in the chart."""

    side: ChildSymbols
    rows: Tensor  # [split, start]

    def take(self, chart: Tensor) -> Tensor:
        """Gather their scores as [distinct symbol, split, start, batch]."""
        cells = self.side.symbols[:, None, None] * chart.shape[1] + self.rows
        return select(chart.flatten(0, 1), cells.flatten()).view(*cells.shape, chart.shape[2])


def children(tables: DeviceLayout, rows: Tensor, width: int) -> Iterator[tuple[Child, Child]]:
    """Yield the left and right children of the spans of one width, for each kind of pair.

    Wide pairs take every split. Pairs whose left child is one word take only the first split, and
    pairs whose right child is one word take only the last.
    """
    start = torch.arange(len(rows) - width, device=rows.device)
    middle = start + torch.arange(1, width, device=rows.device)[:, None]  # [split, start]
    left_rows, right_rows = rows[start, middle], rows[middle, start + width]
    every = slice(None)
    first = slice(1)
    last = slice(-1, None)
    for (left, right), splits in zip(tables.sides, (every, first, last), strict=True):
        yield Child(left, left_rows[splits]), Child(right, right_rows[splits])


def join(chart: Tensor, left: Child, right: Child, plus: SemiringSum) -> Iterator[Tensor]:
    """Total some pairs over their splits, and yield tiles of [pair, start, batch]."""
    lefts, rights = left.take(chart), right.take(chart)
    size = (
        _CPU_TILE_FLOATS // math.prod(lefts.shape[1:]) if chart.is_cpu else len(left.side.of_pair)
    )
    tiles = (torch.split(child.side.of_pair, max(size, 1)) for child in (left, right))
    for first, second in zip(*tiles, strict=True):
        both = select(lefts, first).add_(select(rights, second))  # [pair, split, start, batch]
        yield plus.over(both, 1) if both.shape[1] > 1 else both[:, 0]


def select(source: Tensor, index: Tensor) -> Tensor:
    """Return source[index]. Torch copies fastest from a tensor with two axes."""
    return source.flatten(1).index_select(0, index).view(len(index), *source.shape[1:])


def add_scores(source: Tensor, index: Tensor, scores: Tensor) -> Tensor:
    """Return [entry, start, batch], which is source[index[entry]] + scores[entry].

    The scores are [entry], or [entry, batch] if each sentence has its own.
    """
    by_sentence = scores if scores.dim() == 2 else scores[:, None]
    return select(source, index).add_(by_sentence[:, None])


def rows_of_width(length: int, width: int) -> slice:
    """Return the chart rows of the spans of one width."""
    first = (width - 1) * length - (width - 1) * (width - 2) // 2
    return slice(first, first + length - width + 1)


def root_scores(tables: DeviceLayout, scores: DeviceScores, chart: Tensor) -> Tensor:
    """Return [batch], the root's score over each whole sentence."""
    return chart[tables.layout.root].gather(0, scores.rows[0][scores.lengths][None])[0]
