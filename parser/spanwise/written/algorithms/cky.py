"""CKY on a binarized copy of the grammar, whose helpers no tree shows.

The table is filled with empty rules taken out, and the forest is then read off it with them back
in. With weights the batched engine fills the table. Without, sets of symbols do, since a written
grammar may have tens of thousands, of which a span uses a few.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property

from spanwise.written.algorithms.traces import triangle
from spanwise.written.forests.packed import (
    AS_GIVEN,
    AlgorithmOptions,
    Expansion,
    ForestNode,
    PackedForest,
)
from spanwise.written.rules.cfg import Cfg
from spanwise.written.rules.equations import least_costs
from spanwise.written.rules.normal_form import binarized, empty_expansions, without_empties

Cell = dict[int, float]  # The symbols on a span, with their best log-probabilities.


class Cky:
    def __init__(self, grammar: Cfg) -> None:
        self.grammar = binary = binarized(grammar)
        costs = {
            s: [(-w, right) for w, right in ways] for s, ways in empty_expansions(binary).items()
        }
        self._empty: Cell = {symbol: -cost for symbol, cost in least_costs(costs).items()}
        self.solid = without_empties(binary, {s: math.exp(w) for s, w in self._empty.items()})

    @cached_property
    def _parents(self) -> tuple[dict[int, list[int]], dict[int, dict[int, list[int]]]]:
        """By only child, and by left and then right child."""
        unary: dict[int, list[int]] = {}
        binary: dict[int, dict[int, list[int]]] = {}
        for left, right, _ in self.solid.rules:
            table = unary if len(right) == 1 else binary.setdefault(right[0], {})
            table.setdefault(right[-1], []).append(left)
        return unary, binary

    def fill(self, words: Sequence[int]) -> Callable[[int, int], Cell]:
        """The table of a grammar without weights."""
        (unary, binary), table = self._parents, dict[tuple[int, int], Cell]()
        for width in range(1, len(words) + 1):
            for start in range(len(words) - width + 1):
                end, found = start + width, [words[start]] * (width == 1)
                for split in range(start + 1, end):
                    if rights := table[split, end].keys():
                        for left in table[start, split].keys() & binary.keys():
                            for right in binary[left].keys() & rights:
                                found += binary[left][right]
                cell = table[start, end] = {}
                for symbol in found:  # It grows meanwhile.
                    if symbol not in cell:
                        cell[symbol] = 0.0
                        found += unary.get(symbol, ())
        return lambda start, end: table[start, end]

    def packed(
        self, words: Sequence[int], table: Callable[[int, int], Cell], options: AlgorithmOptions
    ) -> PackedForest:
        grammar = self.grammar

        @cache
        def cell(start: int, end: int) -> Cell:
            if start == end:
                return self._empty
            return table(start, end) | ({words[start]: 0.0} if end - start == 1 else {})

        @cache
        def ways(node: ForestNode) -> list[Expansion]:
            symbol, start, end = node
            if symbol not in cell(start, end):
                return []
            if grammar.is_word[symbol]:
                return AS_GIVEN
            found: list[Expansion] = []
            splits = [(k, cell(start, k), cell(k, end)) for k in range(start, end + 1)]
            for rule in grammar.rules_of[symbol]:
                if len(rule.right) == 2:
                    a, b = rule.right
                    for split, lefts, rights in splits:
                        if a in lefts and b in rights:
                            children = (a, start, split), (b, split, end)
                            found.append((grammar.log_weight(rule), children))
                elif rule.right[0] in cell(start, end) if rule.right else start == end:
                    only = tuple((child, start, end) for child in rule.right)
                    found.append((grammar.log_weight(rule), only))
            return found

        packed = PackedForest(grammar.names, (grammar.start, 0, len(words)), ways)
        if grammar.weighted:
            packed.best = lambda node: cell(node[1], node[2])[node[0]]
        if options.trace:
            packed.trace = triangle(grammar, words, cell)
        return packed
