"""A dense chart, `[row, column, lane]`, and the steps on its cells that all its passes share.

In a span of several words, the columns of symbols that can only cover one word are never written.
Readers must check `Layout.longest`.
"""

from typing import Any, NamedTuple

import numpy as np

from spanwise.chart.backends.cpu.plan import DensePlan, GroupedEntries
from spanwise.chart.layout import Layout
from spanwise.support.arrays import Array
from spanwise.support.jit.kernels import do_not_unroll, inner_kernel
from spanwise.support.jit.lanes import (
    add_product_to,
    at,
    empty_total,
    load,
    plus_product,
    possible,
    store,
    times,
    total,
)


class DenseChart(NamedTuple):
    """The buffers of one batch. A cell is one row of the chart, given by its offset in vectors."""

    span_scores: Array  # [row, label, lane]; it has no rows if there are no span scores
    rows: Array  # [start, end]
    chart: Array  # [row, column, lane]
    pairs: Array  # [pair, lane] scratch
    sums: Array  # [end, slot, lane] scratch
    splits: Array  # [position, 2] scratch: the offsets of two cells for each split or end


@inner_kernel
def fill_word(
    mode: Any,
    layout: Layout,
    plan: DensePlan,
    dense: DenseChart,
    tag_scores: Array,  # [lane, word, tag]
    lengths: Array,
    word: int,
) -> None:
    """Fill the cell of one word."""
    chart = dense.chart
    row = dense.rows[word, word + 1]
    cell = row * layout.columns
    clear(mode, chart, cell, layout.columns)
    for lane in range(len(lengths)):
        if word < lengths[lane]:
            for tag in range(tag_scores.shape[2]):
                chart[row, np.uintp(layout.base[tag]), lane] = tag_scores[lane, word, tag]
    reduce_weighted(mode, plan.word_chains, chart, cell, chart, cell)
    add_span_scores(mode, layout.label, dense.span_scores, chart, row)


@inner_kernel
def finish_phrase(
    mode: Any, layout: Layout, plan: DensePlan, dense: DenseChart, start: int, end: int
) -> None:
    """Finish a cell by adding the rules with a one-word right child, chains and span scores."""
    chart, rows, columns = dense.chart, dense.rows, layout.columns
    cell = rows[start, end] * columns
    first_word, rest = rows[start, start + 1] * columns, rows[start + 1, end] * columns
    if end - start == 2:
        join_word(mode, plan.both_words, chart, first_word, rest, cell)
    last_word, rest = rows[end - 1, end] * columns, rows[start, end - 1] * columns
    join_word(mode, plan.right_word, chart, last_word, rest, cell)
    reduce_weighted(mode, plan.phrase_chains, chart, cell, chart, cell)
    add_span_scores(mode, layout.label, dense.span_scores, chart, rows[start, end])


@inner_kernel
def clear(mode: Any, chart: Array, first: int, count: int) -> None:
    """Set `count` vectors to impossible, from the vector `first` on."""
    for index in range(first, first + count):
        store(chart, index, total(empty_total(mode)))


@inner_kernel
def reduce_weighted(
    mode: Any, entries: GroupedEntries, source: Array, offset: int, target: Array, cell: int
) -> None:
    """For each key, total its entries' sources times their scores, and store that in `target`.

    `offset` is added to each index into `source`, and `cell` to each index into `target`.
    """
    for run in range(len(entries.key)):
        running = empty_total(mode)
        for entry in range(at(entries.start, run), at(entries.start, run + 1)):
            do_not_unroll()
            term = load(mode, source, (offset, at(entries.source, entry)))
            running = plus_product(running, term, at(entries.score, entry))
        store(target, (cell, at(entries.key, run)), total(running))


@inner_kernel
def add_span_scores(mode: Any, label: Array, span_scores: Array, chart: Array, row: int) -> None:
    """Add the span score of its label to each symbol of one row, if there are span scores."""
    if len(span_scores):
        cell, labels = row * chart.shape[1], row * span_scores.shape[1]
        for symbol in range(len(label)):
            span = load(mode, span_scores, (labels, at(label, symbol)))
            store(chart, (cell, symbol), times(load(mode, chart, (cell, symbol)), span))


@inner_kernel
def four_cells(splits: Array, first: int, side: int) -> tuple[int, int, int, int]:
    """Read four offsets in a row from one side of `DenseChart.splits`. Its last one may repeat."""
    last = len(splits) - 1
    return (
        splits[first, side],
        splits[first + 1, side],
        splits[min(first + 2, last), side],
        splits[min(first + 3, last), side],
    )


@inner_kernel
def join_word(
    mode: Any, entries: GroupedEntries, chart: Array, word_cell: int, other_cell: int, cell: int
) -> None:
    """Apply the rules that have a one-word child, and so only one split."""
    for run in range(len(entries.key)):
        word = load(mode, chart, (word_cell, at(entries.key, run)))
        if possible(word):
            for rule in range(at(entries.start, run), at(entries.start, run + 1)):
                do_not_unroll()
                children = times(word, load(mode, chart, (other_cell, at(entries.source, rule))))
                parent = cell, at(entries.parent, rule)
                add_product_to(mode, chart, parent, children, at(entries.score, rule))
