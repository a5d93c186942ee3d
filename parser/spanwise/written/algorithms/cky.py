"""CKY on a binarized copy of a written grammar. Trees do not show the copy's helper symbols.

The table is filled without the empty rules, and they are put back when the forest is read from it.

This module fills the table with sets of symbols, because a written grammar may have tens of
thousands of them, and a span uses only a few. For a grammar with weights, `batched_cky` fills it.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property

from spanwise.written.algorithms.progress import SlowSentence
from spanwise.written.algorithms.traces import triangle
from spanwise.written.forests.cky_table import CkyTable, cky_table
from spanwise.written.forests.packed import (
    NO_CHILDREN,
    AlgorithmOptions,
    Expansion,
    ForestNode,
    PackedForest,
)
from spanwise.written.rules.cfg import Cfg
from spanwise.written.rules.equations import least_costs
from spanwise.written.rules.normal_form import binarized, empty_expansions, without_empties

Cell = dict[int, float]  # The symbols on a span, with their best log-probabilities.

_MOST_TRACED = 200_000  # A trace with more backpointers than this shows none.


class Cky:
    """The tables that CKY needs for one grammar."""

    def __init__(self, grammar: Cfg) -> None:
        self.grammar = binary = binarized(grammar)
        costs = {
            s: [(-w, right) for w, right in expansions]
            for s, expansions in empty_expansions(binary).items()
        }
        # The best log-probability with which each nullable symbol derives nothing.
        self.empty: Cell = {symbol: -cost for symbol, cost in least_costs(costs).items()}
        self.nonempty = without_empties(binary, {s: math.exp(w) for s, w in self.empty.items()})

    @cached_property
    def _parents(self) -> tuple[dict[int, list[int]], dict[int, dict[int, list[int]]]]:
        """The parents of each only child, and those of each left child and right child."""
        unary: dict[int, list[int]] = {}
        binary: dict[int, dict[int, list[int]]] = {}
        for left, right, _ in self.nonempty.rules:
            table = unary if len(right) == 1 else binary.setdefault(right[0], {})
            table.setdefault(right[-1], []).append(left)
        return unary, binary

    def fill(self, words: Sequence[int]) -> Callable[[int, int], Cell]:
        """Fill the table without weights. Return a function from (start, end) to that cell."""
        unary, binary = self._parents
        table: dict[tuple[int, int], Cell] = {}
        slow = SlowSentence(len(words))
        for width in range(1, len(words) + 1):
            slow.report(width - 1, len(words), "widths of span")
            for start in range(len(words) - width + 1):
                end = start + width
                found = [words[start]] if width == 1 else []
                for split in range(start + 1, end):
                    if rights := table[split, end].keys():
                        for left in table[start, split].keys() & binary.keys():
                            for right in binary[left].keys() & rights:
                                found += binary[left][right]
                cell = table[start, end] = {}
                for symbol in found:  # The loop also visits the parents that it adds.
                    if symbol not in cell:
                        cell[symbol] = 0.0
                        found += unary.get(symbol, ())
        return lambda start, end: table[start, end]

    def packed(
        self, words: Sequence[int], table: Callable[[int, int], Cell], options: AlgorithmOptions
    ) -> PackedForest:
        """Read a filled table as a forest. A node's expansions are found when they are needed."""
        grammar = self.grammar
        cell, expansions = self._reader(words, table)
        packed = PackedForest(grammar.names, (grammar.start, 0, len(words)), expansions)
        if grammar.weighted:
            packed.best = lambda node: cell(node[1], node[2])[node[0]]
        if options.trace:
            packed.trace = triangle(cky_table(grammar, words, cell, expansions, _MOST_TRACED))
        return packed

    def table(self, words: Sequence[int], most_backpointers: int) -> CkyTable:
        """Fill and describe the table of one sentence, without the chart engine."""
        cell, expansions = self._reader(words, self.fill(words))
        return cky_table(self.grammar, words, cell, expansions, most_backpointers)

    def _reader(
        self, words: Sequence[int], table: Callable[[int, int], Cell]
    ) -> tuple[Callable[[int, int], Cell], Callable[[ForestNode], list[Expansion]]]:
        """Return a table's cells with their words and empty symbols, and its nodes' expansions."""
        grammar = self.grammar

        @cache
        def cell(start: int, end: int) -> Cell:
            if start == end:
                return self.empty
            return table(start, end) | ({words[start]: 0.0} if end - start == 1 else {})

        @cache
        def expansions(node: ForestNode) -> list[Expansion]:
            symbol, start, end = node
            if symbol not in cell(start, end):
                return []
            if grammar.is_word[symbol]:
                return NO_CHILDREN
            found: list[Expansion] = []
            splits = [(k, cell(start, k), cell(k, end)) for k in range(start, end + 1)]
            for rule in grammar.rules_of[symbol]:
                if len(rule.right) == 2:
                    left, right = rule.right
                    for split, lefts, rights in splits:
                        if left in lefts and right in rights:
                            children = (left, start, split), (right, split, end)
                            found.append((grammar.log_weight(rule), children))
                elif len(rule.right) == 1:
                    if rule.right[0] in cell(start, end):
                        found.append((grammar.log_weight(rule), ((rule.right[0], start, end),)))
                elif start == end:
                    found.append((grammar.log_weight(rule), ()))
            return found

        return cell, expansions
