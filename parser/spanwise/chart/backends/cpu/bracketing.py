"""CKY over span scores alone, as a span model needs it (Stern et al. 2017).

This is the grammar of `chart/bracketing.py`, written out. Any span may be a left child, but a
right child must be a phrase or a word. So each set of phrases has exactly one binary tree.
"""

from typing import Any

import numpy as np

from spanwise.chart.backends.cpu.workspace import PHRASE_LANES
from spanwise.chart.compiled import NO_LABEL
from spanwise.support.arrays import Array
from spanwise.support.jit.kernels import inlined_kernel, standalone_kernel
from spanwise.support.jit.lanes import (
    MaxMode,
    SumMode,
    load,
    plus,
    plus_product,
    store,
    times,
    total,
    total_of_one,
)

# The tables are [table, start, end, lane]. These are a span's own score as a phrase, and the score
# of all that it covers, as a left child and as a right child.
_OWN, _AS_LEFT, _AS_RIGHT = range(3)
_LANES = (0,) * PHRASE_LANES


@standalone_kernel
def search_bracketings(
    phrase: Array, label: Array, lengths: Array, tables: Array, scores: Array, nodes: Array
) -> None:
    """Write the `scores` and `nodes` that `Backend.best_bracketings` returns."""
    for first in range(0, len(lengths), PHRASE_LANES):
        _fill(MaxMode(_LANES), phrase, lengths, first, tables, scores)
        for row in range(first, min(first + PHRASE_LANES, len(lengths))):
            nodes[2, row, 0] = lengths[row]
            for node in range(2 * lengths[row] - 1):
                start, end = np.int64(nodes[1, row, node]), np.int64(nodes[2, row, node])
                is_phrase = phrase[row, start, end] > 0
                nodes[0, row, node] = label[row, start, end] if is_phrase else NO_LABEL
                if end - start > 1:
                    split = _best_split(tables, row - first, start, end)
                    right = node + 2 * (split - start)  # It follows the left child's nodes.
                    nodes[1, row, node + 1], nodes[2, row, node + 1] = start, split
                    nodes[1, row, right], nodes[2, row, right] = split, end


@standalone_kernel
def sum_bracketings(phrase: Array, lengths: Array, tables: Array, totals: Array) -> None:
    """Write each sentence's log partition."""
    for first in range(0, len(lengths), PHRASE_LANES):
        _fill(SumMode(_LANES), phrase, lengths, first, tables, totals)


@inlined_kernel
def _fill(
    mode: Any, phrase: Array, lengths: Array, first: int, tables: Array, totals: Array
) -> None:
    """Fill the tables for the sentences from `first` on, one in each lane, and set their totals."""
    lanes = min(PHRASE_LANES, len(lengths) - first)
    longest = 0
    for lane in range(lanes):
        longest = max(longest, lengths[first + lane])
    size = tables.shape[1]
    own, as_left, as_right = tables[_OWN], tables[_AS_LEFT], tables[_AS_RIGHT]
    for start in range(longest - 1, -1, -1):
        for end in range(start + 1, longest + 1):
            span = start * size + end
            for lane in range(PHRASE_LANES):
                is_span = lane < lanes and end <= lengths[first + lane]
                own[start, end, lane] = phrase[first + lane, start, end] if is_span else 0
                as_left[start, end, lane] = 0 if end - start == 1 else -np.inf
            running = total_of_one(load(mode, as_left, span))
            for split in range(start + 1, end):
                left = load(mode, as_left, start * size + split)
                running = plus_product(running, left, load(mode, as_right, split * size + end))
            children = total(running)
            as_phrase = times(children, load(mode, own, span))
            either_way = total(plus(total_of_one(children), as_phrase))
            store(as_left, span, either_way)
            store(as_right, span, either_way if end - start == 1 else as_phrase)
    for lane in range(lanes):
        totals[first + lane] = as_left[0, lengths[first + lane], lane]


@inlined_kernel
def _best_split(tables: Array, lane: int, start: int, end: int) -> int:
    """Return the best split. A tie goes to the grammar's first rule, and then to the left."""
    best, best_score, best_rule = start + 1, np.float32(-np.inf), 0
    for split in range(start + 1, end):
        is_left_phrase = tables[_OWN, start, split, lane] > 0
        is_right_phrase = tables[_OWN, split, end, lane] > 0
        if is_right_phrase or end - split == 1:
            score = tables[_AS_LEFT, start, split, lane] + tables[_AS_RIGHT, split, end, lane]
            # The rules go by their left child: a word, a phrase, and then an unfinished phrase.
            left = 1 if is_left_phrase else 0 if split - start == 1 else 2
            rule = 2 * left + is_right_phrase
            if score > best_score or (score == best_score and rule < best_rule):
                best, best_score, best_rule = split, score, rule
    return best
