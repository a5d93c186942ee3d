"""The inside pass over a dense chart, with the wide rules factored by their left child.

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
    reduce_weighted,
)
from spanwise.chart.backends.cpu.lanes import at, load, plus_product, store, total, total_of_one
from spanwise.chart.backends.cpu.plan import DensePlan, GroupedEntries
from spanwise.chart.layout import Layout
from spanwise.support.arrays import Array
from spanwise.support.jit import do_not_unroll, inner_kernel, kernel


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
                reduce_weighted(mode, plan.rules_by_partial, chart, cell, dense.pairs, 0)
                for later in range(end + 1, length + 1):
                    cells[later, 0] = later * slots
                    cells[later, 1] = dense.rows[end, later] * layout.columns
                _join_partials(
                    mode, plan.partials_by_slot, dense.pairs, sums, chart, cells, end + 1
                )


@inner_kernel
def _join_partials(
    mode: Any,
    entries: GroupedEntries,
    partials: Array,
    target: Array,
    source: Array,
    cells: Array,  # [end, (a cell of `target`, a cell of `source`)]
    first_end: int,
) -> None:
    """For each end from `first_end` on, add partials times sources to the key's total.

    The ends go four at a time, so that each partial is loaded once for four steps.
    """
    end = first_end
    while end + 4 <= len(cells):
        to_a, to_b, to_c, to_d = four_cells(cells, end, 0)
        from_a, from_b, from_c, from_d = four_cells(cells, end, 1)
        for run in range(len(entries.key)):
            key = at(entries.key, run)
            a = total_of_one(load(mode, target, (to_a, key)))
            b = total_of_one(load(mode, target, (to_b, key)))
            c = total_of_one(load(mode, target, (to_c, key)))
            d = total_of_one(load(mode, target, (to_d, key)))
            for entry in range(at(entries.start, run), at(entries.start, run + 1)):
                do_not_unroll()
                partial = load(mode, partials, at(entries.parent, entry))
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
                partial = load(mode, partials, at(entries.parent, entry))
                a = plus_product(
                    a, partial, load(mode, source, (from_a, at(entries.source, entry)))
                )
            store(target, (to_a, at(entries.key, run)), total(a))
