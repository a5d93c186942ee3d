"""The dense chart, `[row, column, lane]`, with a sentence in each lane.

Cells are filled start by start, from the right, so that the left children of a span, which are
most of the symbols, were written just before and are still in cache. In cells of several words,
the columns of symbols that cover only one are left unwritten; readers go by `longest`.
"""

from typing import Any, NamedTuple

import numpy as np

from spanwise.chart.backends.cpu.jit import kernel
from spanwise.chart.backends.cpu.lanes import (
    add_to,
    at,
    holding,
    load,
    nothing,
    plus,
    possible,
    store,
    times,
    total,
)
from spanwise.chart.backends.cpu.plan import DensePlan, Runs
from spanwise.chart.layout import Layout
from spanwise.support.arrays import Array


class DenseChart(NamedTuple):
    """One batch's buffers. A cell's offset, in vectors, is its row times the columns."""

    span_scores: Array  # [row, label, lane], or of no rows
    rows: Array  # [start, end]
    chart: Array  # [row, column, lane]
    pairs: Array  # [pair, lane] scratch
    splits: Array  # [split, (left, right)] scratch: the offsets of the children's cells


@kernel
def fill(
    mode: Any, g: Layout, plan: DensePlan, d: DenseChart, tag_scores: Array, lengths: Array
) -> None:
    length, chart, splits = len(d.rows) - 1, d.chart, d.splits
    for start in range(length - 1, -1, -1):
        for end in range(start + 1, length + 1):
            row, last = d.rows[start, end], end - start - 1
            cell = row * g.columns
            if last == 0:
                clear(mode, chart, cell, g.columns)
                _place_tags(g.base, chart, row, tag_scores, lengths, start)
                weigh(mode, plan.word_chains, chart, cell, chart, cell)
            else:
                find_splits(d.rows, g.columns, start, end, splits)
                _join_pairs(mode, plan.pairs, chart, splits, last, d.pairs)
                weigh(mode, plan.pair_rules, d.pairs, 0, chart, cell)
                _join_word(mode, plan.left_word, chart, splits[1, 0], splits[1, 1], cell)
                _join_word(mode, plan.right_word, chart, splits[last, 1], splits[last, 0], cell)
                if last == 1:
                    _join_word(mode, plan.both_words, chart, splits[1, 0], splits[1, 1], cell)
                weigh(mode, plan.phrase_chains, chart, cell, chart, cell)
            add_span_scores(mode, g.label, d.span_scores, chart, row)


@kernel
def clear(mode: Any, chart: Array, first: int, count: int) -> None:
    for index in range(first, first + count):
        store(chart, index, total(mode, nothing(mode)))


@kernel
def find_splits(rows: Array, columns: int, start: int, end: int, splits: Array) -> None:
    for split in range(1, end - start):
        splits[split, 0] = rows[start, start + split] * columns
        splits[split, 1] = rows[start + split, end] * columns


@kernel
def weigh(mode: Any, runs: Runs, source: Array, offset: int, target: Array, cell: int) -> None:
    """target[key] = the total of source[entry] times the entry's score."""
    for run in range(len(runs.key)):
        running = nothing(mode)
        for entry in range(at(runs.start, run), at(runs.start, run + 1)):
            term = load(mode, source, offset + at(runs.source, entry))
            running = plus(mode, running, times(term, at(runs.score, entry)))
        store(target, cell + at(runs.key, run), total(mode, running))


@kernel
def add_span_scores(mode: Any, label: Array, span_scores: Array, chart: Array, row: int) -> None:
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
    mode: Any, runs: Runs, chart: Array, splits: Array, last: int, pairs: Array
) -> None:
    """Four splits at a time, with the left child's four vectors in registers."""
    clear(mode, pairs, 0, len(runs.source))
    for split in range(1, last - 2, 4):
        left_a, left_b, left_c, left_d = _four(splits, split, 0)
        right_a, right_b, right_c, right_d = _four(splits, split, 1)
        for run in range(len(runs.key)):
            left = at(runs.key, run)
            a, b = load(mode, chart, left_a + left), load(mode, chart, left_b + left)
            c, d = load(mode, chart, left_c + left), load(mode, chart, left_d + left)
            if not (possible(a) | possible(b) | possible(c) | possible(d)):
                continue
            for pair in range(at(runs.start, run), at(runs.start, run + 1)):
                right, running = at(runs.source, pair), holding(load(mode, pairs, pair))
                running = plus(mode, running, times(a, load(mode, chart, right_a + right)))
                running = plus(mode, running, times(b, load(mode, chart, right_b + right)))
                running = plus(mode, running, times(c, load(mode, chart, right_c + right)))
                running = plus(mode, running, times(d, load(mode, chart, right_d + right)))
                store(pairs, pair, total(mode, running))
    for split in range(last - last % 4 + 1, last + 1):
        left_cell, right_cell = splits[split, 0], splits[split, 1]
        for run in range(len(runs.key)):
            a = load(mode, chart, left_cell + at(runs.key, run))
            if possible(a):
                for pair in range(at(runs.start, run), at(runs.start, run + 1)):
                    b = load(mode, chart, right_cell + at(runs.source, pair))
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
    mode: Any, runs: Runs, chart: Array, word_cell: int, other_cell: int, cell: int
) -> None:
    for run in range(len(runs.key)):
        word = load(mode, chart, word_cell + at(runs.key, run))
        if possible(word):
            for rule in range(at(runs.start, run), at(runs.start, run + 1)):
                children = times(word, load(mode, chart, other_cell + at(runs.source, rule)))
                add_to(
                    mode, chart, cell + at(runs.parent, rule), times(children, at(runs.score, rule))
                )
