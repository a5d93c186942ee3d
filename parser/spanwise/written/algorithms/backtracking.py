"""Recursive descent and shift-reduce. Both pack what they find, as a chart parser would."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from spanwise.written.algorithms.dotted import DottedRules
from spanwise.written.algorithms.traces import step_table
from spanwise.written.forests.packed import (
    AlgorithmOptions,
    Expansion,
    ForestNode,
    PackedForest,
    word_nodes,
)
from spanwise.written.rules.analysis import cycles, listed
from spanwise.written.rules.cfg import Cfg, Rule
from spanwise.written.rules.normal_form import empty_expansions
from spanwise.written.rules.writing import spell, spell_rule


class _Stack(NamedTuple):
    """Linked, so that the states of a search share what they have in common."""

    top: ForestNode
    rest: "_Stack | None"


def _listed(stack: _Stack | None) -> Iterator[ForestNode]:
    while stack:
        yield stack.top
        stack = stack.rest


class _Search:
    """The steps taken and the phrases found, those of dead ends too."""

    def __init__(self, grammar: Cfg, words: Sequence[int], options: AlgorithmOptions) -> None:
        self.grammar, self.words, self.options = grammar, words, options
        self.root: ForestNode = grammar.start, 0, len(words)
        self.found = {node: dict.fromkeys(ways) for node, ways in word_nodes(words).items()}
        self.steps, self.accepted, self.gave_up = 0, 0, ""
        self._rows: list[tuple[str, str, str]] = []

    def record(self, node: ForestNode, way: Expansion) -> None:
        self.found.setdefault(node, {})[way] = None

    def may_step(self) -> bool:
        if self.steps >= self.options.max_steps:
            self.gave_up = (
                f"gave up at the limit of {self.steps:,} steps; raise it, or use a chart algorithm"
            )
        self.steps += not self.gave_up
        return not self.gave_up

    def show(self, action: str, rule: Rule | None, symbols: Sequence[int], position: int) -> None:
        names = self.grammar.names
        if rule:
            action += f" {spell_rule(self.grammar, rule)}"
        rest = " ".join(names[word].text for word in self.words[position:])
        self._rows.append((action, " ".join(spell(names[symbol]) for symbol in symbols), rest))

    def packed(self) -> PackedForest:
        found, trace = self.found, None
        if self.options.trace:
            trace = step_table(self._rows, self.accepted)
        ways = lambda node: list(found.get(node, ()))  # noqa: E731
        return PackedForest(self.grammar.names, self.root, ways, trace, self.gave_up or None)


def top_down(rules: DottedRules, words: Sequence[int], options: AlgorithmOptions) -> PackedForest:
    """Goals that need more words than are left are not tried, so left recursion ends."""
    grammar = rules.grammar
    search, shortest = _Search(grammar, words, options), grammar.shortest
    if cycle := next(cycles(grammar), None):
        search.gave_up = (
            f"top-down parsing cannot end, since {listed(grammar, cycle)} can derive itself "
            "without a word; use a chart algorithm"
        )
        return search.packed()
    # A goal is (symbol,), or (a rule at dot 0, its start) to close that rule. A state is: goals,
    # the phrases that await closing, the position, the words needed, and the rule to expand.
    State = tuple[_Stack | None, _Stack | None, int, float, int | None]
    needed = shortest.get(grammar.start, len(words) + 1)
    pending: list[State] = [(_Stack((grammar.start,), None), None, 0, needed, None)]
    action = ""
    while pending:
        goals, built, position, needed, first = pending.pop()
        while goals and len(goals.top) == 2:
            rule, children = rules.rule[goals.top[0]], []
            for _ in rule.right:
                assert built
                children.append(built.top)
                built = built.rest
            built = _Stack((rule.left, goals.top[1], position), built)
            search.record(built.top, (grammar.log_weight(rule), tuple(children[::-1])))
            goals = goals.rest
        if not goals:
            search.accepted = search.steps if position == len(words) else search.accepted
            action = "back up; "
            continue
        symbol, expanded = goals.top[0], None
        if first is None and not grammar.is_word[symbol]:
            pending += [(goals, built, position, needed, f) for f in reversed(rules.starts[symbol])]
            continue
        if first is not None:
            expanded, goals = rules.rule[first], _Stack((first, position), goals.rest)
            needed += sum(shortest[child] for child in expanded.right) - shortest[symbol]
            if needed > len(words) - position:
                continue
            for child in reversed(expanded.right):
                goals = _Stack((child,), goals)
        elif words[position] == symbol:
            goals, built = goals.rest, _Stack((symbol, position, position + 1), built)
            position, needed = position + 1, needed - 1
        else:
            action = "back up; "
            continue
        if not search.may_step():
            break
        if options.trace:
            waiting = [goal[0] for goal in _listed(goals) if len(goal) == 1]
            search.show(action + ("expand" if expanded else "match"), expanded, waiting, position)
        action = ""
        pending.append((goals, built, position, needed, None))
    return search.packed()


def shift_reduce(
    rules: DottedRules, words: Sequence[int], options: AlgorithmOptions
) -> PackedForest:
    """Reductions are tried before a shift, the longest first."""
    return _shift_reduce(rules.grammar, words, options, backtracks=True)


def shift_reduce_deterministic(
    rules: DottedRules, words: Sequence[int], options: AlgorithmOptions
) -> PackedForest:
    """The same, with each first choice final."""
    return _shift_reduce(rules.grammar, words, options, backtracks=False)


def _shift_reduce(
    grammar: Cfg, words: Sequence[int], options: AlgorithmOptions, backtracks: bool
) -> PackedForest:
    search, ending_in = _Search(grammar, words, options), dict[int, list[Rule]]()
    for rule in sorted(grammar.rules, key=lambda rule: -len(rule.right)):
        for symbol in set(grammar.openers(rule.right[::-1])):
            ending_in.setdefault(symbol, []).append(rule)
    # Reducing by an empty rule could go on for ever, so other reductions supply empty children.
    for place in range(len(words) + 1) if grammar.nullable else ():
        for symbol, ways in empty_expansions(grammar).items():
            for weight, right in ways:
                search.record(
                    (symbol, place, place), (weight, tuple((s, place, place) for s in right))
                )
    # A state is the stack, the nodes that its top was reduced from, the last rule and its way.
    State = tuple[_Stack | None, frozenset[ForestNode], Rule | None, Expansion]
    pending: list[State] = [(None, frozenset(), None, (0.0, ()))]
    is_dead_end = False
    while pending:
        stack, seen, reduced, way = pending.pop()
        position = stack.top[2] if stack else 0
        if stack:
            if not search.may_step():
                break
            search.record(stack.top, way)
            if options.trace:
                action = "back up; " * is_dead_end + ("reduce" if reduced else "shift")
                search.show(action, reduced, [node[0] for node in _listed(stack)][::-1], position)
            if stack.top == search.root:
                search.accepted = search.steps
                if not backtracks:
                    break
        onward: list[State] = []
        for rule in ending_in.get(stack.top[0], ()) if stack else ():
            for children, rest in _matches(grammar, rule.right, stack, position):
                assert stack
                node, way = (
                    (rule.left, children[0][1], position),
                    (grammar.log_weight(rule), children),
                )
                if node != stack.top and node not in seen:
                    onward.append((_Stack(node, rest), seen | {stack.top}, rule, way))
                elif backtracks:  # A cycle belongs in the forest, but need not be walked.
                    search.record(node, way)
        if position < len(words):
            word = words[position], position, position + 1
            onward.append((_Stack(word, stack), frozenset(), None, (0.0, ())))
        pending += reversed(onward) if backtracks else onward[:1]
        is_dead_end = not onward
    return search.packed()


def _matches(
    grammar: Cfg, right: tuple[int, ...], stack: _Stack | None, end: int
) -> Iterator[tuple[tuple[ForestNode, ...], _Stack | None]]:
    """The children that `right` can take from the top of the stack, and the stack below them."""
    pending = [(tuple[ForestNode, ...](), stack, end)]
    while pending:
        children, rest, place = pending.pop()
        if len(children) == len(right):
            if place < end:
                yield children, rest
            continue
        symbol = right[-1 - len(children)]
        if symbol in grammar.nullable:
            pending.append((((symbol, place, place), *children), rest, place))
        if rest and rest.top[0] == symbol:
            pending.append(((rest.top, *children), rest.rest, rest.top[1]))
