"""The model's four distributions, each interpolated over ever fuller contexts.

A context seen c times with u different outcomes gets the weight c / (c + smoothing * u), and the
next vaguer estimate gets the rest. Each context contains the one before it.
"""

from typing import NamedTuple

import numpy as np

from spanwise.chart.backends.cpu.jit import kernel
from spanwise.kinds.lexicalized.events import (
    CENTRE,
    COLUMNS,
    HEAD,
    LAST,
    MODIFIER,
    MODIFIER_TAG,
    MODIFIER_WORD,
    NONE,
    PARENT,
    SIDE,
    STOP,
    TAG,
    VERB,
    WORD,
    EventCounts,
)
from spanwise.support.arrays import Array

OF_HEAD, OF_MODIFIER, OF_TAG, OF_WORD = range(4)
# Each distribution's outcome, and the columns that each of its contexts adds.
LEVELS: list[tuple[int, list[list[int]]]] = [
    (HEAD, [[PARENT], [TAG], [WORD]]),
    (MODIFIER, [[PARENT, SIDE], [HEAD, LAST], [TAG, VERB], [WORD]]),
    (MODIFIER_TAG, [[MODIFIER], [PARENT, SIDE, HEAD], [TAG, LAST, VERB], [WORD]]),
    (MODIFIER_WORD, [[MODIFIER_TAG], [MODIFIER, PARENT, SIDE], [HEAD, TAG], [WORD]]),
]
_ENTRY = np.dtype([("key", "u8"), ("value", "f4")], align=True)
_HIGH_BITS = np.uint64(32)


class ProbabilityTables(NamedTuple):
    """Keys are random linear hashes of 64 bits. Two collide in about one model in a million."""

    first_level: Array  # [distribution + 1]
    factors: Array  # [level, the columns, then one for a constant and one for the outcome]
    outcome: Array  # [distribution] its column
    entries: Array  # Open addressing. A context gives 1 - weight, an outcome its weighted share.
    any_word: float  # The estimate below all others for a word: 1 / the vocabulary.


def build_tables(counts: EventCounts, smoothing: float) -> ProbabilityTables:
    first_level = np.cumsum([0, *(len(levels) for _, levels in LEVELS)])
    shape = first_level[-1], COLUMNS + 2
    factors = np.random.default_rng(0).integers(1 << 64, size=shape, dtype=np.uint64) | np.uint64(1)
    events, keys, values = counts.events, list[Array](), list[Array]()
    is_side = events[:, SIDE] != CENTRE
    is_made = is_side & (events[:, MODIFIER] != STOP)
    subsets = ~is_side, is_side & (events[:, PARENT] != NONE), is_made, is_made
    for distribution, ((outcome, levels), subset) in enumerate(zip(LEVELS, subsets, strict=True)):
        rows, seen, given = events[subset].astype(np.uint64), events[subset, -1], []
        for depth, added in enumerate(levels):
            given += added
            own = factors[first_level[distribution] + depth]
            own[[column for column in range(COLUMNS) if column not in given]] = 0
            context_keys = rows[:, given] @ own[given] + own[-2]
            pair_keys = context_keys + (rows[:, outcome] + np.uint64(2)) * own[-1]
            pairs, first, pair = np.unique(pair_keys, return_index=True, return_inverse=True)
            contexts, context = np.unique(context_keys[first], return_inverse=True)
            together = np.bincount(pair, seen)
            # The vaguest context of a label or a tag has nothing to back off to.
            spared = smoothing * np.bincount(context) * (depth > 0 or distribution == OF_WORD)
            whole = np.bincount(context, together) + spared
            keys += contexts, pairs
            values += spared / whole, together / whole[context]
    key, value = np.concatenate(keys), np.concatenate(values)
    entries = np.zeros(1 << (3 * len(key) // 2).bit_length(), _ENTRY)
    _insert(entries, key, value)
    outcomes = np.array([outcome for outcome, _ in LEVELS])
    return ProbabilityTables(first_level, factors, outcomes, entries, 1 / len(counts.words))


@kernel
def chance(t: ProbabilityTables, distribution: int, event: Array) -> float:
    """The probability of the event's outcome, given the rest of it."""
    estimate, was_seen = t.any_word if distribution == OF_WORD else 0.0, True
    for level in range(t.first_level[distribution], t.first_level[distribution + 1]):
        key = t.factors[level, COLUMNS]
        for column in range(COLUMNS):
            key += np.uint64(event[column]) * t.factors[level, column]
        context = t.entries[_slot(t.entries, key)]
        if context.key != key:
            break
        estimate *= context.value
        if was_seen:
            key += np.uint64(event[t.outcome[distribution]] + 2) * t.factors[level, COLUMNS + 1]
            pair = t.entries[_slot(t.entries, key)]
            estimate, was_seen = estimate + pair.value, pair.key == key
    return estimate


@kernel
def _slot(entries: Array, key: np.uint64) -> np.uint64:
    """Where the key is, or the empty entry where it would be."""
    mask = np.uint64(len(entries) - 1)
    slot = (key >> _HIGH_BITS) & mask
    while entries[slot].key != key and entries[slot].key != 0:
        slot = (slot + np.uint64(1)) & mask
    return slot


@kernel
def _insert(entries: Array, keys: Array, values: Array) -> None:
    for index in range(len(keys)):
        entry = entries[_slot(entries, keys[index])]
        entry.key, entry.value = keys[index], values[index]
