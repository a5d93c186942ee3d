"""Combining the inside and outside charts, for pruning and for marginals."""

from typing import Any

from spanwise.chart.backends.cpu.cells import DenseChart, clear
from spanwise.chart.backends.cpu.plan import DensePlan, GroupedEntries
from spanwise.chart.layout import Layout
from spanwise.support.arrays import Array
from spanwise.support.jit.kernels import inner_kernel, kernel
from spanwise.support.jit.lanes import (
    add_product_to,
    at,
    divided_by,
    empty_total,
    load,
    plus_product,
    store,
    total,
    where_possible,
)


@kernel
def span_max_marginals(
    mode: Any, longest: Array, dense: DenseChart, outside: Array, max_marginals: Array
) -> None:
    """Write [row, lane], each span's max-marginal: its best inside plus outside score.

    This also sets `outside` to impossible wherever the inside score is.
    """
    impossible = total(empty_total(mode))
    for row in range(len(max_marginals)):
        cell = row * dense.chart.shape[1]
        running = empty_total(mode)
        is_word = row < len(dense.rows) - 1
        for symbol in range(len(longest)):
            written = is_word or at(longest, symbol) > 1
            below = load(mode, dense.chart, cell + symbol) if written else impossible
            above = where_possible(below, load(mode, outside, cell + symbol))
            store(outside, cell + symbol, above)
            running = plus_product(running, below, above)
        store(max_marginals, row, total(running))


@kernel
def group_marginals(
    mode: Any,
    layout: Layout,
    plan: DensePlan,
    dense: DenseChart,
    outside: Array,
    groups: Array,
    marginals: Array,
) -> None:
    """Write [row, group, lane], the expected number of nodes of each group, in the mode's form."""
    clear(mode, marginals, 0, len(marginals) * marginals.shape[1])
    for row in range(len(marginals)):
        cell = row * layout.columns
        first = row * marginals.shape[1]
        is_word = row < len(dense.rows) - 1
        # First come the symbols that are in no unary rule.
        for symbol in range(layout.symbols):
            if at(layout.base, symbol) == symbol and (is_word or at(layout.longest, symbol) > 1):
                below = load(mode, dense.chart, cell + symbol)
                above = load(mode, outside, cell + symbol)
                if len(dense.span_scores):  # Inside and outside both hold the span score.
                    label = row * dense.span_scores.shape[1] + layout.label[symbol]
                    span = load(mode, dense.span_scores, label)
                    above = where_possible(below, divided_by(above, span))
                add_product_to(mode, marginals, first + at(groups, symbol), above, below)
        chains = plan.word_chains if is_word else plan.phrase_chains
        _chained_marginals(
            mode, chains, layout.base, groups, dense.chart, outside, cell, marginals, first
        )


@inner_kernel
def _chained_marginals(
    mode: Any,
    chains: GroupedEntries,
    base: Array,
    groups: Array,
    chart: Array,
    outside: Array,
    cell: int,
    marginals: Array,
    first: int,
) -> None:
    """Add the symbols that are in unary rules, wherever they stand in their span's chain."""
    for run in range(len(chains.key)):
        symbol = at(chains.key, run)
        below = empty_total(mode)
        for chain in range(at(chains.start, run), at(chains.start, run + 1)):
            built = load(mode, chart, cell + at(chains.source, chain))
            below = plus_product(below, built, at(chains.score, chain))
        above = load(mode, outside, cell + at(base, symbol))
        add_product_to(mode, marginals, first + at(groups, symbol), above, total(below))
