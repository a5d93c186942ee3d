"""The outside pass over a dense chart."""

from typing import Any

from spanwise.chart.backends.cpu.inside import (
    DenseChart,
    add_span_scores,
    clear,
    find_splits,
    weigh,
)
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


@kernel
def fill_outside(
    mode: Any,
    g: Layout,
    plan: DensePlan,
    d: DenseChart,
    lengths: Array,
    root_outside: Array,  # [lane] minus the sentence's total, so that the marginals are relative
    outside: Array,  # shaped as the chart, written
) -> None:
    """Each score includes the span's own span score. Where the inside is -inf it means nothing."""
    length, chart, splits = len(d.rows) - 1, d.chart, d.splits
    clear(mode, outside, 0, length * g.columns)  # The first rows are the words.
    for row in range(length, len(outside)):
        for column in plan.phrase_columns:
            store(outside, row * g.columns + column, total(mode, nothing(mode)))
    for lane in range(len(lengths)):
        outside[d.rows[0, lengths[lane]], g.root, lane] = root_outside[lane]
    for start in range(length):
        for end in range(length, start, -1):
            row, last = d.rows[start, end], end - start - 1
            cell = row * g.columns
            add_span_scores(mode, g.label, d.span_scores, outside, row)
            if last == 0:
                weigh(mode, plan.word_chains_up, outside, cell, outside, cell)
                continue
            weigh(mode, plan.phrase_chains_up, outside, cell, outside, cell)
            find_splits(d.rows, g.columns, start, end, splits)
            weigh(mode, plan.rules_of_pair, outside, cell, d.pairs, 0)
            for split in range(1, last + 1):
                _part_pairs(
                    mode, plan.pairs, d.pairs, chart, outside, splits[split, 0], splits[split, 1]
                )
            first_left, first_right = splits[1, 0], splits[1, 1]
            _part_word(mode, plan.left_word, chart, outside, first_left, first_right, cell)
            _part_word(
                mode, plan.right_word, chart, outside, splits[last, 1], splits[last, 0], cell
            )
            if last == 1:
                _part_word(mode, plan.both_words, chart, outside, first_left, first_right, cell)


@kernel
def _part_pairs(
    mode: Any,
    runs: Runs,
    pairs: Array,
    chart: Array,
    outside: Array,
    left_cell: int,
    right_cell: int,
) -> None:
    for run in range(len(runs.key)):
        column = left_cell + at(runs.key, run)
        left = load(mode, chart, column)
        if possible(left):
            running = holding(load(mode, outside, column))
            for pair in range(at(runs.start, run), at(runs.start, run + 1)):
                right, above = right_cell + at(runs.source, pair), load(mode, pairs, pair)
                running = plus(mode, running, times(above, load(mode, chart, right)))
                add_to(mode, outside, right, times(above, left))
            store(outside, column, total(mode, running))


@kernel
def _part_word(
    mode: Any, runs: Runs, chart: Array, outside: Array, word_cell: int, other_cell: int, cell: int
) -> None:
    for run in range(len(runs.key)):
        column = word_cell + at(runs.key, run)
        word = load(mode, chart, column)
        if possible(word):
            running = holding(load(mode, outside, column))
            for rule in range(at(runs.start, run), at(runs.start, run + 1)):
                other = other_cell + at(runs.source, rule)
                above = times(
                    load(mode, outside, cell + at(runs.parent, rule)), at(runs.score, rule)
                )
                running = plus(mode, running, times(above, load(mode, chart, other)))
                add_to(mode, outside, other, times(above, word))
            store(outside, column, total(mode, running))
