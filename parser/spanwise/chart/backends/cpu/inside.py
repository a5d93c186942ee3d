"""The dense chart, `[row, column, lane]`, with a sentence in each lane.

Cells are filled start by start, from the right, so that the left children of a span, which are
most of the symbols, were written just before and are still in cache. A column is left unwritten
where its symbol cannot cover the span, and readers go by `shortest` and `longest`.
"""

from typing import Any, NamedTuple

from spanwise.arrays import Array
from spanwise.chart.backends.cpu.jit import kernel
from spanwise.chart.backends.cpu.lanes import at, load, nothing, plus, store, times, total
from spanwise.chart.layout import Layout


class Dense(NamedTuple):
    """One batch: its scores and its buffers."""

    rule_score: Array  # [rule]
    chain_score: Array  # [chain]
    span_scores: Array  # [row, label, lane], or of no rows
    rows: Array  # [start, end]
    chart: Array  # [row, column, lane]
    pairs: Array  # [pair, lane] scratch
    splits: Array  # [split, (left, right)] scratch: where the children's cells begin


@kernel
def fill(mode: Any, g: Layout, d: Dense, tag_scores: Array, lengths: Array) -> None:
    length = len(d.rows) - 1
    for start in range(length - 1, -1, -1):
        for end in range(start + 1, length + 1):
            row = d.rows[start, end]
            if end - start == 1:
                _place_tags(mode, g, d, row, tag_scores, lengths, start)
            else:
                _join_pairs(mode, g, d, start, end)
                _apply_rules(mode, g, d, row)
            _close_chains(mode, g, d, row)


@kernel
def _place_tags(
    mode: Any, g: Layout, d: Dense, row: int, tag_scores: Array, lengths: Array, word: int
) -> None:
    for symbol in range(g.symbols):
        store(d.chart, row * g.columns + at(g.base, symbol), total(mode, nothing(mode)))
    for lane in range(len(lengths)):
        if word < lengths[lane]:
            for tag in range(g.tags):
                d.chart[row, g.base[tag], lane] = tag_scores[lane, word, tag]


@kernel
def _join_pairs(mode: Any, g: Layout, d: Dense, start: int, end: int) -> None:
    width, chart, splits = end - start, d.chart, d.splits
    for split in range(1, width):
        splits[split, 0] = d.rows[start, start + split] * g.columns
        splits[split, 1] = d.rows[start + split, end] * g.columns
    for pair in range(len(g.pair_left)):
        left, right = at(g.pair_left, pair), at(g.pair_right, pair)
        running = nothing(mode)
        for split in range(
            max(1, width - at(g.longest, right)), min(width - 1, at(g.longest, left)) + 1
        ):
            first = load(mode, chart, at(splits, 2 * split) + left)
            second = load(mode, chart, at(splits, 2 * split + 1) + right)
            running = plus(mode, running, times(first, second))
        store(d.pairs, pair, total(mode, running))


@kernel
def _apply_rules(mode: Any, g: Layout, d: Dense, row: int) -> None:
    for symbol in range(g.symbols):
        running = nothing(mode)
        for rule in range(at(g.rule_start, symbol), at(g.rule_start, symbol + 1)):
            children = load(mode, d.pairs, at(g.rule_pair, rule))
            running = plus(mode, running, times(children, at(d.rule_score, rule)))
        store(d.chart, row * g.columns + at(g.base, symbol), total(mode, running))


@kernel
def _close_chains(mode: Any, g: Layout, d: Dense, row: int) -> None:
    cell = row * g.columns
    for top in g.chained:
        running = nothing(mode)
        for chain in range(at(g.chain_start, top), at(g.chain_start, top + 1)):
            bottom = load(mode, d.chart, cell + at(g.base, at(g.chain_bottom, chain)))
            running = plus(mode, running, times(bottom, at(d.chain_score, chain)))
        store(d.chart, cell + top, total(mode, running))
    if len(d.span_scores):
        labels = row * d.span_scores.shape[1]
        for symbol in range(g.symbols):
            span = load(mode, d.span_scores, labels + at(g.label, symbol))
            store(d.chart, cell + symbol, times(load(mode, d.chart, cell + symbol), span))
