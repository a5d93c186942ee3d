"""The inside pass over a dense chart, `[row, column, lane]`, with a sentence in each lane.

The spans are filled start by start, from the right. The left children of a span, which are most of
the symbols, have then just been written and are still in the cache.

In a span of several words, the columns of symbols that can only cover one word are never written.
Readers must check `Layout.longest`.
"""

from typing import Any, NamedTuple

import numpy as np

from spanwise.chart.backends.cpu.jit import kernel
from spanwise.chart.backends.cpu.lanes import (
    add_to,
    at,
    empty_total,
    load,
    plus,
    possible,
    store,
    times,
    total,
    total_of_one,
)
from spanwise.chart.backends.cpu.plan import DensePlan, GroupedEntries
from spanwise.chart.layout import Layout
from spanwise.support.arrays import Array


class DenseChart(NamedTuple):
    """The buffers of one batch. A cell is one row of the chart, given by its offset in vectors."""

    span_scores: Array  # [row, label, lane]; it has no rows if there are no span scores
    rows: Array  # [start, end]
    chart: Array  # [row, column, lane]
    pairs: Array  # [pair, lane] scratch
    splits: Array  # [split, (left, right)] scratch: the offsets of the children's cells


@kernel
def fill(
    mode: Any, layout: Layout, plan: DensePlan, dense: DenseChart, tag_scores: Array, lengths: Array
) -> None:
    """Fill `dense.chart` from the tag scores, which are [lane, word, tag]."""
    length = len(dense.rows) - 1
    chart, splits = dense.chart, dense.splits
    for start in range(length - 1, -1, -1):
        for end in range(start + 1, length + 1):
            row = dense.rows[start, end]
            last = end - start - 1  # The last split. They count from 1.
            cell = row * layout.columns
            if last == 0:
                clear(mode, chart, cell, layout.columns)
                _place_tags(layout.base, chart, row, tag_scores, lengths, start)
                reduce_weighted(mode, plan.word_chains, chart, cell, chart, cell)
            else:
                find_splits(dense.rows, layout.columns, start, end, splits)
                _join_pairs(mode, plan.pairs, chart, splits, last, dense.pairs)
                reduce_weighted(mode, plan.pair_rules, dense.pairs, 0, chart, cell)
                _join_word(mode, plan.left_word, chart, splits[1, 0], splits[1, 1], cell)
                _join_word(mode, plan.right_word, chart, splits[last, 1], splits[last, 0], cell)
                if last == 1:
                    _join_word(mode, plan.both_words, chart, splits[1, 0], splits[1, 1], cell)
                reduce_weighted(mode, plan.phrase_chains, chart, cell, chart, cell)
            add_span_scores(mode, layout.label, dense.span_scores, chart, row)


@kernel
def clear(mode: Any, chart: Array, first: int, count: int) -> None:
    """Set `count` vectors to -inf, from the vector `first` on."""
    for index in range(first, first + count):
        store(chart, index, total(mode, empty_total(mode)))


@kernel
def find_splits(rows: Array, columns: int, start: int, end: int, splits: Array) -> None:
    """Write the cells of the left and right children at each split of a span into `splits`."""
    for split in range(1, end - start):
        splits[split, 0] = rows[start, start + split] * columns
        splits[split, 1] = rows[start + split, end] * columns


@kernel
def reduce_weighted(
    mode: Any, entries: GroupedEntries, source: Array, offset: int, target: Array, cell: int
) -> None:
    """For each key, total its entries' sources times their scores, and store that in `target`.

    `offset` is added to each index into `source`, and `cell` to each index into `target`.
    """
    for run in range(len(entries.key)):
        running = empty_total(mode)
        for entry in range(at(entries.start, run), at(entries.start, run + 1)):
            term = load(mode, source, offset + at(entries.source, entry))
            running = plus(mode, running, times(term, at(entries.score, entry)))
        store(target, cell + at(entries.key, run), total(mode, running))


@kernel
def add_span_scores(mode: Any, label: Array, span_scores: Array, chart: Array, row: int) -> None:
    """Add the span score of its label to each symbol of one row, if there are span scores."""
    if len(span_scores):
        cell, labels = row * chart.shape[1], row * span_scores.shape[1]
        for symbol in range(len(label)):
            span = load(mode, span_scores, labels + at(label, symbol))
            store(chart, cell + symbol, times(load(mode, chart, cell + symbol), span))


@kernel
def _place_tags(
    base: Array, chart: Array, row: int, tag_scores: Array, lengths: Array, word: int
) -> None:
    for lane in range(len(lengths)):
        if word < lengths[lane]:
            for tag in range(tag_scores.shape[2]):
                chart[row, np.uintp(base[tag]), lane] = tag_scores[lane, word, tag]


@kernel
def _join_pairs(
    mode: Any, entries: GroupedEntries, chart: Array, splits: Array, last: int, pairs: Array
) -> None:
    """Total each wide pair of children over all splits.

    The splits go four at a time, so that the left child's four vectors stay in registers.
    """
    clear(mode, pairs, 0, len(entries.source))
    for split in range(1, last - 2, 4):
        left_a, left_b, left_c, left_d = _four(splits, split, 0)
        right_a, right_b, right_c, right_d = _four(splits, split, 1)
        for run in range(len(entries.key)):
            left = at(entries.key, run)
            a, b = load(mode, chart, left_a + left), load(mode, chart, left_b + left)
            c, dense = load(mode, chart, left_c + left), load(mode, chart, left_d + left)
            if not (possible(a) | possible(b) | possible(c) | possible(dense)):
                continue
            for pair in range(at(entries.start, run), at(entries.start, run + 1)):
                right, running = at(entries.source, pair), total_of_one(load(mode, pairs, pair))
                running = plus(mode, running, times(a, load(mode, chart, right_a + right)))
                running = plus(mode, running, times(b, load(mode, chart, right_b + right)))
                running = plus(mode, running, times(c, load(mode, chart, right_c + right)))
                running = plus(mode, running, times(dense, load(mode, chart, right_d + right)))
                store(pairs, pair, total(mode, running))
    for split in range(last - last % 4 + 1, last + 1):  # The splits that are left over.
        left_cell, right_cell = splits[split, 0], splits[split, 1]
        for run in range(len(entries.key)):
            a = load(mode, chart, left_cell + at(entries.key, run))
            if possible(a):
                for pair in range(at(entries.start, run), at(entries.start, run + 1)):
                    b = load(mode, chart, right_cell + at(entries.source, pair))
                    add_to(mode, pairs, pair, times(a, b))


@kernel
def _four(splits: Array, split: int, side: int) -> tuple[int, int, int, int]:
    return (
        splits[split, side],
        splits[split + 1, side],
        splits[split + 2, side],
        splits[split + 3, side],
    )


@kernel
def _join_word(
    mode: Any, entries: GroupedEntries, chart: Array, word_cell: int, other_cell: int, cell: int
) -> None:
    """Apply the rules that have a one-word child, and so only one split."""
    for run in range(len(entries.key)):
        word = load(mode, chart, word_cell + at(entries.key, run))
        if possible(word):
            for rule in range(at(entries.start, run), at(entries.start, run + 1)):
                children = times(word, load(mode, chart, other_cell + at(entries.source, rule)))
                add_to(
                    mode,
                    chart,
                    cell + at(entries.parent, rule),
                    times(children, at(entries.score, rule)),
                )
