"""A scored grammar, regrouped in the orders in which the dense kernels read it."""

from typing import NamedTuple

import numpy as np

from spanwise.chart.backends.cpu.modes import Mode
from spanwise.chart.compiled import CompiledGrammar
from spanwise.support.arrays import Array


class GroupedEntries(NamedTuple):
    """Rules, pairs or chains, grouped by key. Key i has entries `start[i]` to `start[i + 1]`."""

    key: Array
    start: Array
    source: Array  # [entry] the column or pair to read
    parent: Array  # [entry] the parent's base column, or the number of a partial
    score: Array  # [entry]


class Partials(NamedTuple):
    """Some binary rules, factored by their left child as `inside.py` describes.

    A partial is a distinct (parent, right child). They are numbered in the order of `by_slot`, so
    the loop that takes the longest reads them one after another.
    """

    rules: GroupedEntries  # by partial; the source is the left child
    by_slot: GroupedEntries  # the source is the right child
    # These two are for the outside pass.
    by_right: GroupedEntries  # the source is the parent's base column
    rules_by_left: GroupedEntries  # the source is the partial


class DensePlan(NamedTuple):
    """The tables of the dense kernels.

    A rule with a child that covers only one word has only one split, so it skips the pair stage.
    Such rules are grouped by that child, and are all skipped where it is impossible.
    """

    pairs: GroupedEntries  # the wide pairs, by left child; an entry's number is the pair's number
    pair_rules: GroupedEntries  # the rules of the wide pairs, by parent
    left_word: GroupedEntries  # the rules whose left child alone is one word
    right_word: GroupedEntries  # the rules whose right child alone is one word
    both_words: GroupedEntries  # the rules whose children are both one word, by left child
    word_chains: GroupedEntries  # the unary chains over one word, by top symbol
    phrase_chains: GroupedEntries  # the unary chains over several words, by top symbol
    # `inside.py` takes these in place of the first three. Each of their parents has a slot.
    after_phrase: Partials  # the wide rules, for a left child of several words
    after_word: Partials  # those and the rules of `left_word`, for a left child of one word
    slots: int
    right_columns: Array  # of the wide rules' right children; two neighbours share a cache line
    phrase_bases: Array  # the base columns of the symbols that can cover several words
    slot_of_base: Array  # for each of those, its slot, or a last one that stays impossible
    # The rest are for the outside pass.
    word_chains_up: GroupedEntries  # the unary chains over one word, by bottom symbol
    phrase_chains_up: GroupedEntries  # the unary chains over several words, by bottom symbol
    phrase_columns: Array  # the columns that are in use on spans of several words


def _group(
    key: Array, source: Array, parent: Array | int, score: Array, keys: Array | None = None
) -> GroupedEntries:
    """Group entries by key, in the order of `keys`, which may list keys that have no entry.

    By default the shortest groups come first, so that the processor can predict each loop's end.
    """
    if keys is None:
        keys = _rarest_first(key)
    place = _places_in(keys, key)
    order = np.argsort(place, kind="stable")
    start = np.searchsorted(place[order], np.arange(len(keys) + 1))
    tables = (keys, start, source[order], np.broadcast_to(parent, key.shape)[order])
    scores = np.broadcast_to(score, key.shape)[order]
    return GroupedEntries._make([*(table.astype(np.int32) for table in tables), scores])


def _rarest_first(values: Array) -> Array:
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[np.argsort(counts, kind="stable")]


def _places_in(keys: Array, values: Array) -> Array:
    """Return the index in `keys` of each value, or `len(keys)` if it is not there."""
    order = np.append(np.argsort(keys), len(keys))
    places = order[np.searchsorted(keys[order[:-1]], values)]
    return np.where(np.isin(values, keys), places, len(keys))


def dense_plan_of(grammar: CompiledGrammar, mode: Mode) -> DensePlan:
    """Build the tables of the dense kernels for one grammar, with its scores in one mode."""
    layout = grammar.layout
    score = mode.convert(grammar.rule_score)
    chain_score = mode.convert(grammar.chain_score(mode.semiring))
    no_score = np.zeros(1, score.dtype)
    left = layout.pair_left[layout.rule_pair]
    right = layout.pair_right[layout.rule_pair]
    parent = layout.base[layout.rule_parent]
    top, bottom = layout.chain_top, layout.chain_bottom
    is_word = layout.longest == 1  # [symbol]
    is_chained = layout.base >= layout.symbols  # [symbol]
    is_wide = layout.rule_pair < layout.wide_pairs  # [rule]

    def by_word(word: Array, other: Array, other_is_word: bool) -> GroupedEntries:
        chosen = is_word[word] & (is_word[other] == other_is_word)
        return _group(word[chosen], other[chosen], parent[chosen], score[chosen])

    def by_top(chosen: Array) -> GroupedEntries:
        return _group(top[chosen], layout.base[bottom[chosen]], 0, chain_score[chosen])

    def by_bottom(chosen: Array) -> GroupedEntries:
        return _group(layout.base[bottom[chosen]], top[chosen], 0, chain_score[chosen])

    covers_word = np.bincount(top[bottom < layout.tags], minlength=layout.symbols) > 0
    is_phrase_chain = is_chained[top] & ~is_word[bottom]
    wide_pairs = slice(layout.wide_pairs)
    pair_of_wide_rule = layout.rule_pair[is_wide]
    pair_left = layout.pair_left[wide_pairs]
    phrase_bases = layout.base[~is_word]
    takes_phrase = ~is_word[right]  # [rule]
    # The slots are in the order in which most joins take them, so those too lie one after another.
    wide_partials = np.unique(np.stack([parent[is_wide], right[is_wide]]), axis=1)
    wide_slots = _rarest_first(wide_partials[0])
    slots = np.append(wide_slots, np.setdiff1d(parent[takes_phrase], wide_slots))

    def partials(chosen: Array) -> Partials:
        slot = _places_in(slots, parent[chosen])
        # Each (slot, right child) is packed into one number.
        packed = slot.astype(np.int64) * layout.symbols + right[chosen]
        distinct, of_rule = np.unique(packed, return_inverse=True)
        own_slot, own_right = np.divmod(distinct, layout.symbols)
        by_slot = _group(own_slot, own_right, np.arange(len(distinct)), no_score)
        number = np.argsort(by_slot.parent)  # [distinct]
        return Partials(
            _group(number[of_rule], left[chosen], 0, score[chosen]),
            by_slot,
            _group(own_right, slots[own_slot], number, no_score),
            _group(left[chosen], number[of_rule], 0, score[chosen]),
        )

    return DensePlan(
        pairs=_group(pair_left, layout.pair_right[wide_pairs], 0, no_score, np.unique(pair_left)),
        pair_rules=_group(parent[is_wide], pair_of_wide_rule, 0, score[is_wide], phrase_bases),
        left_word=by_word(left, right, other_is_word=False),
        right_word=by_word(right, left, other_is_word=False),
        both_words=by_word(left, right, other_is_word=True),
        word_chains=by_top(is_chained[top] & (bottom < layout.tags)),
        phrase_chains=by_top(is_phrase_chain),
        after_phrase=partials(is_wide),
        after_word=partials(takes_phrase),
        slots=len(slots),
        right_columns=np.unique(right[is_wide] // 2 * 2).astype(np.int32),
        phrase_bases=phrase_bases,
        slot_of_base=_places_in(slots, phrase_bases).astype(np.int32),
        word_chains_up=by_bottom(is_chained[top] & covers_word[bottom]),
        phrase_chains_up=by_bottom(is_phrase_chain),
        phrase_columns=np.union1d(np.flatnonzero(~is_word), layout.base[~is_word]),
    )
