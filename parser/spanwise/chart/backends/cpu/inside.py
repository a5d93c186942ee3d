"""The inside pass over a dense chart, with most rules factored by their left child.

Once a cell is finished, each rule A -> B C is applied to its B. That leaves a partial "A, if a C
follows". Rules that differ only in B share a partial, so there are about half as many partials as
pairs of children. The partials are then joined with each cell that starts where this one ends.

Scores are added in another order than in `viterbi.py`, so their last digits can differ from its.
"""

from typing import Any

from spanwise.chart.backends.cpu.cells import (
    DenseChart,
    clear,
    fill_word,
    finish_phrase,
    four_cells,
)
from spanwise.chart.backends.cpu.plan import DensePlan, GroupedEntries
from spanwise.chart.layout import Layout
from spanwise.support.arrays import Array
from spanwise.support.jit.kernels import do_not_unroll, inner_kernel, kernel
from spanwise.support.jit.lanes import (
    at,
    empty_total,
    load,
    plus_product,
    prefetch,
    store,
    total,
    total_of_one,
)


@kernel
def fill_inside(
    mode: Any, layout: Layout, plan: DensePlan, dense: DenseChart, tag_scores: Array, lengths: Array
) -> None:
    """Fill `dense.chart` from the tag scores, which are [lane, word, tag]."""
    length = len(dense.rows) - 1
    chart, sums, cells = dense.chart, dense.sums, dense.splits
    slots = sums.shape[1]
    for start in range(length - 1, -1, -1):
        clear(mode, sums, (start + 1) * slots, (length - start) * slots)
        for end in range(start + 1, length + 1):
            cell = dense.rows[start, end] * layout.columns
            if end - start == 1:
                fill_word(mode, layout, plan, dense, tag_scores, lengths, start)
            else:
                for index in range(len(plan.phrase_bases)):
                    built = load(mode, sums, end * slots + at(plan.slot_of_base, index))
                    store(chart, (cell, at(plan.phrase_bases, index)), built)
                finish_phrase(mode, layout, plan, dense, start, end)
            if end < length:
                partials = plan.after_word if end - start == 1 else plan.after_phrase
                next_cell = dense.rows[start, end + 1] * layout.columns
                _fill_partials(mode, partials.rules, dense, cell, next_cell, plan.phrase_columns)
                for later in range(end + 1, length + 1):
                    cells[later, 0] = later * slots
                    cells[later, 1] = dense.rows[end, later] * layout.columns
                _join_partials(
                    mode,
                    partials.by_slot,
                    dense.pairs,
                    sums,
                    chart,
                    cells,
                    end + 1,
                    plan.right_columns,
                )


@inner_kernel
def _fill_partials(
    mode: Any, rules: GroupedEntries, dense: DenseChart, cell: int, next_cell: int, columns: Array
) -> None:
    """Apply the rules to a finished cell. Meanwhile, fetch the `columns` of the one to fill next.

    A large grammar's chart does not fit in the cache, and each cell is in new memory.
    """
    for run in range(len(rules.key)):
        prefetch(mode, dense.chart, (next_cell, at(columns, min(run, len(columns) - 1))))
        running = empty_total(mode)
        for rule in range(at(rules.start, run), at(rules.start, run + 1)):
            do_not_unroll()
            left = load(mode, dense.chart, (cell, at(rules.source, rule)))
            running = plus_product(running, left, at(rules.score, rule))
        store(dense.pairs, at(rules.key, run), total(running))


@inner_kernel
def _join_partials(
    mode: Any,
    entries: GroupedEntries,
    partials: Array,
    target: Array,
    source: Array,
    cells: Array,  # [end, (a cell of `target`, a cell of `source`)]
    first_end: int,
    fetched: Array,  # The columns of the next four sources, to fetch meanwhile.
) -> None:
    """For each end from `first_end` on, add partials times sources to the key's total.

    The ends go four at a time, so that each partial is loaded once for four steps.
    """
    end = first_end
    while end + 2 <= len(cells):
        # Two or three ends are also quicker as four. The last is then done twice over, alike.
        to_a, to_b, to_c, to_d = four_cells(cells, end, 0)
        from_a, from_b, from_c, from_d = four_cells(cells, end, 1)
        next_a, next_b, next_c, next_d = four_cells(cells, min(end + 4, len(cells) - 2), 1)
        for run in range(len(entries.key)):
            key = at(entries.key, run)
            if run < len(fetched):
                column = at(fetched, run)
                prefetch(mode, source, (next_a, column))
                prefetch(mode, source, (next_b, column))
                prefetch(mode, source, (next_c, column))
                prefetch(mode, source, (next_d, column))
            a = total_of_one(load(mode, target, (to_a, key)))
            b = total_of_one(load(mode, target, (to_b, key)))
            c = total_of_one(load(mode, target, (to_c, key)))
            d = total_of_one(load(mode, target, (to_d, key)))
            for entry in range(at(entries.start, run), at(entries.start, run + 1)):
                do_not_unroll()
                partial = load(mode, partials, entry)
                column = at(entries.source, entry)
                a = plus_product(a, partial, load(mode, source, (from_a, column)))
                b = plus_product(b, partial, load(mode, source, (from_b, column)))
                c = plus_product(c, partial, load(mode, source, (from_c, column)))
                d = plus_product(d, partial, load(mode, source, (from_d, column)))
            store(target, (to_a, key), total(a))
            store(target, (to_b, key), total(b))
            store(target, (to_c, key), total(c))
            store(target, (to_d, key), total(d))
        end += 4
    for left_over in range(end, len(cells)):
        to_a, from_a = cells[left_over, 0], cells[left_over, 1]
        for run in range(len(entries.key)):
            a = total_of_one(load(mode, target, (to_a, at(entries.key, run))))
            for entry in range(at(entries.start, run), at(entries.start, run + 1)):
                do_not_unroll()
                partial = load(mode, partials, entry)
                a = plus_product(
                    a, partial, load(mode, source, (from_a, at(entries.source, entry)))
                )
            store(target, (to_a, at(entries.key, run)), total(a))
