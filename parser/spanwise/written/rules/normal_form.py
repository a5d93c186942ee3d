"""The steps to Chomsky normal form. Each keeps every sentence's probability."""

import math
import re
from collections.abc import Iterator, Mapping

import numpy as np

from spanwise.chart.path_sums import DIVERGENT
from spanwise.errors import SpanwiseError
from spanwise.written.rules.analysis import WEIGHT_TOLERANCE
from spanwise.written.rules.cfg import Cfg, Names, Rule, check_size
from spanwise.written.rules.equations import Expansions, components, log_totals

_LONGEST_NAME = 40

_RightSides = dict[tuple[int, ...], float]  # The weight of each right-hand side of a symbol.


def binarized(grammar: Cfg) -> Cfg:
    """Give each rule at most two children, and each word a rule of its own.

    The derivations of the new grammar match those of the original one to one.
    """
    names = Names(grammar.names)
    rules = []
    helpers: dict[tuple[int, ...], int] = {}

    def helper(*right: int) -> int:
        if right not in helpers:
            text = "_".join(re.sub(r"\W", "_", names.names[symbol].text) for symbol in right)
            helpers[right] = names.fresh(text[:_LONGEST_NAME])
            rules.append(Rule(helpers[right], right))
        return helpers[right]

    for rule in grammar.rules:
        if len(rule.right) > 1:
            first, *middle, last = (helper(s) if grammar.is_word[s] else s for s in rule.right)
            for symbol in middle:
                first = helper(first, symbol)
            rule = rule._replace(right=(first, last))
        rules.append(rule)
    return Cfg(names.names, rules, grammar.start, grammar.weighted)


def empty_expansions(grammar: Cfg) -> Expansions[int]:
    """List the rules by which each nullable symbol derives nothing, with their log weights."""
    return {
        symbol: [
            (grammar.log_weight(rule), rule.right)
            for rule in grammar.rules_of[symbol]
            if grammar.nullable.issuperset(rule.right)
        ]
        for symbol in sorted(grammar.nullable)
    }


def empty_probabilities(grammar: Cfg) -> dict[int, float]:
    """Return each nullable symbol's probability of deriving nothing, or 1 without weights."""
    if not grammar.weighted:
        return dict.fromkeys(grammar.nullable, 1.0)
    return {
        symbol: math.exp(total) for symbol, total in log_totals(empty_expansions(grammar)).items()
    }


def without_empties(binary: Cfg, probabilities: Mapping[int, float]) -> Cfg:
    """Remove the empty rules of a binarized grammar. Each symbol keeps its other sentences.

    A rule with a nullable child gets a variant without that child. The variant's weight is
    multiplied by that child's entry in `probabilities`.
    """

    def variants(rule: Rule) -> Iterator[Rule]:
        if rule.right:
            yield rule
        if len(rule.right) == 2:
            first, second = rule.right
            for kept, dropped in ((first, second), (second, first)):
                if dropped in probabilities:
                    yield Rule(rule.left, (kept,), rule.weight * probabilities[dropped])

    return binary.with_rules(new for rule in binary.rules for new in variants(rule)).useful


def chomsky_normal_form(grammar: Cfg) -> Cfg:
    """Convert every rule to A -> B C or A -> 'word'. Only the start symbol may be empty."""
    binary = binarized(grammar.useful)
    if not binary.rules:
        raise SpanwiseError("the grammar derives no sentence, so it has no normal form")
    probabilities = empty_probabilities(binary)
    names = Names(binary.names)
    start = binary.start
    nonempty = without_empties(binary, probabilities)
    flat = nonempty.with_rules(_without_unaries(nonempty)).useful
    # Each symbol is conditioned on not being empty, so that its weights sum to 1 again.
    share = [max(1 - probabilities.get(symbol, 0), 0) or 1 for symbol in range(len(binary.names))]

    def rescaled(rule: Rule, left: int, divisor: float) -> Rule:
        weight = rule.weight * math.prod(share[symbol] for symbol in rule.right) / divisor
        return Rule(left, rule.right, weight if grammar.weighted else 1.0)

    rules = [rescaled(rule, rule.left, share[rule.left]) for rule in flat.rules]
    if start in probabilities:
        own = flat.rules_of[start]
        if any(start in rule.right for rule in rules):
            start = names.fresh(f"{names.names[start].text}0", "phrase")
        rules = [rule for rule in rules if rule.left != start]
        rules += [
            Rule(start, (), probabilities[binary.start]),
            *(rescaled(r, start, 1) for r in own),
        ]
    if grammar.weighted:
        rules += _lost_weight(rules, names)
    rules.sort(key=lambda rule: (rule.left != start, rule.left))
    return Cfg(names.names, rules, start, grammar.weighted)


def _without_unaries(grammar: Cfg) -> Iterator[Rule]:
    """Replace each chain of unary rules by the rules that end it. Cycles are summed exactly."""

    def is_unary(rule: Rule) -> bool:
        return len(rule.right) == 1 and not grammar.is_word[rule.right[0]]

    def below(symbol: int) -> list[int]:
        return [rule.right[0] for rule in grammar.rules_of[symbol] if is_unary(rule)]

    def add(table: _RightSides, terms: _RightSides, factor: float) -> None:
        for right, weight in terms.items():
            table[right] = table.get(right, 0) + weight * factor if grammar.weighted else 1.0

    tables: dict[int, _RightSides] = {}
    size = 0
    for members, _ in components(range(len(grammar.names)), below):
        ids = {symbol: number for number, symbol in enumerate(members)}
        steps = np.zeros((len(members), len(members)))  # The unary rules within this component.
        exits: list[_RightSides] = [{} for _ in members]
        for rule in (rule for symbol in members for rule in grammar.rules_of[symbol]):
            if is_unary(rule) and rule.right[0] in ids:
                if grammar.weighted:
                    steps[ids[rule.left], ids[rule.right[0]]] += rule.weight
            else:
                terms = tables[rule.right[0]] if is_unary(rule) else {rule.right: 1.0}
                add(exits[ids[rule.left]], terms, rule.weight)
        if steps.any() and np.abs(np.linalg.eigvals(steps)).max() >= 1 - 1e-12:
            raise SpanwiseError(DIVERGENT)
        for symbol, paths in zip(members, np.linalg.inv(np.eye(len(ids)) - steps), strict=True):
            table = tables[symbol] = {}
            for terms, factor in zip(exits, paths.tolist(), strict=True):
                add(table, terms, factor)
            size += len(table)
            check_size(size)
            yield from (Rule(symbol, right, weight) for right, weight in table.items())


def _lost_weight(rules: list[Rule], names: Names) -> list[Rule]:
    """Return rules that make each symbol's weights sum to 1 again.

    The original grammar may have spent weight on derivations that never end. That weight goes to a
    new symbol, which never ends either.
    """
    totals: dict[int, float] = {}
    for rule in rules:
        totals[rule.left] = totals.get(rule.left, 0) + rule.weight
    lost = {left: 1 - total for left, total in totals.items() if total < 1 - WEIGHT_TOLERANCE / 2}
    if not lost:
        return []
    never = names.fresh("never")
    lost[never] = 1.0
    return [Rule(left, (never, never), weight) for left, weight in lost.items()]
