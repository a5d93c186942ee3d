"""Checking a grammar for wrong sums, useless symbols, cycles and left recursion."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from spanwise.written.rules.cfg import Cfg, Rule
from spanwise.written.rules.equations import components
from spanwise.written.rules.writing import spell

WEIGHT_TOLERANCE = 0.01  # As in NLTK, weights load as they are if they sum to 1 within this.
_ROUNDING = 1e-6  # `check` reports any sum that is further than this from 1.
_FLOAT_ERROR = 1e-12
_MAX_NAMED = 8


class Finding(NamedTuple):
    """Something that a check has found in a grammar."""

    symbol: int  # The message points to this symbol's line.
    message: str
    is_fault: bool  # Cycles and left recursion are not faults, since they may be intended.


def findings(grammar: Cfg) -> Iterator[Finding]:
    """Run every check on a grammar."""
    yield from bad_sums(grammar, _ROUNDING)
    start = spell(grammar.names[grammar.start])
    for symbol in unreachable(grammar):
        name = spell(grammar.names[symbol])
        yield Finding(symbol, f"{name} is unreachable from the start symbol {start}", True)
    for symbol in unproductive(grammar):
        cause = "derives no sentence" if grammar.rules_of[symbol] else "has no rules"
        yield Finding(symbol, f"{spell(grammar.names[symbol])} is unproductive: it {cause}", True)
    for members in cycles(grammar):
        message = f"a cycle through {list_names(grammar, members)} gives endlessly many trees"
        yield Finding(members[0], message, False)
    for members in _loops(grammar, lambda rule: grammar.left_corners(rule.right)):
        yield Finding(members[0], f"left recursion through {list_names(grammar, members)}", False)


def bad_sums(grammar: Cfg, tolerance: float) -> Iterator[Finding]:
    """Find the symbols whose weights do not sum to 1."""
    if not grammar.weighted:
        return
    for symbol, rules in enumerate(grammar.rules_of):
        total = math.fsum(rule.weight for rule in rules)
        if rules and abs(total - 1) > tolerance + _FLOAT_ERROR:
            name = spell(grammar.names[symbol])
            yield Finding(symbol, f"the weights of {name} sum to {total:.7g}, not 1", True)


def normalized(grammar: Cfg) -> Cfg:
    """Scale each symbol's weights to sum to 1. A grammar without weights gets equal ones."""
    totals = [math.fsum(rule.weight for rule in rules) or 1 for rules in grammar.rules_of]
    rules = [rule._replace(weight=rule.weight / totals[rule.left]) for rule in grammar.rules]
    return Cfg(grammar.names, rules, grammar.start, True)


def unreachable(grammar: Cfg) -> list[int]:
    """List the symbols that have rules, but that the start symbol never derives."""
    return sorted({rule.left for rule in grammar.rules} - grammar.reachable())


def unproductive(grammar: Cfg) -> list[int]:
    """List the symbols that derive no sentence."""
    used = {symbol for rule in grammar.rules for symbol in (rule.left, *rule.right)}
    return sorted(used - grammar.shortest.keys())


def cycles(grammar: Cfg) -> Iterator[list[int]]:
    """Find the sets of symbols that can derive one another without adding a word."""

    def possible_only_children(rule: Rule) -> Sequence[int]:
        never_empty = [symbol for symbol in rule.right if symbol not in grammar.nullable]
        if len(never_empty) > 1:
            return ()
        return never_empty or rule.right

    return _loops(grammar, possible_only_children)


def list_names(grammar: Cfg, symbols: Sequence[int]) -> str:
    """Name some symbols for a message. Of a long list, only the first few are named."""
    names = ", ".join(spell(grammar.names[symbol]) for symbol in symbols[:_MAX_NAMED])
    if len(symbols) > _MAX_NAMED:
        names += f" and {len(symbols) - _MAX_NAMED} more"
    return names


def _loops(grammar: Cfg, onward: Callable[[Rule], Iterable[int]]) -> Iterator[list[int]]:
    """Find the cycles of the graph in which each rule leads to the children that `onward` gives."""

    def below(symbol: int) -> Iterator[int]:
        return (child for rule in grammar.rules_of[symbol] for child in onward(rule))

    found = components(range(len(grammar.names)), below)
    return iter(sorted(sorted(members) for members, has_cycle in found if has_cycle))
