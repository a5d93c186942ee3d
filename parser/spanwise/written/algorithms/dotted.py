"""Dotted rules, numbered on from a grammar's symbols so that both can be forest nodes."""

from functools import cached_property

from spanwise.written.rules.cfg import Cfg, Rule
from spanwise.written.rules.writing import spell_rule

COMPLETE = -1


class DottedRules:
    """Moving the dot adds 1. The lists are indexed by that number."""

    def __init__(self, grammar: Cfg) -> None:
        self.grammar, symbols = grammar, len(grammar.names)
        self.awaited = [COMPLETE] * symbols
        self.rule: list[Rule] = [Rule(symbol, ()) for symbol in range(symbols)]
        self.dot = [0] * symbols
        self.starts: list[list[int]] = [[] for _ in range(symbols)]  # [symbol] its rules, at dot 0
        for rule in grammar.rules:
            self.starts[rule.left].append(len(self.dot))
            self.awaited += (*rule.right, COMPLETE)
            self.rule += [rule] * (len(rule.right) + 1)
            self.dot += range(len(rule.right) + 1)
        self._predictions: dict[int, dict[int, list[int]]] = {}

    def spell(self, item: int) -> str:
        return spell_rule(self.grammar, self.rule[item], self.dot[item])

    @cached_property
    def beginning_with(self) -> dict[int, list[int]]:
        """The rules, at dot 0, by their first child; the empty ones are under COMPLETE."""
        table: dict[int, list[int]] = {}
        for item in (item for items in self.starts for item in items):
            table.setdefault(self.awaited[item], []).append(item)
        return table

    @cached_property
    def _opened_by(self) -> dict[int, list[int]]:
        table: dict[int, list[int]] = {}
        for item in (item for items in self.starts for item in items):
            for symbol in self.grammar.openers(self.rule[item].right):
                table.setdefault(symbol, []).append(item)
        return table

    @cached_property
    def _vanishing(self) -> dict[int, list[int]]:
        nullable = self.grammar.nullable
        return {
            symbol: [i for i in self.starts[symbol] if nullable.issuperset(self.rule[i].right)]
            for symbol in nullable
        }

    def predictions(self, word: int) -> dict[int, list[int]]:
        """For each symbol, the rules that can begin with `word` or derive nothing."""
        if word not in self._predictions:
            found = {symbol: set(items) for symbol, items in self._vanishing.items()}
            reached, pending = {word}, [word]
            while pending:
                for item in self._opened_by.get(pending.pop(), ()):
                    found.setdefault(left := self.rule[item].left, set()).add(item)
                    if left not in reached:
                        reached.add(left)
                        pending.append(left)
            self._predictions[word] = {symbol: sorted(items) for symbol, items in found.items()}
        return self._predictions[word]

    def first_words(self, symbols: set[int]) -> set[int]:
        """The words with which any of these can begin."""
        grammar, reached, pending = self.grammar, set(symbols), list(symbols)
        while pending:
            rules = grammar.rules_of[pending.pop()]
            fresh = {s for rule in rules for s in grammar.openers(rule.right)} - reached
            reached |= fresh
            pending += fresh
        return {symbol for symbol in reached if grammar.is_word[symbol]}
