"""A scored grammar regrouped in the orders that the dense kernels walk it."""

from typing import NamedTuple

import numpy as np

from spanwise.chart.compiled import CompiledGrammar, Semiring
from spanwise.support.arrays import Array


class Runs(NamedTuple):
    """Entries grouped by key: those of `key[i]` are `start[i]` to `start[i + 1]`."""

    key: Array
    start: Array
    source: Array  # [entry] the column or pair to read
    parent: Array  # [entry] the parent's base column
    score: Array  # [entry]


class DensePlan(NamedTuple):
    """A "word" child covers one word only, so its rules have one split and need no pair."""

    pairs: Runs  # wide pairs, by left child; an entry's number is the pair's
    pair_rules: Runs  # their rules, by parent
    left_word: Runs  # by the word child, so that its rules are skipped where it is impossible
    right_word: Runs
    both_words: Runs
    word_chains: Runs  # by top symbol, for spans of one word
    phrase_chains: Runs  # the same, for wider spans
    rules_of_pair: Runs  # for the outside pass, as are the rest
    word_chains_up: Runs  # by bottom symbol
    phrase_chains_up: Runs
    phrase_columns: Array  # those in use on spans of several words


def group(
    key: Array, source: Array, parent: Array | int, score: Array | float, keys: Array | None = None
) -> Runs:
    """Group entries by key. `keys` lists keys to keep even if they have no entry."""
    order = np.argsort(key, kind="stable")
    keys = np.unique(key if keys is None else keys)
    start = np.append(np.searchsorted(key[order], keys), len(key))
    tables = (keys, start, source[order], np.broadcast_to(parent, key.shape)[order])
    scores = np.broadcast_to(score, key.shape)[order].astype(np.float32)
    return Runs._make([*(table.astype(np.int32) for table in tables), scores])


def dense_plan_of(grammar: CompiledGrammar, semiring: Semiring) -> DensePlan:
    g, score, chain_score = grammar.layout, grammar.rule_score, grammar.chain_score(semiring)
    left, right, parent = g.pair_left[g.rule_pair], g.pair_right[g.rule_pair], g.base[g.rule_parent]
    is_word, is_chained = g.longest == 1, g.base >= g.symbols
    wide = g.rule_pair < g.wide_pairs

    def by_word(word: Array, other: Array, other_is_word: bool) -> Runs:
        chosen = is_word[word] & (is_word[other] == other_is_word)
        return group(word[chosen], other[chosen], parent[chosen], score[chosen])

    def by_top(chosen: Array) -> Runs:
        return group(g.chain_top[chosen], g.base[g.chain_bottom[chosen]], 0, chain_score[chosen])

    def by_bottom(chosen: Array) -> Runs:
        return group(g.base[g.chain_bottom[chosen]], g.chain_top[chosen], 0, chain_score[chosen])

    covers_word = np.bincount(g.chain_top[g.chain_bottom < g.tags], minlength=g.symbols) > 0
    word_chains = is_chained[g.chain_top] & (g.chain_bottom < g.tags)
    phrase_chains = is_chained[g.chain_top] & ~is_word[g.chain_bottom]
    return DensePlan(
        pairs=group(g.pair_left[: g.wide_pairs], g.pair_right[: g.wide_pairs], 0, 0.0),
        pair_rules=group(parent[wide], g.rule_pair[wide], 0, score[wide], g.base[~is_word]),
        left_word=by_word(left, right, False),
        right_word=by_word(right, left, False),
        both_words=by_word(left, right, True),
        word_chains=by_top(word_chains),
        phrase_chains=by_top(phrase_chains),
        rules_of_pair=group(g.rule_pair[wide], parent[wide], 0, score[wide]),
        word_chains_up=by_bottom(is_chained[g.chain_top] & covers_word[g.chain_bottom]),
        phrase_chains_up=by_bottom(phrase_chains),
        phrase_columns=np.union1d(np.flatnonzero(~is_word), g.base[~is_word]),
    )
