"""Dotted rules, which record how many of a rule's children have been found."""

from functools import cached_property

from spanwise.written.rules.cfg import Cfg, Rule
from spanwise.written.rules.writing import spell_rule

COMPLETE = -1  # What a dotted rule awaits when its dot is at the end.
NO_WORD = -2  # What a parser sees ahead at the end of the sentence.


class DottedRules:
    """Numbers every dotted rule of a grammar. Adding 1 to a number moves its dot one step.

    The numbers follow those of the grammar's symbols, so both can be the nodes of one forest.
    """

    def __init__(self, grammar: Cfg) -> None:
        self.grammar = grammar
        symbols = len(grammar.names)
        # These three lists are indexed by dotted rule. Their entries for symbols are placeholders.
        self.awaited = [COMPLETE] * symbols  # The symbol after the dot.
        self.rule: list[Rule] = [Rule(symbol, ()) for symbol in range(symbols)]
        self.dot = [0] * symbols
        self.starts: list[list[int]] = [[] for _ in range(symbols)]  # Each symbol's rules at dot 0.
        for rule in grammar.rules:
            self.starts[rule.left].append(len(self.dot))
            self.awaited += (*rule.right, COMPLETE)
            self.rule += [rule] * (len(rule.right) + 1)
            self.dot += range(len(rule.right) + 1)
        self._by_second_child: dict[int, list[list[int]]] = {}
        self._predictions: dict[int, dict[int, list[int]]] = {}

    def spell(self, item: int) -> str:
        """Write a dotted rule, such as "S -> NP . VP"."""
        return spell_rule(self.grammar, self.rule[item], self.dot[item])

    @cached_property
    def beginning_with(self) -> dict[int, list[int]]:
        """The rules at dot 0, by their first child. Empty rules are listed under COMPLETE."""
        table: dict[int, list[int]] = {}
        for item in (item for items in self.starts for item in items):
            table.setdefault(self.awaited[item], []).append(item)
        return table

    def by_second_child(self, first_child: int) -> list[list[int]]:
        """Return the rules at dot 0 that begin with a symbol, grouped by what comes after it."""
        if first_child not in self._by_second_child:
            groups: dict[int, list[int]] = {}
            for item in self.beginning_with.get(first_child, ()):
                groups.setdefault(self.awaited[item + 1], []).append(item)
            self._by_second_child[first_child] = list(groups.values())
        return self._by_second_child[first_child]

    @cached_property
    def _by_left_corner(self) -> dict[int, list[int]]:
        table: dict[int, list[int]] = {}
        for item in (item for items in self.starts for item in items):
            for symbol in self.grammar.left_corners(self.rule[item].right):
                table.setdefault(symbol, []).append(item)
        return table

    @cached_property
    def _nullable_rules(self) -> dict[int, list[int]]:
        nullable = self.grammar.nullable
        return {
            symbol: [i for i in self.starts[symbol] if nullable.issuperset(self.rule[i].right)]
            for symbol in nullable
        }

    def predictions(self, word: int) -> dict[int, list[int]]:
        """Return, for each symbol, its rules that can begin with `word` or derive nothing."""
        if word not in self._predictions:
            found = {symbol: set(items) for symbol, items in self._nullable_rules.items()}
            reached = {word}
            pending = [word]
            while pending:
                for item in self._by_left_corner.get(pending.pop(), ()):
                    left = self.rule[item].left
                    found.setdefault(left, set()).add(item)
                    if left not in reached:
                        reached.add(left)
                        pending.append(left)
            self._predictions[word] = {symbol: sorted(items) for symbol, items in found.items()}
        return self._predictions[word]
