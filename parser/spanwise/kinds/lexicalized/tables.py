"""The model's four distributions, each interpolated over a series of ever fuller contexts.

A context that was seen c times, with u different outcomes, gets the weight c / (c + smoothing * u).
The estimate from the next vaguer context gets the rest (Witten and Bell 1991; Collins 1999).
"""

from typing import NamedTuple

import numpy as np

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
from spanwise.support.jit.kernels import kernel

OF_HEAD, OF_MODIFIER, OF_TAG, OF_WORD = range(4)
# Each distribution's outcome, and the columns that each of its contexts adds.
LEVELS: list[tuple[int, list[list[int]]]] = [
    (HEAD, [[PARENT], [TAG], [WORD]]),
    (MODIFIER, [[PARENT, SIDE], [HEAD, LAST], [TAG, VERB], [WORD]]),
    (MODIFIER_TAG, [[MODIFIER], [PARENT, SIDE, HEAD], [TAG, LAST, VERB], [WORD]]),
    (MODIFIER_WORD, [[MODIFIER_TAG], [MODIFIER, PARENT, SIDE], [HEAD, TAG], [WORD]]),
]
_ENTRY = np.dtype([("key", "u8"), ("value", "f4")], align=True)
_OUTCOME_OFFSET = 2  # Added before hashing, so that STOP, which is -1, changes the key too.
_HIGH_BITS = np.uint64(32)


class ProbabilityTables(NamedTuple):
    """Every context and outcome, in one hash table.

    A key is a random linear hash of 64 bits. Two keys collide in about one model in a million.
    """

    first_level: Array  # [distribution + 1]
    factors: Array  # [level, the columns, then one for a constant and one for the outcome]
    outcome: Array  # [distribution] its column
    entries: Array  # Open addressing. A context gives 1 - weight, an outcome its weighted share.
    any_word: float  # The estimate below all others for a word: 1 / the vocabulary.


def build_tables(counts: EventCounts, smoothing: float) -> ProbabilityTables:
    """Estimate the four distributions from counted events."""
    first_level = np.cumsum([0, *(len(levels) for _, levels in LEVELS)])
    shape = first_level[-1], COLUMNS + 2
    factors = np.random.default_rng(0).integers(1 << 64, size=shape, dtype=np.uint64) | np.uint64(1)
    events = counts.events
    keys: list[Array] = []
    values: list[Array] = []
    is_side = events[:, SIDE] != CENTRE
    is_made = is_side & (events[:, MODIFIER] != STOP)
    subsets = ~is_side, is_side & (events[:, PARENT] != NONE), is_made, is_made
    for distribution, ((outcome, levels), subset) in enumerate(zip(LEVELS, subsets, strict=True)):
        rows = events[subset].astype(np.uint64)
        seen = events[subset, -1]
        given = []
        for depth, added in enumerate(levels):
            given += added
            own = factors[first_level[distribution] + depth]
            own[[column for column in range(COLUMNS) if column not in given]] = 0
            context_keys = rows[:, given] @ own[given] + own[-2]
            pair_keys = context_keys + (rows[:, outcome] + np.uint64(_OUTCOME_OFFSET)) * own[-1]
            pairs, first, pair = np.unique(pair_keys, return_index=True, return_inverse=True)
            contexts, context = np.unique(context_keys[first], return_inverse=True)
            together = np.bincount(pair, seen)
            # The vaguest context of a label or a tag has nothing to back off to.
            backs_off = depth > 0 or distribution == OF_WORD
            held_back = (smoothing if backs_off else 0.0) * np.bincount(context)
            whole = np.bincount(context, together) + held_back
            keys += contexts, pairs
            values += held_back / whole, together / whole[context]
    key, value = np.concatenate(keys), np.concatenate(values)
    entries = np.zeros(1 << (3 * len(key) // 2).bit_length(), _ENTRY)
    _insert(entries, key, value)
    outcomes = np.array([outcome for outcome, _ in LEVELS])
    return ProbabilityTables(first_level, factors, outcomes, entries, 1 / len(counts.words))


@kernel
def probability(tables: ProbabilityTables, distribution: int, event: Array) -> float:
    """Return the probability of an event's outcome, given the rest of the event."""
    estimate = tables.any_word if distribution == OF_WORD else 0.0
    was_seen = True  # An outcome that one context lacks is in no fuller context either.
    for level in range(tables.first_level[distribution], tables.first_level[distribution + 1]):
        key = tables.factors[level, COLUMNS]
        for column in range(COLUMNS):
            key += np.uint64(event[column]) * tables.factors[level, column]
        context = tables.entries[_slot(tables.entries, key)]
        if context.key != key:
            break
        estimate *= context.value
        if was_seen:
            outcome = np.uint64(event[tables.outcome[distribution]] + _OUTCOME_OFFSET)
            key += outcome * tables.factors[level, COLUMNS + 1]
            pair = tables.entries[_slot(tables.entries, key)]
            estimate += pair.value
            was_seen = pair.key == key
    return estimate


@kernel
def _slot(entries: Array, key: np.uint64) -> np.uint64:
    """Return the index of a key, or of the empty entry where it would go."""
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
