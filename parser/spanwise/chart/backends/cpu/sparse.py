"""The pruned Viterbi search. It takes one sentence at a time, and lists only what survives.

A span keeps a handful of symbols, so vectors would be mostly empty. The main cost here is a
mispredicted branch. That is why a list grows without an `if`: the new entry is always written, and
the count then goes up by 0 or 1. It is also why nested loops of a few turns each are flattened into
one list, which a single loop then reads. Indices are unsigned, which spares Numba's test for
negative ones.

About nineteen of every twenty pairs of neighbouring items are in no rule, so they are never tried
one by one. Spans are filled from the right, and each position has a bit for every right child that
starts there. A new item ands those bits with its own row of the pair table, and leaves a join on
the longer span for each match.
"""

from typing import Any, NamedTuple

import numpy as np

from spanwise.chart.backends.cpu.pair_table import BLOCK, PairTable, pair_at, pair_table_of
from spanwise.chart.compiled import BOTTOMS_STRICTER_BY, CompiledGrammar
from spanwise.support.arrays import Array, run_starts
from spanwise.support.jit.bits import BLOCKS_AT_ONCE, lowest_bit, shared_blocks
from spanwise.support.jit.kernels import (
    do_not_unroll,
    inlined_kernel,
    inner_kernel,
    int64,
    kernel,
)
from spanwise.support.jit.lanes import (
    COPIED_STEPS,
    IMPOSSIBLE,
    TESTED_SCORES,
    copy_steps,
    possible_bits,
)

_ZERO, _ONE = np.uint64(0), np.uint64(1)
_IF_SURVIVING = np.array([-np.inf, 0], np.float32)  # Adding one of these takes no branch.
_STEPS_AT_ONCE = 1024  # About so many steps are listed before they are taken.

_STEP = np.dtype([("target", "u4"), ("score", "f4")], align=True)
ITEM = np.dtype(
    [
        ("score", "f4"), ("symbol", "u4"), ("as_left", "u4"), ("as_right", "u4"), ("end", "u4"),
        ("shorter", "u4"),  # The next shorter item with the same symbol and start, or NONE.
    ],
    align=True,
)  # fmt: skip
# A pair of children with their summed scores, and the next join of the same span, or NONE.
JOIN = np.dtype([("pair", "u4"), ("score", "f4"), ("next", "u4")], align=True)
# A left item with some bits of one block of its row, and with one right item.
_MATCH = np.dtype([("bits", "u8"), ("block", "u4"), ("left", "u4")], align=True)
_CANDIDATE = np.dtype([("pair", "u4"), ("score", "f4"), ("right", "u4")], align=True)
_NONE = np.uint32(0xFFFFFFFF)


class SparsePlan(NamedTuple):
    """A grammar indexed from the children up. A step is a target symbol and a score."""

    root: int
    label: Array  # [symbol]
    # A pair's place in the table is its left child's `as_left` plus its right child's `as_right`.
    as_left: Array  # [symbol]
    as_right: Array  # [symbol]
    pair_table: PairTable
    row_blocks: int  # How many blocks of the table one left child's row takes.
    rule_start: Array  # [pair + 1]
    rules: Array  # steps to a parent
    rule_of_step: Array  # [step] its rule, in the layout's order
    chain_start: Array  # [bottom]
    chains: Array  # steps to a top
    most_steps: int  # From one pair or one bottom.


class SpanScratch(NamedTuple):
    """The scores of the span being built. They are all -inf again before the next span."""

    score: Array
    touched: Array  # the indices of the scores that are set


class SparseChart(NamedTuple):
    """The surviving items of one sentence, and the scratch space for finding them."""

    cells: Array  # [start, end, (first item, the end of those that can be right children, end)]
    items: Array  # ITEM
    joins: Array  # JOIN, for the spans of one start
    last_join: Array  # [end] of the span that ends there
    right_bits: Array  # [position, block] which right children start there
    longest_item: Array  # [position, right child] where its bit is set
    shared: Array  # _MATCH, for one span, with a bit for each of some blocks
    matches: Array  # _MATCH, for one span
    candidates: Array  # _CANDIDATE, for one span
    steps: Array  # _STEP, waiting to be taken; each score includes that of its origin
    built: SpanScratch  # [symbol] before unary rules
    closed: SpanScratch  # [symbol] after them
    merit: Array  # [position in touched] that symbol's figure of merit
    pairs: Array  # [pair, (left item, right item)] at one split, for backtracking
    chain_to: Array  # [bottom] its chain to the one top that is being looked into, or -1


class CoarsePass(NamedTuple):
    """What the coarse pass found for a batch, with the tables of its `PruningGuide`."""

    rows: Array  # [start, end]
    outside: Array  # [row, coarse column, lane]
    to_nats: np.float32  # What turns `outside`, which may hold costs, into log scores.
    impossible: np.float32  # The value of `outside` that stands for -inf.
    max_marginals: Array  # [lane, row] its max-marginal, less the best tree's score
    beams: Array  # those to try, from the narrowest
    before: Array  # [class, symbol]
    after: Array  # [class, symbol]
    base: Array  # [symbol] the column of `outside` for its label at the bottom of a unary chain
    span_scores: Array  # [row, label, lane]; it has no rows if there are no span scores


def sparse_plan_of(grammar: CompiledGrammar) -> SparsePlan:
    """Build the tables of the sparse kernels for one grammar."""
    layout = grammar.layout

    def ranks(children: Array) -> Array:
        """Number the symbols that occur as this child from 1, and give the others 0.

        Those in the most pairs come first, so that a position's bits are in few blocks.
        """
        uses = np.bincount(children, minlength=layout.symbols)
        places = np.argsort(np.argsort(-uses, kind="stable"))
        return np.where(uses > 0, places + 1, 0).astype(np.uint32)

    def steps(
        origin: Array, origins: int, target: Array, score: Array
    ) -> tuple[Array, Array, Array]:
        # An impossible step would leave its target at -inf, to be listed as touched again.
        possible = np.flatnonzero(score > -np.inf)
        order = possible[np.argsort(origin[possible], kind="stable")]
        table = np.zeros(len(order) + COPIED_STEPS, _STEP)  # `copy_steps` reads past the end.
        table["target"][: len(order)], table["score"][: len(order)] = target[order], score[order]
        return run_starts(origin[order], origins).astype(np.uint32), table, order

    as_left, as_right = ranks(layout.pair_left), ranks(layout.pair_right)
    pairs = len(layout.pair_left)
    row_blocks = int(as_right.max()) // int(BLOCK) + 1
    row_blocks += -row_blocks % BLOCKS_AT_ONCE
    columns = row_blocks * int(BLOCK)
    as_left *= columns
    places = as_left[layout.pair_left] + as_right[layout.pair_right]
    pair_of_rule = np.argsort(np.argsort(places))[layout.rule_pair]
    rules = steps(pair_of_rule, pairs, layout.rule_parent, grammar.rule_score)
    chains = steps(layout.chain_bottom, layout.symbols, layout.chain_top, grammar.best_chains.score)
    return SparsePlan(
        layout.root,
        layout.label.astype(np.uint32),
        as_left,
        as_right,
        pair_table_of(places, int(as_left.max()) + columns),
        row_blocks,
        *rules,
        *chains[:2],
        most_steps=max(int(np.diff(starts).max(initial=0)) for starts, _, _ in (rules, chains)),
    )


def empty_sparse_chart(plan: SparsePlan, length: int, items: Array, joins: Array) -> SparseChart:
    """Allocate a chart for sentences of up to `length` words. The arrays are its room to grow."""

    def scratch(size: int) -> SpanScratch:
        return SpanScratch(np.full(size, IMPOSSIBLE), np.empty(size + 1, np.uint32))

    symbols = len(plan.label)
    return SparseChart(
        cells=np.empty((length + 1, length + 1, 3), np.uint32),
        items=items,
        joins=joins,
        last_join=np.empty(length + 1, np.uint32),
        right_bits=np.empty((length + 1, plan.row_blocks), np.uint64),
        longest_item=np.empty((length + 1, plan.row_blocks * int(BLOCK)), np.uint32),
        shared=np.empty(symbols * plan.row_blocks // BLOCKS_AT_ONCE + 1, _MATCH),
        matches=np.empty(symbols * plan.row_blocks + 2, _MATCH),
        candidates=np.empty(len(joins) + len(plan.rule_start) + 1, _CANDIDATE),
        steps=np.empty(_STEPS_AT_ONCE + plan.most_steps + COPIED_STEPS, _STEP),
        built=scratch(symbols),
        closed=scratch(symbols),
        merit=np.empty(symbols, np.float32),
        pairs=np.empty((len(plan.rule_start), 2), np.uint32),
        chain_to=np.full(symbols, -1, np.int32),
    )


@kernel
def fill_sparse(
    plan: SparsePlan,
    sparse: SparseChart,
    coarse: CoarsePass,
    lane: int,
    classes: Array,  # [word + 2]
    tag_scores: Array,  # [word, tag]
    prunes_bottoms: bool,
) -> bool:
    """Fill the chart of one lane's sentence, with each beam in turn until it has a parse.

    Return False if the chart runs out of room.
    """
    for beam in coarse.beams:
        if not _fill(plan, sparse, coarse, lane, classes, tag_scores, prunes_bottoms, beam):
            return False
        if find_item(sparse, plan.root, int64(0), len(tag_scores)) >= 0:
            break
    return True


@inlined_kernel
def _fill(
    plan: SparsePlan,
    sparse: SparseChart,
    coarse: CoarsePass,
    lane: int,
    classes: Array,
    tag_scores: Array,
    prunes_bottoms: bool,
    beam: float,
) -> bool:
    used = 0
    length = len(tag_scores)
    rows, outside, to_nats, impossible, max_marginals, _, before, after, base, span_scores = coarse
    least_slack = BOTTOMS_STRICTER_BY if prunes_bottoms else np.float32(0)
    for start in range(length - 1, -1, -1):
        joins = 0
        for end in range(start + 1, length + 1):
            sparse.last_join[end] = _NONE
        for block in range(plan.row_blocks):
            sparse.right_bits[start, block] = 0
        for end in range(start + 1, length + 1):
            row = rows[start, end]
            cell = sparse.cells[start, end]
            cell[0] = cell[1] = cell[2] = used
            is_word = end - start == 1
            slack = max_marginals[lane, row] + beam
            if not (slack > least_slack and (is_word or sparse.last_join[end] != _NONE)):
                continue
            if used + len(plan.label) >= len(sparse.items):
                return False
            neighbours = before[classes[start]], after[classes[end + 1]]
            above = outside[row, :, lane], to_nats, impossible
            built = _tags(tag_scores[start], sparse.built) if is_word else _rules(plan, sparse, end)
            if prunes_bottoms:
                less = slack - least_slack
                built = _prune(sparse.built, built, base, neighbours, above, less, sparse.merit)
            closed = _chains(plan, sparse, built)
            if len(span_scores):
                for symbol in sparse.closed.touched[:closed]:
                    sparse.closed.score[symbol] += span_scores[row, plan.label[symbol], lane]
            kept = _prune(sparse.closed, closed, plan.label, neighbours, above, slack, sparse.merit)
            _make_items(plan, sparse, kept, cell)
            used = cell[2]
            _list_as_right_children(sparse, start, end)
            if end < length:
                joins = _join_as_left_children(plan, sparse, start, end, joins)
                if joins < 0:
                    return False
    return True


@inlined_kernel
def _tags(scores: Array, built: SpanScratch) -> Any:
    """Set the scores of one word's possible tags, and return how many there are."""
    count = _ZERO
    in_blocks = len(scores) - len(scores) % TESTED_SCORES
    for first in range(0, in_blocks, TESTED_SCORES):
        bits = possible_bits(scores, first)
        while bits:
            built.touched[count] = first + int64(lowest_bit(bits))
            count += _ONE
            bits &= bits - _ONE
    for tag in range(in_blocks, len(scores)):
        built.touched[count] = tag
        count += np.uint64(scores[tag] > IMPOSSIBLE)
    for tag in built.touched[:count]:
        built.score[tag] = scores[tag]
    return count


@inlined_kernel
def _rules(plan: SparsePlan, sparse: SparseChart, end: int) -> Any:
    """Apply the binary rules to one span's joins, and return how many parents they build."""
    count = listed = _ZERO
    next_join = sparse.last_join[end]
    while next_join != _NONE:
        join = sparse.joins[next_join]
        listed = _list_steps(plan.rule_start, plan.rules, join.pair, join.score, sparse, listed)
        next_join = join.next
        if listed > _STEPS_AT_ONCE or next_join == _NONE:
            count, listed = _take_steps(sparse.steps, listed, sparse.built, count), _ZERO
    return count


@inlined_kernel
def _chains(plan: SparsePlan, sparse: SparseChart, bottoms: Any) -> Any:
    """Apply the unary chains to the built symbols, and reset those. Return the tops' number."""
    count = listed = _ZERO
    scores, touched = sparse.built
    for index in range(bottoms):
        bottom = touched[index]
        listed = _list_steps(plan.chain_start, plan.chains, bottom, scores[bottom], sparse, listed)
        scores[bottom] = IMPOSSIBLE
        if listed > _STEPS_AT_ONCE or index + _ONE == bottoms:
            count, listed = _take_steps(sparse.steps, listed, sparse.closed, count), _ZERO
    return count


@inlined_kernel
def _list_as_right_children(sparse: SparseChart, start: int, end: int) -> None:
    """Let the spans that end at `start` find this span's items."""
    bits, longest = sparse.right_bits[start], sparse.longest_item[start]
    for index in range(
        np.uint64(sparse.cells[start, end, 0]), np.uint64(sparse.cells[start, end, 1])
    ):
        do_not_unroll()
        item = sparse.items[index]
        block, bit = item.as_right // BLOCK, _ONE << (item.as_right % BLOCK)
        earlier = longest[item.as_right]
        item.shorter = earlier if bits[block] & bit else _NONE
        item.end = end
        longest[item.as_right] = index
        bits[block] |= bit


@inlined_kernel
def _join_as_left_children(
    plan: SparsePlan, sparse: SparseChart, start: int, end: int, used: int
) -> int:
    """Join a span's items to those that follow it. Return the joins in use, or -1 if full."""
    items, table, cell = sparse.items, plan.pair_table, sparse.cells[start, end]
    bits, longest = sparse.right_bits[end], sparse.longest_item[end]
    lefts = matches = _ZERO
    for first in range(0, plan.row_blocks, BLOCKS_AT_ONCE):
        for left in range(np.uint64(cell[0]), np.uint64(cell[2])):
            do_not_unroll()
            match = sparse.shared[lefts]
            row = items[left].as_left // BLOCK + np.uint64(first)
            match.bits = shared_blocks(table.bits, row, bits, first)
            match.block, match.left = first, left
            lefts += np.uint64(match.bits != _ZERO)
    # Each of those bits is a block in which a left item has partners.
    index = _ZERO
    while index < lefts:
        blocks, match = sparse.shared[index], sparse.matches[matches]
        block = blocks.block + lowest_bit(blocks.bits)
        match.bits = table.bits[items[blocks.left].as_left // BLOCK + block] & bits[block]
        match.block, match.left = block, blocks.left
        matches += _ONE
        blocks.bits &= blocks.bits - _ONE
        index += np.uint64(blocks.bits == _ZERO)
    # Each bit is a pair. Its first candidate is the longest item of the right child.
    candidates = index = _ZERO
    while index < matches:
        match, candidate = sparse.matches[index], sparse.candidates[candidates]
        column = match.block * BLOCK + lowest_bit(match.bits)
        candidate.pair = pair_at(table, items[match.left].as_left + column)
        candidate.score, candidate.right = items[match.left].score, longest[column]
        candidates += _ONE
        match.bits &= match.bits - _ONE
        index += np.uint64(match.bits == _ZERO)
    index = _ZERO
    while index < candidates:
        if used == len(sparse.joins):
            return -1
        candidate, join = sparse.candidates[index], sparse.joins[np.uint64(used)]
        right, shorter = items[candidate.right], sparse.candidates[candidates]
        join.pair, join.score = candidate.pair, candidate.score + right.score
        join.next = sparse.last_join[right.end]
        sparse.last_join[right.end] = used
        used += 1
        shorter.pair, shorter.score, shorter.right = candidate.pair, candidate.score, right.shorter
        candidates += np.uint64(right.shorter != _NONE)
        index += _ONE
    return used


@inner_kernel
def find_item(sparse: SparseChart, symbol: int, start: int, end: int) -> int:
    """Return a symbol's index in `sparse.items`, or -1 if its span did not keep it."""
    for item in range(int64(sparse.cells[start, end, 0]), int64(sparse.cells[start, end, 2])):
        if sparse.items[item].symbol == symbol:
            return item
    return -1


@inlined_kernel
def _list_steps(
    starts: Array, steps: Array, origin: Any, score: float, sparse: SparseChart, listed: Any
) -> Any:
    """Add the steps from one pair or symbol to `sparse.steps`, and return how many that holds."""
    first, count = np.uint64(starts[origin]), np.uint64(starts[origin + _ONE] - starts[origin])
    done = _ZERO
    while True:
        copy_steps(steps, first + done, score, sparse.steps, listed + done)
        done += np.uint64(COPIED_STEPS)
        if done >= count:
            return listed + count


@inlined_kernel
def _take_steps(steps: Array, listed: Any, scratch: SpanScratch, count: Any) -> Any:
    """Raise each step's target to the step's score. Return the new count of scores that are set."""
    best, touched = scratch
    for index in range(listed):
        do_not_unroll()
        target = steps[index].target
        touched[count] = target
        count += np.uint64(best[target] == IMPOSSIBLE)
        best[target] = max(best[target], steps[index].score)
    return count


@inlined_kernel
def _prune(
    scratch: SpanScratch,
    count: int,
    coarse_column: Array,  # [symbol]
    neighbours: Any,
    coarse: Any,
    slack: float,
    merit: Array,
) -> Any:
    """Keep the symbols whose figure of merit is within `slack` of the best, and count them."""
    before, after = neighbours
    outside, to_nats, impossible = coarse
    score, touched = scratch
    best = IMPOSSIBLE
    for index in range(count):
        do_not_unroll()
        symbol = touched[index]
        above = np.float32(outside[coarse_column[symbol]])
        above = IMPOSSIBLE if above == impossible else above * to_nats
        merit[index] = score[symbol] + before[symbol] + after[symbol] + above
        best = max(best, merit[index])
    least = best - slack
    alive = _ZERO
    for index in range(count):
        do_not_unroll()
        symbol = touched[alive] = touched[index]
        survives = np.uint64(merit[index] > least)
        score[symbol] += _IF_SURVIVING[survives]
        alive += survives
    return alive


@inlined_kernel
def _make_items(plan: SparsePlan, sparse: SparseChart, count: Any, cell: Array) -> None:
    """Make an item of each symbol that is left in `sparse.closed`, and reset that."""
    score, touched = sparse.closed
    # Symbols that can be right children fill the cell from the front, and others from the back.
    front = np.uint64(cell[0])
    back = cell[0] + count
    cell[2] = back
    for index in range(count):
        do_not_unroll()
        symbol = touched[index]
        is_right = plan.as_right[symbol] > 0
        item = sparse.items[front if is_right else back - _ONE]
        item.score, score[symbol] = score[symbol], IMPOSSIBLE
        item.symbol = symbol
        item.as_left, item.as_right = plan.as_left[symbol], plan.as_right[symbol]
        front, back = front + np.uint64(is_right), back - np.uint64(not is_right)
    cell[1] = front
