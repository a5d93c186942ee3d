"""What follows from the inside and outside charts together."""

from typing import Any

from spanwise.chart.backends.cpu.inside import DenseChart, clear
from spanwise.chart.backends.cpu.jit import kernel
from spanwise.chart.backends.cpu.lanes import (
    add_to,
    at,
    load,
    nothing,
    over,
    plus,
    store,
    times,
    total,
    where_possible,
)
from spanwise.chart.backends.cpu.plan import DensePlan, Runs
from spanwise.chart.layout import Layout
from spanwise.support.arrays import Array


@kernel
def best_margins(mode: Any, longest: Array, d: DenseChart, outside: Array, margins: Array) -> None:
    """Write each span's best inside plus outside, and blank `outside` where there is no inside."""
    impossible = total(mode, nothing(mode))
    for row in range(len(margins)):
        cell, running = row * d.chart.shape[1], nothing(mode)
        is_word = row < len(d.rows) - 1
        for symbol in range(len(longest)):
            written = is_word or at(longest, symbol) > 1
            below = load(mode, d.chart, cell + symbol) if written else impossible
            above = where_possible(below, load(mode, outside, cell + symbol))
            store(outside, cell + symbol, above)
            running = plus(mode, running, times(below, above))
        store(margins, row, total(mode, running))


@kernel
def group_marginals(
    mode: Any,
    g: Layout,
    plan: DensePlan,
    d: DenseChart,
    outside: Array,
    groups: Array,
    marginals: Array,
) -> None:
    """Write [row, group, lane], the total over the nodes of each group's symbols."""
    clear(mode, marginals, 0, len(marginals) * marginals.shape[1])
    for row in range(len(marginals)):
        cell, first, is_word = row * g.columns, row * marginals.shape[1], row < len(d.rows) - 1
        for symbol in range(g.symbols):
            if at(g.base, symbol) == symbol and (is_word or at(g.longest, symbol) > 1):
                below = load(mode, d.chart, cell + symbol)
                both = times(load(mode, outside, cell + symbol), below)
                if len(d.span_scores):  # With one column, both sides hold the span score.
                    span = load(mode, d.span_scores, row * d.span_scores.shape[1] + g.label[symbol])
                    both = where_possible(below, over(both, span))
                add_to(mode, marginals, first + at(groups, symbol), both)
        chains = plan.word_chains if is_word else plan.phrase_chains
        _chained_marginals(mode, chains, g.base, groups, d.chart, outside, cell, marginals, first)


@kernel
def _chained_marginals(
    mode: Any,
    chains: Runs,
    base: Array,
    groups: Array,
    chart: Array,
    outside: Array,
    cell: int,
    marginals: Array,
    first: int,
) -> None:
    """A node may stand anywhere in its span's unary chain, so close the chain on both sides."""
    for run in range(len(chains.key)):
        symbol, below = at(chains.key, run), nothing(mode)
        for chain in range(at(chains.start, run), at(chains.start, run + 1)):
            built = load(mode, chart, cell + at(chains.source, chain))
            below = plus(mode, below, times(built, at(chains.score, chain)))
        above = load(mode, outside, cell + at(base, symbol))
        add_to(mode, marginals, first + at(groups, symbol), times(above, total(mode, below)))
