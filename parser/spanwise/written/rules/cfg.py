"""A context-free grammar over numbered symbols."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

from spanwise.errors import SpanwiseError
from spanwise.written.rules.equations import least_costs

Kind = Literal["word", "phrase", "helper"]
MAX_RULES = 2_000_000


class Name(NamedTuple):
    """The name of a symbol, and whether it is a word, a phrase or a helper.

    A helper is a nonterminal that trees do not show. Its children take its place.
    """

    text: str
    kind: Kind


class Rule(NamedTuple):
    """One production: its left-hand side, its right-hand side and its weight."""

    left: int
    right: tuple[int, ...]
    weight: float = 1.0


class Names:
    """Gives each name a number, in the order in which they are met."""

    def __init__(self, names: Iterable[Name] = ()) -> None:
        self.ids = {name: number for number, name in enumerate(names)}
        self.names = list(self.ids)
        self._clashes = Counter[str]()

    def number(self, name: Name) -> int:
        """Return a name's number, adding the name if it is new."""
        if name not in self.ids:
            self.ids[name] = len(self.names)
            self.names.append(name)
        return self.ids[name]

    def fresh(self, text: str, kind: Kind = "helper") -> int:
        """Add a new symbol. It is named `text`, with a number after it if that name is taken."""
        name = Name(text, kind)
        while name in self.ids:
            self._clashes[text] += 1
            name = Name(f"{text}_{self._clashes[text] + 1}", kind)
        return self.number(name)


class Cfg:
    """A context-free grammar, which never changes. Its weights count only if it is `weighted`."""

    def __init__(
        self, names: Sequence[Name], rules: Sequence[Rule], start: int, weighted: bool
    ) -> None:
        check_size(len(rules))
        # Pickled grammars hold these attributes, so they must keep their names.
        self.names = names
        self.rules = rules
        self.start = start
        self.weighted = weighted
        self.is_word = [name.kind == "word" for name in names]

    def with_rules(self, rules: Iterable[Rule]) -> "Cfg":
        """Return a grammar with the same symbols and other rules."""
        return Cfg(self.names, list(rules), self.start, self.weighted)

    def log_weight(self, rule: Rule) -> float:
        """Return a rule's log probability, or 0 if the grammar has no weights."""
        return math.log(rule.weight) if self.weighted else 0.0

    @cached_property
    def rules_of(self) -> list[list[Rule]]:
        """Each symbol's rules, in order."""
        table: list[list[Rule]] = [[] for _ in self.names]
        for rule in self.rules:
            table[rule.left].append(rule)
        return table

    @cached_property
    def word_ids(self) -> dict[str, int]:
        """The number of each word."""
        return {name.text: n for n, name in enumerate(self.names) if name.kind == "word"}

    @cached_property
    def shortest(self) -> dict[int, float]:
        """The fewest words that each symbol derives. A symbol that derives nothing is left out."""
        expansions: dict[int, list[tuple[float, tuple[int, ...]]]] = {
            word: [(1.0, ())] for word in self.word_ids.values()
        }
        for rule in self.rules:
            if rule.weight:
                expansions.setdefault(rule.left, []).append((0.0, rule.right))
        return least_costs(expansions)

    @cached_property
    def nullable(self) -> frozenset[int]:
        """The symbols that can derive the empty string."""
        return frozenset(symbol for symbol, words in self.shortest.items() if not words)

    def reachable(self) -> set[int]:
        """Return the symbols that the start symbol can derive."""
        return self._descendants({self.start}, lambda rule: rule.right)

    def first_words(self, symbols: set[int]) -> set[int]:
        """Return the words with which any of these symbols can begin."""
        corners = self._descendants(symbols, lambda rule: self.left_corners(rule.right))
        return {symbol for symbol in corners if self.is_word[symbol]}

    def _descendants(
        self, symbols: set[int], children: Callable[[Rule], Sequence[int]]
    ) -> set[int]:
        reached = set(symbols)
        pending = list(symbols)
        while pending:
            rules = self.rules_of[pending.pop()]
            new = {child for rule in rules for child in children(rule)} - reached
            reached |= new
            pending += new
        return reached

    @cached_property
    def useful(self) -> "Cfg":
        """The grammar with only the rules that some tree can use. A weight of 0 rules one out."""
        finite = self.shortest.keys()
        kept = self.with_rules(r for r in self.rules if r.weight and finite >= set(r.right))
        reached = kept.reachable()
        return self.with_rules(rule for rule in kept.rules if rule.left in reached)

    def left_corners(self, symbols: Sequence[int]) -> Sequence[int]:
        """Return the symbols that can supply the first word: those up to the first non-nullable."""
        for place, symbol in enumerate(symbols):
            if symbol not in self.nullable:
                return symbols[: place + 1]
        return symbols


def check_size(rules: int) -> None:
    """Refuse a grammar that would have too many rules to hold in memory."""
    if rules > MAX_RULES:
        raise SpanwiseError(f"the grammar would have over {MAX_RULES:,} rules, which is the limit")
