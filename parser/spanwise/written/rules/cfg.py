"""A context-free grammar over numbered symbols."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

from spanwise.errors import SpanwiseError
from spanwise.written.rules.equations import least_costs

Kind = Literal["word", "phrase", "helper"]
MOST_RULES = 2_000_000


class Name(NamedTuple):
    """A helper is a nonterminal that trees do not show: its children take its place."""

    text: str
    kind: Kind


class Rule(NamedTuple):
    left: int
    right: tuple[int, ...]
    weight: float = 1.0


class Names:
    """Numbers names as they are met."""

    def __init__(self, names: Iterable[Name] = ()) -> None:
        self.ids = {name: number for number, name in enumerate(names)}
        self.names = list(self.ids)
        self._clashes = Counter[str]()

    def number(self, name: Name) -> int:
        if name not in self.ids:
            self.ids[name] = len(self.names)
            self.names.append(name)
        return self.ids[name]

    def fresh(self, text: str, kind: Kind = "helper") -> int:
        """A new symbol, named `text` if that is free."""
        name = Name(text, kind)
        while name in self.ids:
            self._clashes[text] += 1
            name = Name(f"{text}_{self._clashes[text] + 1}", kind)
        return self.number(name)


class Cfg:
    """Never changed once made. Without `weighted`, the rules' weights mean nothing."""

    def __init__(
        self, names: Sequence[Name], rules: Sequence[Rule], start: int, weighted: bool
    ) -> None:
        check_size(len(rules))
        self.names, self.rules, self.start, self.weighted = names, rules, start, weighted
        self.is_word = [name.kind == "word" for name in names]

    def with_rules(self, rules: Iterable[Rule]) -> "Cfg":
        return Cfg(self.names, list(rules), self.start, self.weighted)

    def log_weight(self, rule: Rule) -> float:
        return math.log(rule.weight) if self.weighted else 0.0

    @cached_property
    def rules_of(self) -> list[list[Rule]]:
        """[symbol] its rules, in order."""
        table: list[list[Rule]] = [[] for _ in self.names]
        for rule in self.rules:
            table[rule.left].append(rule)
        return table

    @cached_property
    def word_ids(self) -> dict[str, int]:
        return {name.text: n for n, name in enumerate(self.names) if name.kind == "word"}

    @cached_property
    def shortest(self) -> dict[int, float]:
        """The fewest words that each symbol derives. One that derives nothing is left out."""
        ways = {symbol: [(1.0, tuple[int, ...]())] for symbol in self.word_ids.values()}
        for rule in self.rules:
            if rule.weight:
                ways.setdefault(rule.left, []).append((0.0, rule.right))
        return least_costs(ways)

    @cached_property
    def nullable(self) -> frozenset[int]:
        return frozenset(symbol for symbol, words in self.shortest.items() if not words)

    def reachable(self) -> set[int]:
        reached, pending = {self.start}, [self.start]
        while pending:
            fresh = {s for rule in self.rules_of[pending.pop()] for s in rule.right} - reached
            reached |= fresh
            pending += fresh
        return reached

    @cached_property
    def useful(self) -> "Cfg":
        """Only the rules that some sentence's tree can use. A weight of 0 rules one out."""
        finite = self.shortest.keys()
        kept = self.with_rules(r for r in self.rules if r.weight and finite >= set(r.right))
        reached = kept.reachable()
        return self.with_rules(rule for rule in kept.rules if rule.left in reached)

    def openers(self, symbols: Sequence[int]) -> Sequence[int]:
        """Those that can come first: up to the first that cannot be empty."""
        for place, symbol in enumerate(symbols):
            if symbol not in self.nullable:
                return symbols[: place + 1]
        return symbols


def check_size(rules: int) -> None:
    if rules > MOST_RULES:
        raise SpanwiseError(f"the grammar would have over {MOST_RULES:,} rules, which is the limit")
