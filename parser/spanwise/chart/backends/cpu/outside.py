"""The outside pass over a dense chart."""

from typing import Any

from spanwise.chart.backends.cpu.inside import (
    DenseChart,
    add_span_scores,
    clear,
    find_splits,
    reduce_weighted,
)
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


@kernel
def fill_outside(
    mode: Any,
    layout: Layout,
    plan: DensePlan,
    dense: DenseChart,
    lengths: Array,
    root_outside: Array,  # [lane] minus the sentence's total, so that marginals need no division
    outside: Array,  # [row, column, lane], written
) -> None:
    """Fill `outside` from a finished inside chart.

    Each outside score includes its span's own span score. It is meaningless where the inside score
    is -inf.
    """
    length = len(dense.rows) - 1
    chart, splits = dense.chart, dense.splits
    clear(mode, outside, 0, length * layout.columns)  # The first rows are the single words.
    for row in range(length, len(outside)):
        for column in plan.phrase_columns:
            store(outside, row * layout.columns + column, total(mode, empty_total(mode)))
    for lane in range(len(lengths)):
        outside[dense.rows[0, lengths[lane]], layout.root, lane] = root_outside[lane]
    for start in range(length):
        for end in range(length, start, -1):
            row = dense.rows[start, end]
            last = end - start - 1  # The last split. They count from 1.
            cell = row * layout.columns
            add_span_scores(mode, layout.label, dense.span_scores, outside, row)
            if last == 0:
                reduce_weighted(mode, plan.word_chains_up, outside, cell, outside, cell)
                continue
            reduce_weighted(mode, plan.phrase_chains_up, outside, cell, outside, cell)
            find_splits(dense.rows, layout.columns, start, end, splits)
            reduce_weighted(mode, plan.rules_of_pair, outside, cell, dense.pairs, 0)
            for split in range(1, last + 1):
                left, right = splits[split, 0], splits[split, 1]
                _pass_down(mode, plan.pairs, chart, outside, left, right, dense.pairs, None)
            left, right = splits[1, 0], splits[1, 1]
            _pass_down(mode, plan.left_word, chart, outside, left, right, outside, cell)
            left, right = splits[last, 0], splits[last, 1]
            _pass_down(mode, plan.right_word, chart, outside, right, left, outside, cell)
            if last == 1:
                _pass_down(mode, plan.both_words, chart, outside, left, right, outside, cell)


@kernel
def _pass_down(
    mode: Any,
    entries: GroupedEntries,
    chart: Array,
    outside: Array,
    child_cell: int,  # The cell of the child by which the entries are grouped.
    sibling_cell: int,
    parents: Array,
    parent_cell: int | None,
) -> None:
    """Pass outside scores down to both children at one split.

    If `parent_cell` is None, the entries are pairs, and `parents` has the outside score of each.
    Otherwise they are rules, and `parents` is the outside chart. Numba compiles the two cases
    separately, so the test costs nothing.
    """
    for run in range(len(entries.key)):
        child = child_cell + at(entries.key, run)
        child_inside = load(mode, chart, child)
        if possible(child_inside):
            running = total_of_one(load(mode, outside, child))
            for entry in range(at(entries.start, run), at(entries.start, run + 1)):
                if parent_cell is None:
                    above = load(mode, parents, entry)
                else:
                    parent = load(mode, parents, parent_cell + at(entries.parent, entry))
                    above = times(parent, at(entries.score, entry))
                sibling = sibling_cell + at(entries.source, entry)
                running = plus(mode, running, times(above, load(mode, chart, sibling)))
                add_to(mode, outside, sibling, times(above, child_inside))
            store(outside, child, total(mode, running))
