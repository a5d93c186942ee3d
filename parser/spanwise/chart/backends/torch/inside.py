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
from spanwise.chart.backends.torch.tables import Scores, Tables

Prune = Callable[[Tensor, int], Tensor]  # ([symbol, start, batch], width) -> the same, thinned


def fill(g: Tables, scores: Scores, plus: Reducer, prune: Prune | None = None) -> Tensor:
    """[column, row, batch] the total score of each symbol over each span."""
    symbols, (tags, length, batch) = g.layout.symbols, scores.tag.shape
    chart = scores.tag.new_empty(g.layout.columns, length * (length + 1) // 2, batch)
    for width in range(1, length + 1):
        if width == 1:
            built = pad(scores.tag, (0, 0, 0, 0, 0, symbols - tags), value=-math.inf)
        else:
            joined = (  # [pair, split, start, batch]
                left.take(chart).add_(right.take(chart))
                for _, left, right in children(g, scores.rows, width)
            )
            pairs = torch.cat([plus.over(j, 1) if j.shape[1] > 1 else j[:, 0] for j in joined])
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
    """Where one child of each pair lies in the chart."""

    symbols: Tensor  # [pair]
    rows: Tensor  # [split, start]

    def take(self, chart: Tensor) -> Tensor:
        """[pair, split, start, batch]"""
        cells = self.symbols[:, None, None] * chart.shape[1] + self.rows
        taken = chart.flatten(0, 1).index_select(0, cells.flatten())
        return taken.view(*cells.shape, chart.shape[2])


def children(g: Tables, rows: Tensor, width: int) -> Iterator[tuple[slice, Child, Child]]:
    """The pairs that take every split, then only the first, then only the last."""
    start = torch.arange(len(rows) - width, device=rows.device)
    middle = start + torch.arange(1, width, device=rows.device)[:, None]  # [split, start]
    left, right = rows[start, middle], rows[middle, start + width]
    wide, word = g.layout.wide_pairs, g.layout.wide_pairs + g.layout.left_word_pairs
    for pairs, splits in (
        (slice(wide), slice(None)),
        (slice(wide, word), slice(1)),
        (slice(word, None), slice(-1, None)),
    ):
        yield (
            pairs,
            Child(g.pair_left[pairs], left[splits]),
            Child(g.pair_right[pairs], right[splits]),
        )


def weigh(source: Tensor, index: Tensor, scores: Tensor) -> Tensor:
    """[entry, start, batch] each entry's source, times its score."""
    return source.index_select(0, index).add_(scores[:, None, None])


def rows_of_width(length: int, width: int) -> slice:
    first = (width - 1) * length - (width - 1) * (width - 2) // 2
    return slice(first, first + length - width + 1)


def root_scores(g: Tables, scores: Scores, chart: Tensor) -> Tensor:
    """[batch] the root's score over each whole sentence."""
    return chart[g.layout.root].gather(0, scores.rows[0][scores.lengths][None])[0]
