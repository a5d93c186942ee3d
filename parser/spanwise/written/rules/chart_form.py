"""A written grammar in the chart engine's form, in which each rule remembers what it came from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spanwise.chart.rules import Rules
from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array, expand_runs, run_starts
from spanwise.written.rules.cfg import Cfg, Rule
from spanwise.written.rules.normal_form import binarized, empty_probabilities

NONE = -1  # As a source, this is a helper's rule, which weighs 1. As a dropped child, it is none.


class Origins(NamedTuple):
    """Where some of the chart's rules came from."""

    source: Array  # [rule] the number of the written rule
    dropped: Array  # [rule] the child that it leaves out, since that derives nothing

    def probabilities(self, weights: Array, empty: Array) -> Array:
        """Return [rule], given the written rules' weights and each symbol's of deriving nothing."""
        return np.append(weights, 1.0)[self.source] * np.append(empty, 1.0)[self.dropped]


class WordEntries(NamedTuple):
    """The rules that could produce the words of a batch."""

    rule: Array  # [entry] its number among the lexical rules
    cell: Array  # [entry] its place in [batch, word, tag], flattened
    shape: tuple[int, int, int]

    def summed(self, lexical: Array) -> Array:
        """Return [batch, word, tag], P(word | tag), given the lexical rules' probabilities."""
        return np.bincount(self.cell, lexical[self.rule], np.prod(self.shape)).reshape(self.shape)


class ChartForm:
    """Binary, unary and lexical rules with no empty ones. They serve for any weights.

    A rule that has weight 0 when this is made is left out for good.
    """

    def __init__(self, grammar: Cfg) -> None:
        # Binarizing keeps each weight, and gives helpers 1. So a weight can carry a rule's number.
        numbered = (
            rule._replace(weight=n + 2) for n, rule in enumerate(grammar.rules) if rule.weight
        )
        binary = binarized(Cfg(grammar.names, list(numbered), grammar.start, False).useful)
        if not binary.rules:
            raise SpanwiseError("the grammar derives no sentence")
        nullable = binary.nullable
        self.names = binary.names
        self.start = binary.start
        # These rules can derive nothing. Each is listed with its source.
        self.vanishing = [
            (rule, int(rule.weight) - 2) for rule in binary.rules if nullable.issuperset(rule.right)
        ]
        # Each row has the rule's symbols, its source, and any dropped child.
        pairs: list[tuple[int, ...]] = []
        singles: list[tuple[int, ...]] = []
        words: list[tuple[int, ...]] = []
        for left, right, weight in binary.rules:
            source = int(weight) - 2
            if len(right) == 2:
                pairs.append((left, *right, source, NONE))
                for kept, dropped in (right, right[::-1]):
                    if dropped in nullable:
                        singles.append((left, kept, source, dropped))
            elif right:
                (words if binary.is_word[right[0]] else singles).append(
                    (left, *right, source, NONE)
                )
        of_pairs, of_singles = (
            np.array(pairs, int).reshape(-1, 5),
            np.array(singles, int).reshape(-1, 4),
        )
        of_words = np.array(sorted(words, key=lambda row: row[1]), int).reshape(-1, 4)
        self.binary, self.unary, self.lexical = (
            Origins(*table[:, -2:].T) for table in (of_pairs, of_singles, of_words)
        )
        # The chart wants the tags first, and at least one of them.
        tags = dict.fromkeys(of_words[:, 0].tolist() or [binary.start])
        symbols = list(tags | dict.fromkeys(rule.left for rule in binary.rules))
        self.symbols = np.array(symbols)  # The written grammar's number for each of the chart's.
        number = np.zeros(len(binary.names), int)
        number[symbols] = np.arange(len(symbols))
        self.rules = Rules(
            symbols=len(symbols),
            tags=len(tags),
            root=int(number[binary.start]),
            binary=number[of_pairs[:, :3]],
            unary=number[of_singles[:, :2]],
        )
        self.lexical_tag = number[of_words[:, 0]]
        # One more run, of no rules, is that of an unknown word, which is numbered after the others.
        self.unknown_word = len(binary.names)
        self._word_start = run_starts(of_words[:, 1], self.unknown_word + 1)

    def empty_probabilities(self, weights: Array) -> Array:
        """Return [written symbol], the probability of deriving nothing."""
        empty = np.zeros(len(self.names))
        weighted = [
            Rule(left, right, 1.0 if source == NONE else weights.item(source))
            for (left, right, _), source in self.vanishing
        ]
        if weighted:
            possible = Cfg(self.names, [rule for rule in weighted if rule.weight], self.start, True)
            found = empty_probabilities(possible)
            empty[list(found)] = list(found.values())
        return empty

    def entries(self, sentences: Sequence[Sequence[int]]) -> WordEntries:
        """Look up the words of a batch, which are given by their numbers."""
        lengths = np.array(list(map(len, sentences)))
        shape = len(sentences), int(lengths.max()), self.rules.tags
        places = np.flatnonzero(np.arange(shape[1]) < lengths[:, None])
        words = np.concatenate(sentences)
        word, rule = expand_runs(self._word_start[words], self._word_start[words + 1])
        return WordEntries(rule, places[word] * shape[2] + self.lexical_tag[rule], shape)
