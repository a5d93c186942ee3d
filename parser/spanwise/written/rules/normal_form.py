"""The steps to Chomsky normal form. Each keeps every sentence's probability."""

import math
import re
from collections.abc import Iterator, Mapping

import numpy as np

from spanwise.errors import SpanwiseError
from spanwise.written.rules.analysis import SLACK
from spanwise.written.rules.cfg import Cfg, Names, Rule, check_size
from spanwise.written.rules.equations import DIVERGENT, Expansions, components, log_totals

_LONGEST_NAME = 40

Table = dict[tuple[int, ...], float]  # One symbol's weights, by right-hand side.


def binarized(grammar: Cfg) -> Cfg:
    """At most two children, and a word only alone. Derivations match the original's one to one."""
    names, rules, helpers = Names(grammar.names), [], dict[tuple[int, ...], int]()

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
    """How each nullable symbol can derive nothing, with log weights."""
    return {
        symbol: [
            (grammar.log_weight(rule), rule.right)
            for rule in grammar.rules_of[symbol]
            if grammar.nullable.issuperset(rule.right)
        ]
        for symbol in sorted(grammar.nullable)
    }


def empty_probabilities(grammar: Cfg) -> dict[int, float]:
    """Each nullable symbol's probability of deriving nothing; 1 if there are no weights."""
    if not grammar.weighted:
        return dict.fromkeys(grammar.nullable, 1.0)
    return {
        symbol: math.exp(total) for symbol, total in log_totals(empty_expansions(grammar)).items()
    }


def without_empties(binary: Cfg, chances: Mapping[int, float]) -> Cfg:
    """Every symbol keeps its other sentences. A child left out costs its entry in `chances`."""

    def variants(rule: Rule) -> Iterator[Rule]:
        if rule.right:
            yield rule
        for kept, dropped in (rule.right, rule.right[::-1]) if len(rule.right) == 2 else ():
            if dropped in chances:
                yield Rule(rule.left, (kept,), rule.weight * chances[dropped])

    return binary.with_rules(new for rule in binary.rules for new in variants(rule)).useful


def chomsky_normal_form(grammar: Cfg) -> Cfg:
    """Rules are A -> B C and A -> 'word'. Only the start symbol may have an empty rule."""
    binary = binarized(grammar.useful)
    if not binary.rules:
        raise SpanwiseError("the grammar derives no sentence, so it has no normal form")
    chances, names, start = empty_probabilities(binary), Names(binary.names), binary.start
    solid = without_empties(binary, chances)
    flat = solid.with_rules(_without_unaries(solid)).useful
    # A symbol now stands for itself given that it is not empty, so that its weights sum to 1.
    share = [max(1 - chances.get(symbol, 0), 0) or 1 for symbol in range(len(binary.names))]

    def rescaled(rule: Rule, left: int, divisor: float) -> Rule:
        weight = rule.weight * math.prod(share[symbol] for symbol in rule.right) / divisor
        return Rule(left, rule.right, weight if grammar.weighted else 1.0)

    rules = [rescaled(rule, rule.left, share[rule.left]) for rule in flat.rules]
    if start in chances:
        own = flat.rules_of[start]
        if any(start in rule.right for rule in rules):
            start = names.fresh(f"{names.names[start].text}0", "phrase")
        rules = [rule for rule in rules if rule.left != start]
        rules += [Rule(start, (), chances[binary.start]), *(rescaled(r, start, 1) for r in own)]
    if grammar.weighted:
        rules += _lost_weight(rules, names)
    rules.sort(key=lambda rule: (rule.left != start, rule.left))
    return Cfg(names.names, rules, start, grammar.weighted)


def _without_unaries(grammar: Cfg) -> Iterator[Rule]:
    def is_unary(rule: Rule) -> bool:
        return len(rule.right) == 1 and not grammar.is_word[rule.right[0]]

    def below(symbol: int) -> list[int]:
        return [rule.right[0] for rule in grammar.rules_of[symbol] if is_unary(rule)]

    def add(table: Table, terms: Table, factor: float) -> None:
        for right, weight in terms.items():
            table[right] = table.get(right, 0) + weight * factor if grammar.weighted else 1.0

    tables: dict[int, Table] = {}
    size = 0
    for members, _ in components(range(len(grammar.names)), below):
        ids, steps = {s: n for n, s in enumerate(members)}, np.zeros((len(members),) * 2)
        exits: list[Table] = [{} for _ in members]
        for rule in (rule for symbol in members for rule in grammar.rules_of[symbol]):
            if is_unary(rule) and rule.right[0] in ids:
                steps[ids[rule.left], ids[rule.right[0]]] += rule.weight * grammar.weighted
            else:
                terms = tables[rule.right[0]] if is_unary(rule) else {rule.right: 1.0}
                add(exits[ids[rule.left]], terms, rule.weight)
        if steps.any() and np.abs(np.linalg.eigvals(steps)).max() >= 1 - 1e-12:
            raise SpanwiseError(DIVERGENT)
        for symbol, paths in zip(members, np.linalg.inv(np.eye(len(ids)) - steps), strict=True):
            table = tables[symbol] = {}
            for terms, factor in zip(exits, paths.tolist(), strict=True):
                add(table, terms, factor)
            check_size(size := size + len(table))
            yield from (Rule(symbol, right, weight) for right, weight in table.items())


def _lost_weight(rules: list[Rule], names: Names) -> list[Rule]:
    """What the original spent on derivations that never end goes to a symbol that never ends."""
    totals: dict[int, float] = {}
    for rule in rules:
        totals[rule.left] = totals.get(rule.left, 0) + rule.weight
    if not (lost := {left: 1 - total for left, total in totals.items() if total < 1 - SLACK / 2}):
        return []
    never = names.fresh("never")
    return [Rule(left, (never, never), weight) for left, weight in (lost | {never: 1.0}).items()]
