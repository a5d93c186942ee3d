"""Viterbi search over lexicalized items, on the labeled spans that a PCFG finds likely.

A phrase starts as its head child, takes its right modifiers and a STOP, and then its left ones and
a STOP. That is the order of head-outward binarization, so the marginals of that grammar's
unfinished phrases prune the unfinished items here.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from spanwise.chart.backends.cpu.jit import allocating_kernel, int64, kernel
from spanwise.kinds.lexicalized import events as e
from spanwise.kinds.lexicalized.tables import (
    OF_HEAD,
    OF_MODIFIER,
    OF_TAG,
    OF_WORD,
    ProbabilityTables,
    chance,
)
from spanwise.support.arrays import Array

_DONE = 2  # An item's side is e.LEFT, e.RIGHT or this.
_FIELDS = ("side", "symbol", "head", "place", "tag", "last", "grown", "child", "start", "end")
_ITEM = np.dtype([("score", "f8"), *((name, "i4") for name in _FIELDS)], align=True)
_MOST_ITEMS = 1 << 22


class Sheet(NamedTuple):
    """One sentence."""

    words: Array  # [word]
    verbs: Array  # [word + 1] how many lie before each position
    may_end: Array  # [start, end, symbol] whether it may be finished there
    may_grow: Array  # [start, end, symbol] whether two or more of its children may cover that


class _Chart(NamedTuple):
    items: Array  # `grown` is the item before its last step, and `child` what that step took
    used: Array  # [1]
    cells: Array  # [start, end, (first item, end)]
    event: Array  # scratch


def best_derivation(
    t: ProbabilityTables, sheet: Sheet, tags: int, root: int
) -> tuple[float, Array]:
    """The score, and [node, (symbol, start, end)] in preorder. With no parse there are no nodes."""
    fences, room = len(sheet.verbs), 512 * len(sheet.words)
    while room <= _MOST_ITEMS:
        cells, event = np.zeros((fences, fences, 2), np.int64), np.zeros(e.COLUMNS, np.int64)
        c = _Chart(np.empty(room, _ITEM), np.zeros(1, np.int64), cells, event)
        if _fill(t, sheet, c, tags):
            return _trace(t, sheet, c, root)
        room *= 4
    return -math.inf, np.empty((0, 3), np.int64)


@allocating_kernel
def _fill(t: ProbabilityTables, s: Sheet, c: _Chart, tags: int) -> bool:
    """False if `c.items` is too small."""
    length, items, symbols = len(s.words), c.items, s.may_end.shape[2]
    # Whether a phrase could take its first modifier from a head child on this span.
    may_start = s.may_end.copy()
    for start, end, symbol in zip(*np.nonzero(s.may_grow)):  # noqa: B905 - Numba has no `strict`
        may_start[start, start + 1 : end, symbol] = may_start[start + 1 : end, end, symbol] = True
    known = {(0, 0, 0, 0, 0, 0): 0}
    for width in range(1, length + 1):
        for start in range(length - width + 1):
            end, first = start + width, c.used[0]
            known.clear()
            if width == 1:
                for tag in range(tags):
                    score = 0.0 if s.may_end[start, end, tag] else -np.inf
                    _offer(c, known, score, (_DONE, tag, e.NONE, start, tag, e.NONE), -1, -1)
            elif s.may_grow[start, end].any():
                for split in range(start + 1, end):
                    _join(t, s, c, known, start, split, end)
            # An item that improves is listed again, so this goes on until nothing does.
            at = first
            while at < c.used[0]:
                item, score = items[at], items[at].score
                item.start, item.end = start, end
                symbol, head, place, tag = item.symbol, item.head, item.place, item.tag
                if score == -np.inf:
                    pass
                elif item.side == e.RIGHT:
                    score += _log(_modifier_chance(t, s, c, at, e.STOP))
                    _offer(c, known, score, (e.LEFT, symbol, head, place, tag, e.NONE), at, -1)
                elif item.side == e.LEFT and s.may_end[start, end, symbol]:
                    score += _log(_modifier_chance(t, s, c, at, e.STOP))
                    _offer(c, known, score, (_DONE, symbol, e.NONE, place, tag, e.NONE), at, -1)
                elif item.side == _DONE:
                    c.event[e.HEAD], c.event[e.TAG], c.event[e.WORD] = symbol, tag, s.words[place]
                    for parent in range(tags, symbols):
                        if may_start[start, end, parent]:
                            c.event[e.PARENT] = parent
                            opened = score + _log(chance(t, OF_HEAD, c.event))
                            key = (e.RIGHT, parent, symbol, place, tag, e.NONE)
                            _offer(c, known, opened, key, -1, at)
                at += 1
            if c.used[0] == len(items):
                return False
            c.cells[start, end, 0], c.cells[start, end, 1] = first, c.used[0]
    return True


@allocating_kernel
def _join(
    t: ProbabilityTables, s: Sheet, c: _Chart, known: Any, start: int, split: int, end: int
) -> None:
    lefts, rights, items = c.cells[start, split], c.cells[split, end], c.items
    for side, growing, others in ((e.RIGHT, lefts, rights), (e.LEFT, rights, lefts)):
        for child in range(others[0], others[1]):
            modifier = items[child]
            if modifier.side != _DONE or modifier.score == -np.inf:
                continue
            for grown in range(growing[0], growing[1]):
                item = items[grown]
                if item.side != side or not s.may_grow[start, end, item.symbol]:
                    continue
                p = _modifier_chance(t, s, c, grown, modifier.symbol) if item.score > -np.inf else 0
                if p > 0:
                    score = item.score + modifier.score + _log(p * _head_chance(t, s, c, child))
                    key = (side, item.symbol, item.head, item.place, item.tag, modifier.symbol)
                    _offer(c, known, score, key, grown, child)


@kernel
def _modifier_chance(t: ProbabilityTables, s: Sheet, c: _Chart, grown: int, modifier: int) -> float:
    """Leaves the event in `c.event`."""
    item, event = c.items[grown], c.event
    event[e.PARENT], event[e.HEAD], event[e.TAG] = item.symbol, item.head, item.tag
    event[e.WORD], event[e.SIDE], event[e.LAST] = s.words[item.place], item.side, item.last
    if item.side == e.LEFT:
        event[e.VERB] = s.verbs[item.place] > s.verbs[item.start]
    else:
        event[e.VERB] = s.verbs[item.end] > s.verbs[item.place + 1]
    event[e.MODIFIER] = modifier
    return chance(t, OF_MODIFIER, event)


@kernel
def _head_chance(t: ProbabilityTables, s: Sheet, c: _Chart, child: int) -> float:
    """Of the head tag and word of the modifier in `c.event`."""
    c.event[e.MODIFIER_TAG] = c.items[child].tag
    c.event[e.MODIFIER_WORD] = s.words[c.items[child].place]
    return chance(t, OF_TAG, c.event) * chance(t, OF_WORD, c.event)


@allocating_kernel
def _offer(c: _Chart, known: Any, score: float, given: Any, grown: int, child: int) -> None:
    """List an item if it beats its equal in this cell, which then scores -inf."""
    side, symbol, head, place, tag, last = given
    key = int64(side), int64(symbol), int64(head), int64(place), int64(tag), int64(last)
    if score == -np.inf or c.used[0] == len(c.items):
        return
    if key in known:
        old = known[key]
        if c.items[old].score >= score:
            return
        c.items[old].score = -np.inf
    known[key], item = c.used[0], c.items[c.used[0]]
    item.side, item.symbol, item.head, item.place, item.tag, item.last = key
    item.score, item.grown, item.child = score, grown, child
    c.used[0] += 1


@allocating_kernel
def _trace(t: ProbabilityTables, s: Sheet, c: _Chart, root: int) -> Any:
    best, pending, items = -np.inf, [0][:0], c.items
    c.event[:] = e.NONE
    c.event[e.SIDE], c.event[e.VERB], c.event[e.MODIFIER] = e.RIGHT, 0, root
    for at in range(c.cells[0, -1, 0], c.cells[0, -1, 1]):
        if items[at].side == _DONE and items[at].symbol == root:
            score = items[at].score + _log(_head_chance(t, s, c, at))
            if score > best:
                best, pending = score, [at]
    nodes = [0][:0]
    while pending:
        item = items[pending.pop()]
        if item.side == _DONE:
            nodes.extend([int64(item.symbol), int64(item.start), int64(item.end)])
        below = (item.grown, item.child) if item.side == e.LEFT else (item.child, item.grown)
        pending.extend([int64(other) for other in below if other >= 0])
    return best, np.array(nodes).reshape(-1, 3)


@kernel
def _log(probability: float) -> float:
    return math.log(probability) if probability > 0 else -math.inf
