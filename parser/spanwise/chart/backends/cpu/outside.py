"""The outside pass over a dense chart. It takes the steps of `inside.py` in reverse."""

from typing import Any

from spanwise.chart.backends.cpu.cells import (
    DenseChart,
    add_span_scores,
    clear,
    four_cells,
    reduce_weighted,
)
from spanwise.chart.backends.cpu.plan import DensePlan, GroupedEntries, Partials
from spanwise.chart.layout import Layout
from spanwise.support.arrays import Array
from spanwise.support.jit.kernels import do_not_unroll, inner_kernel, kernel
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
    total_of_one,
)


@kernel
def fill_outside(
    mode: Any,
    layout: Layout,
    plan: DensePlan,
    dense: DenseChart,
    lengths: Array,
    root_outside: Array,  # [lane]
    outside: Array,  # [row, column, lane], written
) -> None:
    """Fill `outside` from a finished inside chart.

    Each outside score includes its span's own span score. It is meaningless where the inside score
    is impossible.
    """
    length = len(dense.rows) - 1
    chart, rows, columns = dense.chart, dense.rows, layout.columns
    clear(mode, outside, 0, length * columns)  # The first rows are the single words.
    for row in range(length, len(outside)):
        for column in plan.phrase_columns:
            store(outside, row * columns + column, total(empty_total(mode)))
    for lane in range(len(lengths)):
        outside[rows[0, lengths[lane]], layout.root, lane] = root_outside[lane]
    for start in range(length):
        for end in range(length, start, -1):
            cell = rows[start, end] * columns
            if end < length:
                partials = plan.after_word if end - start == 1 else plan.after_phrase
                _as_left_child(mode, partials, dense, outside, start, end)
            add_span_scores(mode, layout.label, dense.span_scores, outside, rows[start, end])
            if end - start == 1:
                reduce_weighted(mode, plan.word_chains_up, outside, cell, outside, cell)
                continue
            reduce_weighted(mode, plan.phrase_chains_up, outside, cell, outside, cell)
            first_word, rest = rows[start, start + 1] * columns, rows[start + 1, end] * columns
            if end - start == 2:
                _pass_down(mode, plan.both_words, chart, outside, first_word, rest, cell)
            last_word, rest = rows[end - 1, end] * columns, rows[start, end - 1] * columns
            _pass_down(mode, plan.right_word, chart, outside, last_word, rest, cell)


@inner_kernel
def _as_left_child(
    mode: Any, tables: Partials, dense: DenseChart, outside: Array, start: int, end: int
) -> None:
    """Pass outside scores down the factored rules that have this span as their left child."""
    chart, partials, cells = dense.chart, dense.pairs, dense.splits
    columns = chart.shape[1]
    cell = dense.rows[start, end] * columns
    for later in range(end + 1, len(cells)):
        cells[later, 0] = dense.rows[end, later] * columns  # The right child.
        cells[later, 1] = dense.rows[start, later] * columns  # The parent.
    reduce_weighted(mode, tables.rules, chart, cell, partials, 0)
    _pass_to_partials(mode, tables.by_right, chart, outside, cells, end + 1, partials)
    rules = tables.rules_by_left
    for run in range(len(rules.key)):
        left = cell, at(rules.key, run)
        running = total_of_one(load(mode, outside, left))
        for rule in range(at(rules.start, run), at(rules.start, run + 1)):
            do_not_unroll()
            above = load(mode, partials, (len(partials) // 2, at(rules.source, rule)))
            running = plus_product(running, above, at(rules.score, rule))
        store(outside, left, total(running))


@inner_kernel
def _pass_to_partials(
    mode: Any,
    entries: GroupedEntries,
    chart: Array,
    outside: Array,
    cells: Array,
    first_end: int,
    partials: Array,  # The first half has their inside scores. The second gets their outside ones.
) -> None:
    """Pass each parent's outside score to its partial and its right child, four ends at a time."""
    half = len(partials) // 2
    clear(mode, partials, half, len(entries.source))
    end = first_end
    while end + 4 <= len(cells):
        right_a, right_b, right_c, right_d = four_cells(cells, end, 0)
        above_a, above_b, above_c, above_d = four_cells(cells, end, 1)
        for run in range(len(entries.key)):
            right = at(entries.key, run)
            a, b = load(mode, chart, (right_a, right)), load(mode, chart, (right_b, right))
            c, d = load(mode, chart, (right_c, right)), load(mode, chart, (right_d, right))
            to_a = total_of_one(load(mode, outside, (right_a, right)))
            to_b = total_of_one(load(mode, outside, (right_b, right)))
            to_c = total_of_one(load(mode, outside, (right_c, right)))
            to_d = total_of_one(load(mode, outside, (right_d, right)))
            for entry in range(at(entries.start, run), at(entries.start, run + 1)):
                do_not_unroll()
                parent, partial = at(entries.source, entry), at(entries.parent, entry)
                inside = load(mode, partials, partial)
                running = total_of_one(load(mode, partials, (half, partial)))
                above = load(mode, outside, (above_a, parent))
                running, to_a = plus_product(running, a, above), plus_product(to_a, inside, above)
                above = load(mode, outside, (above_b, parent))
                running, to_b = plus_product(running, b, above), plus_product(to_b, inside, above)
                above = load(mode, outside, (above_c, parent))
                running, to_c = plus_product(running, c, above), plus_product(to_c, inside, above)
                above = load(mode, outside, (above_d, parent))
                running, to_d = plus_product(running, d, above), plus_product(to_d, inside, above)
                store(partials, (half, partial), total(running))
            store(outside, (right_a, right), total(to_a))
            store(outside, (right_b, right), total(to_b))
            store(outside, (right_c, right), total(to_c))
            store(outside, (right_d, right), total(to_d))
        end += 4
    for left_over in range(end, len(cells)):
        right_a, above_a = cells[left_over, 0], cells[left_over, 1]
        for run in range(len(entries.key)):
            child = right_a, at(entries.key, run)
            a, to_a = load(mode, chart, child), total_of_one(load(mode, outside, child))
            for entry in range(at(entries.start, run), at(entries.start, run + 1)):
                do_not_unroll()
                partial = at(entries.parent, entry)
                above = load(mode, outside, (above_a, at(entries.source, entry)))
                add_product_to(mode, partials, (half, partial), a, above)
                to_a = plus_product(to_a, load(mode, partials, partial), above)
            store(outside, child, total(to_a))


@inner_kernel
def _pass_down(
    mode: Any,
    entries: GroupedEntries,
    chart: Array,
    outside: Array,
    word_cell: int,
    sibling_cell: int,
    parent_cell: int,
) -> None:
    """Pass outside scores down to both children of the rules that have a one-word child."""
    for run in range(len(entries.key)):
        word = word_cell + at(entries.key, run)
        word_inside = load(mode, chart, word)
        if possible(word_inside):
            running = total_of_one(load(mode, outside, word))
            for rule in range(at(entries.start, run), at(entries.start, run + 1)):
                do_not_unroll()
                parent = load(mode, outside, (parent_cell, at(entries.parent, rule)))
                above = times(parent, at(entries.score, rule))
                sibling = sibling_cell, at(entries.source, rule)
                running = plus_product(running, above, load(mode, chart, sibling))
                add_product_to(mode, outside, sibling, above, word_inside)
            store(outside, word, total(running))
