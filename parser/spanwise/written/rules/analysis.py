"""What `check` finds in a grammar."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from spanwise.written.rules.cfg import Cfg, Rule
from spanwise.written.rules.equations import components
from spanwise.written.rules.writing import spell

SLACK = 0.01  # NLTK's tolerance: within it, weights load as they are.
_ROUNDING = 1e-6
_MOST_NAMED = 8


class Finding(NamedTuple):
    symbol: int  # The one whose place to give.
    message: str
    is_fault: bool  # Cycles and left recursion may well be meant.


def findings(grammar: Cfg) -> Iterator[Finding]:
    yield from bad_sums(grammar, _ROUNDING)
    start = spell(grammar.names[grammar.start])
    for symbol in unreachable(grammar):
        name = spell(grammar.names[symbol])
        yield Finding(symbol, f"{name} is unreachable from the start symbol {start}", True)
    for symbol in unproductive(grammar):
        cause = "derives no sentence" if grammar.rules_of[symbol] else "has no rules"
        yield Finding(symbol, f"{spell(grammar.names[symbol])} is unproductive: it {cause}", True)
    for members in cycles(grammar):
        message = f"a cycle through {listed(grammar, members)} gives endlessly many trees"
        yield Finding(members[0], message, False)
    for members in _loops(grammar, lambda rule: grammar.openers(rule.right)):
        yield Finding(members[0], f"left recursion through {listed(grammar, members)}", False)


def bad_sums(grammar: Cfg, tolerance: float) -> Iterator[Finding]:
    for symbol, rules in enumerate(grammar.rules_of if grammar.weighted else ()):
        total = math.fsum(rule.weight for rule in rules)
        if rules and abs(total - 1) > tolerance + 1e-12:
            name = spell(grammar.names[symbol])
            yield Finding(symbol, f"the weights of {name} sum to {total:.7g}, not 1", True)


def normalized(grammar: Cfg) -> Cfg:
    """A grammar without weights gets equal ones."""
    totals = [math.fsum(rule.weight for rule in rules) or 1 for rules in grammar.rules_of]
    rules = [rule._replace(weight=rule.weight / totals[rule.left]) for rule in grammar.rules]
    return Cfg(grammar.names, rules, grammar.start, True)


def unreachable(grammar: Cfg) -> list[int]:
    return sorted({rule.left for rule in grammar.rules} - grammar.reachable())


def unproductive(grammar: Cfg) -> list[int]:
    used = {symbol for rule in grammar.rules for symbol in (rule.left, *rule.right)}
    return sorted(used - grammar.shortest.keys())


def cycles(grammar: Cfg) -> Iterator[list[int]]:
    """Sets of symbols that derive one another and nothing more."""

    def alone(rule: Rule) -> Sequence[int]:
        solid = [symbol for symbol in rule.right if symbol not in grammar.nullable]
        return () if len(solid) > 1 else solid or rule.right

    return _loops(grammar, alone)


def listed(grammar: Cfg, symbols: Sequence[int]) -> str:
    names = ", ".join(spell(grammar.names[symbol]) for symbol in symbols[:_MOST_NAMED])
    return names + f" and {len(symbols) - _MOST_NAMED} more" * (len(symbols) > _MOST_NAMED)


def _loops(grammar: Cfg, onward: Callable[[Rule], Iterable[int]]) -> Iterator[list[int]]:
    def below(symbol: int) -> Iterator[int]:
        return (child for rule in grammar.rules_of[symbol] for child in onward(rule))

    found = components(range(len(grammar.names)), below)
    return iter(sorted(sorted(members) for members, has_cycle in found if has_cycle))
