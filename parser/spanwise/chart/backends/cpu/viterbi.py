"""The Viterbi pass that adds its scores in the same order as every other backend.

The spans are filled start by start, from the right. The left children of a span, which are most of
the symbols, have then just been written and are still in the cache.
"""

from typing import Any

from spanwise.chart.backends.cpu.cells import (
    DenseChart,
    clear,
    fill_word,
    finish_phrase,
    four_cells,
    join_word,
    reduce_weighted,
)
from spanwise.chart.backends.cpu.plan import DensePlan, GroupedEntries
from spanwise.chart.layout import Layout
from spanwise.support.arrays import Array
from spanwise.support.jit.kernels import do_not_unroll, inner_kernel, kernel
from spanwise.support.jit.lanes import (
    add_product_to,
    at,
    load,
    plus_product,
    possible,
    store,
    total,
    total_of_one,
)


@kernel
def fill_viterbi(
    mode: Any, layout: Layout, plan: DensePlan, dense: DenseChart, tag_scores: Array, lengths: Array
) -> None:
    """Fill `dense.chart` from the tag scores, which are [lane, word, tag]."""
    length = len(dense.rows) - 1
    chart, splits = dense.chart, dense.splits
    for start in range(length - 1, -1, -1):
        for end in range(start + 1, length + 1):
            if end - start == 1:
                fill_word(mode, layout, plan, dense, tag_scores, lengths, start)
                continue
            cell = dense.rows[start, end] * layout.columns
            _find_splits(dense.rows, layout.columns, start, end, splits)
            _join_pairs(mode, plan.pairs, chart, splits, end - start - 1, dense.pairs)
            reduce_weighted(mode, plan.pair_rules, dense.pairs, 0, chart, cell)
            first_word, rest = splits[1, 0], splits[1, 1]
            join_word(mode, plan.left_word, chart, first_word, rest, cell)
            finish_phrase(mode, layout, plan, dense, start, end)


@inner_kernel
def _find_splits(rows: Array, columns: int, start: int, end: int, splits: Array) -> None:
    """Write the cells of the left and right children at each split of a span into `splits`."""
    for split in range(1, end - start):
        splits[split, 0] = rows[start, start + split] * columns
        splits[split, 1] = rows[start + split, end] * columns


@inner_kernel
def _join_pairs(
    mode: Any, entries: GroupedEntries, chart: Array, splits: Array, last: int, pairs: Array
) -> None:
    """Total each wide pair of children over all splits.

    The splits go four at a time, so that the left child's four vectors stay in registers.
    """
    clear(mode, pairs, 0, len(entries.source))
    for split in range(1, last - 2, 4):
        left_a, left_b, left_c, left_d = four_cells(splits, split, 0)
        right_a, right_b, right_c, right_d = four_cells(splits, split, 1)
        for run in range(len(entries.key)):
            left = at(entries.key, run)
            a, b = load(mode, chart, (left_a, left)), load(mode, chart, (left_b, left))
            c, d = load(mode, chart, (left_c, left)), load(mode, chart, (left_d, left))
            if not (possible(a) | possible(b) | possible(c) | possible(d)):
                continue
            for pair in range(at(entries.start, run), at(entries.start, run + 1)):
                do_not_unroll()
                right, running = at(entries.source, pair), total_of_one(load(mode, pairs, pair))
                running = plus_product(running, a, load(mode, chart, (right_a, right)))
                running = plus_product(running, b, load(mode, chart, (right_b, right)))
                running = plus_product(running, c, load(mode, chart, (right_c, right)))
                running = plus_product(running, d, load(mode, chart, (right_d, right)))
                store(pairs, pair, total(running))
    for split in range(last - last % 4 + 1, last + 1):  # The splits that are left over.
        left_cell, right_cell = splits[split, 0], splits[split, 1]
        for run in range(len(entries.key)):
            a = load(mode, chart, (left_cell, at(entries.key, run)))
            if possible(a):
                for pair in range(at(entries.start, run), at(entries.start, run + 1)):
                    do_not_unroll()
                    b = load(mode, chart, (right_cell, at(entries.source, pair)))
                    add_product_to(mode, pairs, pair, a, b)
