"""The pruned Viterbi search: one sentence at a time, over lists of what is alive.

A span keeps a handful of symbols, so vectors would be mostly empty. What costs time here is a
mispredicted branch, so lists grow by writing first and counting afterwards, and indices are
unsigned, which spares Numba's test for negative ones.
"""

from typing import Any, NamedTuple

import numpy as np

from spanwise.chart.backends.cpu.jit import int64, kernel
from spanwise.chart.backends.cpu.lanes import IMPOSSIBLE, at
from spanwise.chart.compiled import CompiledGrammar
from spanwise.support.arrays import Array, run_starts

_ZERO, _ONE = np.uint64(0), np.uint64(1)

_STEP = np.dtype([("target", "u4"), ("score", "f4")], align=True)
ITEM = np.dtype(
    [("score", "f4"), ("symbol", "u4"), ("as_left", "u4"), ("as_right", "u4")], align=True
)


class SparsePlan(NamedTuple):
    """The grammar indexed from the children up."""

    label: Array  # [symbol]
    as_left: Array  # [symbol] its row of `pair_of`, as an offset
    as_right: Array  # [symbol] its column
    pair_of: Array  # [left, right], flat: the pair's number plus 1, or 0
    rule_start: Array  # [pair + 1]
    rules: Array  # steps to a parent
    chain_start: Array  # [bottom]
    chains: Array  # steps to a top


class Stage(NamedTuple):
    """Scores within one span, all -inf between spans, and a list of those that are set."""

    score: Array
    touched: Array


class SparseChart(NamedTuple):
    """Scratch for one sentence."""

    cells: Array  # [start, end, (first item, the end of those that can be right children, end)]
    items: Array  # ITEM
    pairs: Stage  # [pair + 1]
    built: Stage  # [symbol] before unary rules
    closed: Stage  # [symbol] after them
    merit: Array
    hits: Array  # the pairs found at one split, or the symbols that one span keeps


class CoarsePass(NamedTuple):
    """What the first pass found for a batch, and the tables of `PruningGuide`."""

    rows: Array  # [start, end]
    outside: Array  # [row, coarse column, lane]
    slack: Array  # [row, lane] how far below its best merit a span keeps symbols
    before: Array  # [class, symbol]
    after: Array  # [class, symbol]
    span_scores: Array  # [row, label, lane], or of no rows


def sparse_plan_of(grammar: CompiledGrammar) -> SparsePlan:
    g = grammar.layout

    def ranks(children: Array) -> Array:
        """1, 2, ... for the symbols that occur as this child, and 0 for the others."""
        occurs = np.bincount(children, minlength=g.symbols) > 0
        return (np.cumsum(occurs) * occurs).astype(np.uint32)

    def steps(origin: Array, origins: int, target: Array, score: Array) -> tuple[Array, Array]:
        possible = np.flatnonzero(score > -np.inf)  # A target is listed once it is above -inf.
        order = possible[np.argsort(origin[possible], kind="stable")]
        table = np.empty(len(order), _STEP)
        table["target"], table["score"] = target[order], score[order]
        return run_starts(origin[order], origins).astype(np.uint32), table

    as_left, as_right, pairs = ranks(g.pair_left), ranks(g.pair_right), len(g.pair_left)
    pair_of = np.zeros((as_left.max() + 1, as_right.max() + 1), np.uint32)
    pair_of[as_left[g.pair_left], as_right[g.pair_right]] = np.arange(1, pairs + 1)
    return SparsePlan(
        g.label.astype(np.uint32),
        as_left * pair_of.shape[1],
        as_right,
        pair_of.ravel(),
        *steps(g.rule_pair + 1, pairs + 1, g.rule_parent, grammar.rule_score),
        *steps(g.chain_bottom, g.symbols, g.chain_top, grammar.best_chains.score),
    )


def sparse_scratch(plan: SparsePlan, length: int, items: Array) -> SparseChart:
    def stage(size: int) -> Stage:
        return Stage(np.full(size, IMPOSSIBLE), np.empty(size + 1, np.uint32))

    symbols, cells = len(plan.label), np.empty((length + 1, length + 1, 3), np.uint32)
    stages = stage(len(plan.rule_start)), stage(symbols), stage(symbols)
    return SparseChart(
        cells,
        items,
        *stages,
        np.empty(symbols, np.float32),
        np.empty(len(plan.rule_start) + symbols, _STEP),
    )


@kernel
def fill_sparse(
    plan: SparsePlan,
    s: SparseChart,
    guide: CoarsePass,
    lane: int,
    classes: Array,  # [word + 2]
    tag_scores: Array,  # [word, tag]
) -> bool:
    """False if `s.items` is too small."""
    used, length = 0, len(tag_scores)
    rows, outside, slack, before, after, span_scores = guide
    for start in range(length - 1, -1, -1):
        for end in range(start + 1, length + 1):
            row = rows[start, end]
            cell = s.cells[start, end]
            cell[0] = cell[1] = cell[2] = used
            if slack[row, lane] > 0:
                if used + len(plan.label) >= len(s.items):
                    return False
                pairs, built = build(plan, s, tag_scores, start, end)
                closed = _advance(plan.chain_start, plan.chains, s.built, built, s.closed)
                if len(span_scores):
                    for symbol in s.closed.touched[:closed]:
                        s.closed.score[symbol] += span_scores[row, plan.label[symbol], lane]
                context = before[classes[start]], after[classes[end + 1]], outside[row, :, lane]
                _keep(plan, s, closed, context, slack[row, lane], cell)
                used = cell[2]
                release(s.pairs, pairs)
                release(s.built, built)
                release(s.closed, closed)
    return True


@kernel
def build(
    plan: SparsePlan, s: SparseChart, tag_scores: Array, start: int, end: int
) -> tuple[Any, Any]:
    """Fill the stages `pairs` and `built` for one span, and say how many of each are set."""
    count = _ZERO
    if end - start == 1:
        for tag in range(tag_scores.shape[1]):
            s.built.score[tag], s.built.touched[count] = tag_scores[start, tag], tag
            count += np.uint64(tag_scores[start, tag] > IMPOSSIBLE)
        return _ZERO, count
    items, hits, (best, touched) = s.items, s.hits, s.pairs
    for split in range(start + 1, end):
        first, last = np.uint64(s.cells[split, end, 0]), np.uint64(s.cells[split, end, 1])
        if first == last:
            continue
        found = _ZERO
        for left in range(np.uint64(s.cells[start, split, 0]), np.uint64(s.cells[start, split, 2])):
            row, score = items[left].as_left, items[left].score
            for right in range(first, last):
                pair = at(plan.pair_of, row + items[right].as_right)
                hits[found].target, hits[found].score = pair, score + items[right].score
                found += np.uint64(pair != 0)
        for hit in range(found):
            pair = hits[hit].target
            touched[count] = pair
            count += np.uint64(best[pair] == IMPOSSIBLE)
            best[pair] = max(best[pair], hits[hit].score)
    return count, _advance(plan.rule_start, plan.rules, s.pairs, count, s.built)


@kernel
def find_item(s: SparseChart, symbol: int, start: int, end: int) -> int:
    """Its index in `s.items`, or -1 if the span did not keep that symbol."""
    for item in range(int64(s.cells[start, end, 0]), int64(s.cells[start, end, 2])):
        if s.items[item].symbol == symbol:
            return item
    return -1


@kernel
def release(stage: Stage, count: int) -> None:
    for index in stage.touched[:count]:
        stage.score[index] = IMPOSSIBLE


@kernel
def _advance(starts: Array, steps: Array, source: Stage, count: int, stage: Stage) -> Any:
    """Take every step from what is set in `source`, and count the targets reached."""
    reached, (best, touched) = _ZERO, stage
    for origin in source.touched[:count]:
        score = source.score[origin]
        for index in range(np.uint64(starts[origin]), np.uint64(starts[origin + _ONE])):
            target = steps[index].target
            touched[reached] = target
            reached += np.uint64(best[target] == IMPOSSIBLE)
            best[target] = max(best[target], score + steps[index].score)
    return reached


@kernel
def _keep(
    plan: SparsePlan, s: SparseChart, count: int, context: Any, slack: float, cell: Array
) -> None:
    """Make items of the closed symbols whose merit is near the best."""
    best, (before, after, outside), (score, touched) = IMPOSSIBLE, context, s.closed
    for index in range(count):
        symbol = touched[index]
        s.merit[index] = (
            score[symbol] + before[symbol] + after[symbol] + outside[plan.label[symbol]]
        )
        best = max(best, s.merit[index])
    least, alive = best - slack, _ZERO
    for index in range(count):
        s.hits[alive].target = touched[index]
        alive += np.uint64(s.merit[index] > least)
    front, back = np.uint64(cell[0]), cell[0] + alive
    cell[2] = back
    for index in range(alive):
        symbol = s.hits[index].target
        is_right = plan.as_right[symbol] > 0
        item = s.items[front if is_right else back - _ONE]
        item.score, item.symbol = score[symbol], symbol
        item.as_left, item.as_right = plan.as_left[symbol], plan.as_right[symbol]
        front, back = front + np.uint64(is_right), back - np.uint64(not is_right)
    cell[1] = front
