"""A scored grammar, regrouped in the orders in which the dense kernels read it."""

from typing import NamedTuple

import numpy as np

from spanwise.chart.compiled import CompiledGrammar, Semiring
from spanwise.support.arrays import Array


class GroupedEntries(NamedTuple):
    """Rules, pairs or chains, grouped by key. Key i has entries `start[i]` to `start[i + 1]`."""

    key: Array
    start: Array
    source: Array  # [entry] the column or pair to read
    parent: Array  # [entry] the parent's base column
    score: Array  # [entry]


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
    # The rest are for the outside pass.
    rules_of_pair: GroupedEntries  # the rules of the wide pairs, by pair
    word_chains_up: GroupedEntries  # the unary chains over one word, by bottom symbol
    phrase_chains_up: GroupedEntries  # the unary chains over several words, by bottom symbol
    phrase_columns: Array  # the columns that are in use on spans of several words


def _group(
    key: Array, source: Array, parent: Array | int, score: Array | float, keys: Array | None = None
) -> GroupedEntries:
    """Group entries by key. `keys` lists keys to keep even if they have no entry."""
    order = np.argsort(key, kind="stable")
    keys = np.unique(key if keys is None else keys)
    start = np.append(np.searchsorted(key[order], keys), len(key))
    tables = (keys, start, source[order], np.broadcast_to(parent, key.shape)[order])
    scores = np.broadcast_to(score, key.shape)[order].astype(np.float32)
    return GroupedEntries._make([*(table.astype(np.int32) for table in tables), scores])


def dense_plan_of(grammar: CompiledGrammar, semiring: Semiring) -> DensePlan:
    """Build the tables of the dense kernels for one grammar and semiring."""
    layout = grammar.layout
    score = grammar.rule_score
    chain_score = grammar.chain_score(semiring)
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
    return DensePlan(
        pairs=_group(layout.pair_left[wide_pairs], layout.pair_right[wide_pairs], 0, 0.0),
        pair_rules=_group(
            parent[is_wide], pair_of_wide_rule, 0, score[is_wide], keys=layout.base[~is_word]
        ),
        left_word=by_word(left, right, other_is_word=False),
        right_word=by_word(right, left, other_is_word=False),
        both_words=by_word(left, right, other_is_word=True),
        word_chains=by_top(is_chained[top] & (bottom < layout.tags)),
        phrase_chains=by_top(is_phrase_chain),
        rules_of_pair=_group(pair_of_wide_rule, parent[is_wide], 0, score[is_wide]),
        word_chains_up=by_bottom(is_chained[top] & covers_word[bottom]),
        phrase_chains_up=by_bottom(is_phrase_chain),
        phrase_columns=np.union1d(np.flatnonzero(~is_word), layout.base[~is_word]),
    )
