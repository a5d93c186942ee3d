"""The tree CRF's inside, outside and Viterbi passes for float32 on a CPU.

They are twins of those in `chart/distributions/`, which spend most of a CPU's time on starting
small tensor operations. The scores are [batch, start, end, label]. A lane holds one sentence.
"""

from typing import Any

import numpy as np

from spanwise.support.arrays import Array
from spanwise.support.jit.exp_log import exp_lanes
from spanwise.support.jit.kernels import allocating_kernel, inlined_kernel
from spanwise.support.jit.lanes import (
    IMPOSSIBLE,
    MaxMode,
    SumMode,
    empty_total,
    load,
    plus,
    plus_product,
    store,
    times,
    total,
    total_of_one,
)
from spanwise.support.jit.sizes import LANES

_SENTENCES = 16
_LANES = (0,) * _SENTENCES
# A group's tables are [table, start, end, lane]: a span's total of labels, and its inside score.
_OWN, _INSIDE = range(2)
_NEGLIGIBLE = np.float32(2e-35)  # `exp_lanes` gives just under this in place of 0.


def empty_tables(scores: Array) -> Array:
    """Return [group, table, start, end, lane], with a group for every few sentences."""
    batch, size, _, _ = scores.shape
    return np.empty((-(-batch // _SENTENCES), 2, size, size, _SENTENCES), np.float32)


@allocating_kernel
def sum_trees(scores: Array, lengths: Array, tables: Array, totals: Array) -> None:
    """Fill the `tables`, and write each sentence's log partition."""
    labels = np.empty((scores.shape[3], _SENTENCES), np.float32)
    for group in range(len(tables)):
        _fill(SumMode(_LANES), scores, lengths, group * _SENTENCES, labels, tables[group], totals)


@allocating_kernel
def mark_best_trees(scores: Array, lengths: Array, tables: Array, trees: Array) -> None:
    """Put the ones of each sentence's best tree into `trees`. A tie goes to the first."""
    labels = np.empty((scores.shape[3], _SENTENCES), np.float32)
    totals = np.empty(len(scores), np.float32)
    for group in range(len(tables)):
        _fill(MaxMode(_LANES), scores, lengths, group * _SENTENCES, labels, tables[group], totals)
    for row in range(len(scores)):
        inside = tables[row // _SENTENCES, _INSIDE, :, :, row % _SENTENCES]
        pending = [(0, lengths[row])]
        while pending and totals[row] > IMPOSSIBLE:
            start, end = pending.pop()
            trees[row, start, end, scores[row, start, end].argmax()] = 1
            best, best_score = 0, IMPOSSIBLE
            for split in range(start + 1, end):
                if inside[start, split] + inside[split, end] > best_score:
                    best, best_score = split, inside[start, split] + inside[split, end]
            if best:
                pending.append((start, best))
                pending.append((best, end))


@allocating_kernel
def write_marginals(
    scores: Array, lengths: Array, tables: Array, scale: Array, marginals: Array
) -> None:
    """Write every cell's marginal, times its sentence's `scale`, from the tables of `sum_trees`."""
    batch, size, _, labels = scores.shape
    outside = np.empty((size, size, _SENTENCES), np.float32)
    above = np.empty_like(outside)
    logs = np.zeros(size * labels + LANES, np.float32)
    for row in range(batch):
        group, lane = divmod(row, _SENTENCES)
        if lane == 0:
            _fill_outside(lengths[row : row + _SENTENCES], tables[group], outside, above)
        for start in range(size):
            ends = max(lengths[row] - start, 0)
            first, count = (start + 1) * labels, ends * labels
            for step in range(ends):
                own = logs[step * labels : (step + 1) * labels]
                given = scores[row, start, start + 1 + step]
                offset = outside[start, start + 1 + step, lane]
                for label in range(labels):
                    own[label] = given[label] + offset
            for place in range(0, count, LANES):
                exp_lanes(logs, place)
            cells = marginals[row, start].reshape(size * labels)
            cells[:] = 0
            spans, factor = cells[first : first + count], scale[row]
            for place in range(count):
                spans[place] = factor * (
                    logs[place] if logs[place] > _NEGLIGIBLE else np.float32(0)
                )
            logs[count : count + LANES] = 0


@inlined_kernel
def _fill(
    mode: Any,
    scores: Array,
    lengths: Array,
    first: int,
    labels: Array,
    tables: Array,
    totals: Array,
) -> None:
    """Fill the tables for the sentences from `first` on, and set their totals."""
    lanes = min(_SENTENCES, len(lengths) - first)
    size, count = scores.shape[1], scores.shape[3]
    own, inside = tables[_OWN], tables[_INSIDE]
    totals[first : first + lanes] = 0
    for start in range(size - 2, -1, -1):
        for end in range(start + 1, size):
            for lane in range(_SENTENCES):
                if lane < lanes and end <= lengths[first + lane]:
                    given, is_sound = scores[first + lane, start, end], True
                    for label in range(count):
                        labels[label, lane] = given[label]
                    for label in range(count):
                        is_sound &= given[label] < np.float32(np.inf)
                    if not is_sound:  # The lanes would drop a NaN, and hide a diverged network.
                        totals[first + lane] = np.nan
                else:
                    for label in range(count):
                        labels[label, lane] = IMPOSSIBLE
            running = empty_total(mode)
            for label in range(count):
                running = plus(running, load(mode, labels, label))
            score = total(running)
            store(own, start * size + end, score)
            if end - start > 1:
                running = empty_total(mode)
                for split in range(start + 1, end):
                    left = load(mode, inside, start * size + split)
                    running = plus_product(running, left, load(mode, inside, split * size + end))
                score = times(score, total(running))
            store(inside, start * size + end, score)
    for lane in range(lanes):
        totals[first + lane] += inside[0, lengths[first + lane], lane]


@inlined_kernel
def _fill_outside(lengths: Array, tables: Array, outside: Array, above: Array) -> None:
    """Find what turns a label's score on each span into its log marginal.

    That is the span's outside score and its children's inside scores, less the log partition.
    `above` gets the outside score, less the log partition, plus the total of the span's labels.
    """
    mode, size = SumMode(_LANES), len(outside)
    own, inside = tables[_OWN], tables[_INSIDE]
    for start in range(size - 1):
        for end in range(size - 1, start, -1):
            span = start * size + end
            for lane in range(_SENTENCES):
                is_root = start == 0 and lane < len(lengths) and end == lengths[lane]
                has_tree = is_root and inside[0, end, lane] > IMPOSSIBLE
                outside[start, end, lane] = -inside[0, end, lane] if has_tree else IMPOSSIBLE
            running = total_of_one(load(mode, outside, span))
            for later in range(end + 1, size):
                parent = load(mode, above, start * size + later)
                running = plus_product(running, parent, load(mode, inside, end * size + later))
            for earlier in range(start):
                parent = load(mode, above, earlier * size + end)
                running = plus_product(running, parent, load(mode, inside, earlier * size + start))
            score = total(running)
            store(above, span, times(score, load(mode, own, span)))
            store(outside, span, times(score, load(mode, inside, span)))
            for lane in range(_SENTENCES):
                is_possible = own[start, end, lane] > IMPOSSIBLE
                outside[start, end, lane] -= own[start, end, lane] if is_possible else np.float32(0)
