"""Viterbi search over lexicalized items, on the labeled spans that a PCFG finds likely.

A phrase starts as its head child. It takes its right modifiers and a STOP, and then its left
modifiers and a STOP. That is also the order of head-outward binarization, so the marginals of the
PCFG's unfinished phrases can prune the unfinished items here.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from spanwise.kinds.lexicalized import events
from spanwise.kinds.lexicalized.tables import (
    OF_HEAD,
    OF_MODIFIER,
    OF_TAG,
    OF_WORD,
    ProbabilityTables,
    probability,
)
from spanwise.support.arrays import Array
from spanwise.support.jit.kernels import allocating_kernel, int64, kernel

_DONE = 2  # An item's side is events.RIGHT or events.LEFT while it grows, and then this.
# `head` is the head child's symbol, `place` the head word's position, and `last` the previous
# modifier. `grown` is the item before its last step, and `child` is the item that this step took.
_FIELDS = ("side", "symbol", "head", "place", "tag", "last", "grown", "child", "start", "end")
_ITEM = np.dtype([("score", "f8"), *((name, "i4") for name in _FIELDS)], align=True)
_ITEMS_PER_WORD = 512  # The chart starts with this much room, and grows if it is full.
_GROWTH_FACTOR = 4
_MAX_ITEMS = 1 << 22


class PrunedSentence(NamedTuple):
    """A sentence, with the labeled spans that the search may use."""

    words: Array  # [word]
    verbs: Array  # [word + 1] how many lie before each position
    may_end: Array  # [start, end, symbol] whether it may be finished there
    may_grow: Array  # [start, end, symbol] whether two or more of its children may cover that


class _ItemChart(NamedTuple):
    items: Array  # [item] of the type _ITEM
    used: Array  # [1] the number of items so far
    cells: Array  # [start, end, (first item, end)]
    event: Array  # scratch


def best_derivation(
    tables: ProbabilityTables, sentence: PrunedSentence, tags: int, root: int
) -> tuple[float, Array]:
    """Return the best score, and [node, (symbol, start, end)] in preorder, or no nodes."""
    positions = len(sentence.verbs)
    capacity = _ITEMS_PER_WORD * len(sentence.words)
    while capacity <= _MAX_ITEMS:
        chart = _ItemChart(
            items=np.empty(capacity, _ITEM),
            used=np.zeros(1, np.int64),
            cells=np.zeros((positions, positions, 2), np.int64),
            event=np.zeros(events.COLUMNS, np.int64),
        )
        if _fill(tables, sentence, chart, tags):
            return _backtrack(tables, sentence, chart, root)
        capacity *= _GROWTH_FACTOR
    return -math.inf, np.empty((0, 3), np.int64)


@allocating_kernel
def _fill(
    tables: ProbabilityTables, sentence: PrunedSentence, chart: _ItemChart, tags: int
) -> bool:
    """Fill the chart. Return False if `chart.items` is too small."""
    length = len(sentence.words)
    symbols = sentence.may_end.shape[2]
    items = chart.items
    # Whether a phrase could take its first modifier from a head child on this span.
    may_start = sentence.may_end.copy()
    for start, end, symbol in zip(*np.nonzero(sentence.may_grow)):  # noqa: B905 - Numba has no `strict`
        may_start[start, start + 1 : end, symbol] = may_start[start + 1 : end, end, symbol] = True
    known = {(0, 0, 0, 0, 0, 0): 0}  # The items of this span. The entry gives Numba the type.
    for width in range(1, length + 1):
        for start in range(length - width + 1):
            end = start + width
            first = chart.used[0]
            known.clear()
            if width == 1:
                for tag in range(tags):
                    score = 0.0 if sentence.may_end[start, end, tag] else -np.inf
                    word_key = (_DONE, tag, events.NONE, start, tag, events.NONE)
                    _add_if_better(chart, known, score, word_key, -1, -1)
            elif sentence.may_grow[start, end].any():
                for split in range(start + 1, end):
                    _join(tables, sentence, chart, known, start, split, end)
            # Now take the steps that stay on this span. An item that improves is added again,
            # so the loop goes on until none does.
            index = first
            while index < chart.used[0]:
                item = items[index]
                score = item.score
                item.start, item.end = start, end
                symbol = item.symbol
                head = item.head
                place = item.place
                tag = item.tag
                if score == -np.inf:
                    pass
                elif item.side == events.RIGHT:
                    stop = _modifier_probability(tables, sentence, chart, index, events.STOP)
                    left_key = (events.LEFT, symbol, head, place, tag, events.NONE)
                    _add_if_better(chart, known, score + _log(stop), left_key, index, -1)
                elif item.side == events.LEFT and sentence.may_end[start, end, symbol]:
                    stop = _modifier_probability(tables, sentence, chart, index, events.STOP)
                    done_key = (_DONE, symbol, events.NONE, place, tag, events.NONE)
                    _add_if_better(chart, known, score + _log(stop), done_key, index, -1)
                elif item.side == _DONE:
                    chart.event[events.HEAD] = symbol
                    chart.event[events.TAG] = tag
                    chart.event[events.WORD] = sentence.words[place]
                    for parent in range(tags, symbols):
                        if may_start[start, end, parent]:
                            chart.event[events.PARENT] = parent
                            opened = score + _log(probability(tables, OF_HEAD, chart.event))
                            key = (events.RIGHT, parent, symbol, place, tag, events.NONE)
                            _add_if_better(chart, known, opened, key, -1, index)
                index += 1
            if chart.used[0] == len(items):
                return False
            chart.cells[start, end, 0] = first
            chart.cells[start, end, 1] = chart.used[0]
    return True


@allocating_kernel
def _join(
    tables: ProbabilityTables,
    sentence: PrunedSentence,
    chart: _ItemChart,
    known: Any,
    start: int,
    split: int,
    end: int,
) -> None:
    """Attach each finished item on one side of a split to each growing item on the other."""
    lefts, rights = chart.cells[start, split], chart.cells[split, end]
    items = chart.items
    for side, growing, others in ((events.RIGHT, lefts, rights), (events.LEFT, rights, lefts)):
        for child in range(others[0], others[1]):
            modifier = items[child]
            if modifier.side != _DONE or modifier.score == -np.inf:
                continue
            for grown in range(growing[0], growing[1]):
                item = items[grown]
                if item.side != side or not sentence.may_grow[start, end, item.symbol]:
                    continue
                p = (
                    _modifier_probability(tables, sentence, chart, grown, modifier.symbol)
                    if item.score > -np.inf
                    else 0
                )
                if p > 0:
                    score = (
                        item.score
                        + modifier.score
                        + _log(p * _head_probability(tables, sentence, chart, child))
                    )
                    key = (side, item.symbol, item.head, item.place, item.tag, modifier.symbol)
                    _add_if_better(chart, known, score, key, grown, child)


@kernel
def _modifier_probability(
    tables: ProbabilityTables,
    sentence: PrunedSentence,
    chart: _ItemChart,
    grown: int,
    modifier: int,
) -> float:
    """Return the probability that an item takes a modifier. Leave that event in `chart.event`."""
    item = chart.items[grown]
    event = chart.event
    event[events.PARENT] = item.symbol
    event[events.HEAD] = item.head
    event[events.TAG] = item.tag
    event[events.WORD] = sentence.words[item.place]
    event[events.SIDE] = item.side
    event[events.LAST] = item.last
    if item.side == events.LEFT:
        event[events.VERB] = sentence.verbs[item.place] > sentence.verbs[item.start]
    else:
        event[events.VERB] = sentence.verbs[item.end] > sentence.verbs[item.place + 1]
    event[events.MODIFIER] = modifier
    return probability(tables, OF_MODIFIER, event)


@kernel
def _head_probability(
    tables: ProbabilityTables, sentence: PrunedSentence, chart: _ItemChart, child: int
) -> float:
    """Return the probability of the head tag and word of the modifier in `chart.event`."""
    chart.event[events.MODIFIER_TAG] = chart.items[child].tag
    chart.event[events.MODIFIER_WORD] = sentence.words[chart.items[child].place]
    return probability(tables, OF_TAG, chart.event) * probability(tables, OF_WORD, chart.event)


@allocating_kernel
def _add_if_better(
    chart: _ItemChart, known: Any, score: float, given: Any, grown: int, child: int
) -> None:
    """Add an item, unless this span has a better equal. A worse equal gets the score -inf."""
    side, symbol, head, place, tag, last = given
    key = int64(side), int64(symbol), int64(head), int64(place), int64(tag), int64(last)
    if score == -np.inf or chart.used[0] == len(chart.items):
        return
    if key in known:
        old = known[key]
        if chart.items[old].score >= score:
            return
        chart.items[old].score = -np.inf
    known[key] = chart.used[0]
    item = chart.items[chart.used[0]]
    item.side, item.symbol, item.head, item.place, item.tag, item.last = key
    item.score = score
    item.grown = grown
    item.child = child
    chart.used[0] += 1


@allocating_kernel
def _backtrack(
    tables: ProbabilityTables, sentence: PrunedSentence, chart: _ItemChart, root: int
) -> Any:
    best = -np.inf
    pending = [0][:0]  # An empty list whose type Numba can infer.
    items = chart.items
    chart.event[:] = events.NONE
    chart.event[events.SIDE] = events.RIGHT
    chart.event[events.VERB] = 0
    chart.event[events.MODIFIER] = root
    for index in range(chart.cells[0, -1, 0], chart.cells[0, -1, 1]):
        if items[index].side == _DONE and items[index].symbol == root:
            score = items[index].score + _log(_head_probability(tables, sentence, chart, index))
            if score > best:
                best = score
                pending = [index]
    nodes = [0][:0]
    while pending:
        item = items[pending.pop()]
        if item.side == _DONE:
            nodes.extend([int64(item.symbol), int64(item.start), int64(item.end)])
        below = (item.grown, item.child) if item.side == events.LEFT else (item.child, item.grown)
        pending.extend([int64(other) for other in below if other >= 0])
    return best, np.array(nodes).reshape(-1, 3)


@kernel
def _log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf
