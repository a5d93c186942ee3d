"""The pruned Viterbi search. It takes one sentence at a time, and lists only what survives.

A span keeps a handful of symbols, so vectors would be mostly empty. The main cost here is a
mispredicted branch. That is why a list grows without an `if`: the new entry is always written, and
the count then goes up by 0 or 1. Indices are unsigned, which spares Numba's test for negative ones.
"""

from typing import Any, NamedTuple

import numpy as np

from spanwise.chart.backends.cpu.lanes import IMPOSSIBLE
from spanwise.chart.backends.cpu.pair_table import PairTable, holds_pair, pair_at, pair_table_of
from spanwise.chart.compiled import CompiledGrammar
from spanwise.support.arrays import Array, run_starts
from spanwise.support.jit import (
    do_not_unroll,
    inlined_kernel,
    inner_kernel,
    int64,
    kernel,
)

_ZERO, _ONE = np.uint64(0), np.uint64(1)

_STEP = np.dtype([("target", "u4"), ("score", "f4")], align=True)
ITEM = np.dtype(
    [("score", "f4"), ("symbol", "u4"), ("as_left", "u4"), ("as_right", "u4")], align=True
)


class SparsePlan(NamedTuple):
    """A grammar indexed from the children up. A step is a target symbol and a score."""

    label: Array  # [symbol]
    # A pair's place in the table is its left child's `as_left` plus its right child's `as_right`.
    as_left: Array  # [symbol]
    as_right: Array  # [symbol]
    pair_table: PairTable
    rule_start: Array  # [pair + 1]
    rules: Array  # steps to a parent
    chain_start: Array  # [bottom]
    chains: Array  # steps to a top


class SpanScratch(NamedTuple):
    """The scores of the span being built. They are all -inf again before the next span."""

    score: Array
    touched: Array  # the indices of the scores that are set


class SparseChart(NamedTuple):
    """The surviving items of one sentence, and the scratch space for finding them."""

    cells: Array  # [start, end, (first item, the end of those that can be right children, end)]
    items: Array  # ITEM
    pairs: SpanScratch  # [pair + 1]
    built: SpanScratch  # [symbol] before unary rules
    closed: SpanScratch  # [symbol] after them
    merit: Array  # [position in closed.touched]
    kept: Array  # the symbols that one span keeps


class CoarsePass(NamedTuple):
    """What the coarse pass found for a batch, with the tables of its `PruningGuide`."""

    rows: Array  # [start, end]
    outside: Array  # [row, coarse column, lane]
    to_nats: np.float32  # What turns `outside`, which may hold costs, into log scores.
    impossible: np.float32  # The value of `outside` that stands for -inf.
    slack: Array  # [lane, row] how far below its best merit a span keeps symbols
    before: Array  # [class, symbol]
    after: Array  # [class, symbol]
    span_scores: Array  # [row, label, lane]; it has no rows if there are no span scores


def sparse_plan_of(grammar: CompiledGrammar) -> SparsePlan:
    """Build the tables of the sparse kernels for one grammar."""
    layout = grammar.layout

    def ranks(children: Array) -> Array:
        """Number the symbols that occur as this child from 1, and give the others 0."""
        occurs = np.bincount(children, minlength=layout.symbols) > 0
        return (np.cumsum(occurs) * occurs).astype(np.uint32)

    def steps(origin: Array, origins: int, target: Array, score: Array) -> tuple[Array, Array]:
        # An impossible step would leave its target at -inf, to be listed as touched again.
        possible = np.flatnonzero(score > -np.inf)
        order = possible[np.argsort(origin[possible], kind="stable")]
        table = np.empty(len(order), _STEP)
        table["target"], table["score"] = target[order], score[order]
        return run_starts(origin[order], origins).astype(np.uint32), table

    as_left, as_right = ranks(layout.pair_left), ranks(layout.pair_right)
    pairs = len(layout.pair_left)
    columns = int(as_right.max()) + 1
    as_left *= columns
    places = as_left[layout.pair_left] + as_right[layout.pair_right]
    return SparsePlan(
        layout.label.astype(np.uint32),
        as_left,
        as_right,
        pair_table_of(places, int(as_left.max()) + columns),
        *steps(layout.rule_pair + 1, pairs + 1, layout.rule_parent, grammar.rule_score),
        *steps(layout.chain_bottom, layout.symbols, layout.chain_top, grammar.best_chains.score),
    )


def empty_sparse_chart(plan: SparsePlan, length: int, items: Array) -> SparseChart:
    """Allocate a chart for sentences of up to `length` words. `items` is its room for items."""

    def scratch(size: int) -> SpanScratch:
        return SpanScratch(np.full(size, IMPOSSIBLE), np.empty(size + 1, np.uint32))

    symbols = len(plan.label)
    return SparseChart(
        cells=np.empty((length + 1, length + 1, 3), np.uint32),
        items=items,
        pairs=scratch(len(plan.rule_start)),
        built=scratch(symbols),
        closed=scratch(symbols),
        merit=np.empty(symbols, np.float32),
        kept=np.empty(symbols + 1, np.uint32),
    )


@kernel
def fill_sparse(
    plan: SparsePlan,
    sparse: SparseChart,
    coarse: CoarsePass,
    lane: int,
    classes: Array,  # [word + 2]
    tag_scores: Array,  # [word, tag]
) -> bool:
    """Fill the chart of the sentence in one lane. Return False if `sparse.items` is too small."""
    used = 0
    length = len(tag_scores)
    rows, outside, to_nats, impossible, slack, before, after, span_scores = coarse
    for start in range(length - 1, -1, -1):
        for end in range(start + 1, length + 1):
            row = rows[start, end]
            cell = sparse.cells[start, end]
            cell[0] = cell[1] = cell[2] = used
            if slack[lane, row] > 0:
                if used + len(plan.label) >= len(sparse.items):
                    return False
                pairs, built = build_span(plan, sparse, tag_scores, start, end)
                closed = _advance(plan.chain_start, plan.chains, sparse.built, built, sparse.closed)
                if len(span_scores):
                    for symbol in sparse.closed.touched[:closed]:
                        sparse.closed.score[symbol] += span_scores[row, plan.label[symbol], lane]
                neighbours = before[classes[start]], after[classes[end + 1]]
                above = outside[row, :, lane], to_nats, impossible
                _keep(plan, sparse, closed, neighbours, above, slack[lane, row], cell)
                used = cell[2]
                release(sparse.pairs, pairs)
                release(sparse.built, built)
                release(sparse.closed, closed)
    return True


@inlined_kernel
def build_span(
    plan: SparsePlan, sparse: SparseChart, tag_scores: Array, start: int, end: int
) -> tuple[Any, Any]:
    """Fill `sparse.pairs` and `sparse.built` for one span, and return how many of each are set."""
    count = _ZERO
    if end - start == 1:
        for tag in range(tag_scores.shape[1]):
            if tag_scores[start, tag] > IMPOSSIBLE:
                sparse.built.score[tag] = tag_scores[start, tag]
                sparse.built.touched[count] = tag
                count += _ONE
        return _ZERO, count
    items = sparse.items
    best, touched = sparse.pairs
    for split in range(start + 1, end):
        first, last = np.uint64(sparse.cells[split, end, 0]), np.uint64(sparse.cells[split, end, 1])
        if first == last:
            continue
        left_cell = sparse.cells[start, split]
        for left in range(np.uint64(left_cell[0]), np.uint64(left_cell[2])):
            row = items[left].as_left
            for right in range(first, last):
                do_not_unroll()
                place = row + items[right].as_right
                if holds_pair(plan.pair_table, place):
                    pair = pair_at(plan.pair_table, place)
                    touched[count] = pair
                    count += np.uint64(best[pair] == IMPOSSIBLE)
                    best[pair] = max(best[pair], items[left].score + items[right].score)
    return count, _advance(plan.rule_start, plan.rules, sparse.pairs, count, sparse.built)


@inner_kernel
def find_item(sparse: SparseChart, symbol: int, start: int, end: int) -> int:
    """Return a symbol's index in `sparse.items`, or -1 if its span did not keep it."""
    for item in range(int64(sparse.cells[start, end, 0]), int64(sparse.cells[start, end, 2])):
        if sparse.items[item].symbol == symbol:
            return item
    return -1


@inner_kernel
def release(scratch: SpanScratch, count: int) -> None:
    """Reset the `count` scores that were set to -inf, ready for the next span."""
    for index in scratch.touched[:count]:
        do_not_unroll()
        scratch.score[index] = IMPOSSIBLE


@inlined_kernel
def _advance(
    starts: Array, steps: Array, source: SpanScratch, count: int, scratch: SpanScratch
) -> Any:
    """Take every step from the scores that are set in `source`. Return the targets' number."""
    reached = _ZERO
    best, touched = scratch
    for origin in source.touched[:count]:
        score = source.score[origin]
        for index in range(np.uint64(starts[origin]), np.uint64(starts[origin + _ONE])):
            do_not_unroll()
            target = steps[index].target
            touched[reached] = target
            reached += np.uint64(best[target] == IMPOSSIBLE)
            best[target] = max(best[target], score + steps[index].score)
    return reached


@inlined_kernel
def _keep(
    plan: SparsePlan,
    sparse: SparseChart,
    count: int,
    neighbours: Any,
    coarse: Any,
    slack: float,
    cell: Array,
) -> None:
    """Make an item of each symbol whose merit is within `slack` of the span's best."""
    before, after = neighbours
    outside, to_nats, impossible = coarse
    score, touched = sparse.closed
    best = IMPOSSIBLE
    for index in range(count):
        do_not_unroll()
        symbol = touched[index]
        above = np.float32(outside[plan.label[symbol]])
        above = IMPOSSIBLE if above == impossible else above * to_nats
        sparse.merit[index] = score[symbol] + before[symbol] + after[symbol] + above
        best = max(best, sparse.merit[index])
    least = best - slack
    alive = _ZERO
    for index in range(count):
        do_not_unroll()
        sparse.kept[alive] = touched[index]
        alive += np.uint64(sparse.merit[index] > least)
    # Symbols that can be right children fill the cell from the front, and others from the back.
    front = np.uint64(cell[0])
    back = cell[0] + alive
    cell[2] = back
    for index in range(alive):
        do_not_unroll()
        symbol = sparse.kept[index]
        is_right = plan.as_right[symbol] > 0
        item = sparse.items[front if is_right else back - _ONE]
        item.score = score[symbol]
        item.symbol = symbol
        item.as_left, item.as_right = plan.as_left[symbol], plan.as_right[symbol]
        front, back = front + np.uint64(is_right), back - np.uint64(not is_right)
    cell[1] = front
