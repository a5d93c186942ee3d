"""Recursive descent and shift-reduce parsing. Both collect what they find in a packed forest."""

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
from spanwise.written.rules.analysis import cycles, list_names
from spanwise.written.rules.cfg import Cfg, Rule
from spanwise.written.rules.normal_form import empty_expansions
from spanwise.written.rules.writing import spell, spell_rule


class _Stack(NamedTuple):
    """A linked stack, so that the states of a search share their common parts."""

    top: ForestNode
    rest: "_Stack | None"


def _from_top(stack: _Stack | None) -> Iterator[ForestNode]:
    while stack:
        yield stack.top
        stack = stack.rest


class _Search:
    """The record of one search: its steps, and the phrases that it found, even in dead ends."""

    def __init__(self, grammar: Cfg, words: Sequence[int], options: AlgorithmOptions) -> None:
        self.grammar = grammar
        self.words = words
        self.options = options
        self.root: ForestNode = grammar.start, 0, len(words)
        self.found = {
            node: dict.fromkeys(expansions) for node, expansions in word_nodes(words).items()
        }
        self.steps = 0
        self.accepted = 0  # The last step that completed a parse.
        self.gave_up: str | None = None
        self._rows: list[tuple[str, str, str]] = []

    def record(self, node: ForestNode, expansion: Expansion) -> None:
        self.found.setdefault(node, {})[expansion] = None

    def may_step(self) -> bool:
        """Count one more step, unless the limit has been reached."""
        if self.steps >= self.options.max_steps:
            self.gave_up = (
                f"gave up at the limit of {self.steps:,} steps; raise it, or use a chart algorithm"
            )
            return False
        self.steps += 1
        return True

    def show(self, action: str, rule: Rule | None, symbols: Sequence[int], position: int) -> None:
        """Add a row to the trace."""
        names = self.grammar.names
        if rule:
            action += f" {spell_rule(self.grammar, rule)}"
        rest = " ".join(names[word].text for word in self.words[position:])
        self._rows.append((action, " ".join(spell(names[symbol]) for symbol in symbols), rest))

    def packed(self) -> PackedForest:
        found = self.found

        def expansions(node: ForestNode) -> list[Expansion]:
            return list(found.get(node, ()))

        trace = step_table(self._rows, self.accepted) if self.options.trace else None
        return PackedForest(self.grammar.names, self.root, expansions, trace, self.gave_up)


def top_down(rules: DottedRules, words: Sequence[int], options: AlgorithmOptions) -> PackedForest:
    """Parse one sentence by recursive descent, with backtracking.

    Goals that need more words than are left are not tried, so left recursion ends.
    """
    grammar = rules.grammar
    search = _Search(grammar, words, options)
    shortest = grammar.shortest
    if cycle := next(cycles(grammar), None):
        search.gave_up = (
            f"top-down parsing cannot end, since {list_names(grammar, cycle)} can derive itself "
            "without a word; use a chart algorithm"
        )
        return search.packed()
    # A goal is either (symbol,), to find that symbol, or (a rule at dot 0, its start), to build
    # that rule's phrase from the children just found. A state holds the goals, the finished
    # children, the position, the fewest words that the goals need, and the rule to expand next.
    State = tuple[_Stack | None, _Stack | None, int, float, int | None]
    needed = shortest.get(grammar.start, len(words) + 1)
    pending: list[State] = [(_Stack((grammar.start,), None), None, 0, needed, None)]
    action = ""
    while pending:
        goals, built, position, needed, first = pending.pop()
        while goals and len(goals.top) == 2:
            rule = rules.rule[goals.top[0]]
            children = []
            for _ in rule.right:
                assert built
                children.append(built.top)
                built = built.rest
            built = _Stack((rule.left, goals.top[1], position), built)
            search.record(built.top, (grammar.log_weight(rule), tuple(children[::-1])))
            goals = goals.rest
        if not goals:
            if position == len(words):
                search.accepted = search.steps
            action = "back up; "
            continue
        symbol = goals.top[0]
        expanded = None
        if first is None and not grammar.is_word[symbol]:
            pending += [(goals, built, position, needed, f) for f in reversed(rules.starts[symbol])]
            continue
        if first is not None:
            expanded = rules.rule[first]
            goals = _Stack((first, position), goals.rest)
            needed += sum(shortest[child] for child in expanded.right) - shortest[symbol]
            if needed > len(words) - position:
                continue
            for child in reversed(expanded.right):
                goals = _Stack((child,), goals)
        elif words[position] == symbol:
            goals = goals.rest
            built = _Stack((symbol, position, position + 1), built)
            position += 1
            needed -= 1
        else:
            action = "back up; "
            continue
        if not search.may_step():
            break
        if options.trace:
            waiting = [goal[0] for goal in _from_top(goals) if len(goal) == 1]
            search.show(action + ("expand" if expanded else "match"), expanded, waiting, position)
        action = ""
        pending.append((goals, built, position, needed, None))
    return search.packed()


def shift_reduce(
    rules: DottedRules, words: Sequence[int], options: AlgorithmOptions
) -> PackedForest:
    """Parse one sentence by shift-reduce, with backtracking. The longest reduction goes first."""
    return _shift_reduce(rules.grammar, words, options, backtracks=True)


def shift_reduce_deterministic(
    rules: DottedRules, words: Sequence[int], options: AlgorithmOptions
) -> PackedForest:
    """Parse one sentence by shift-reduce, where each first choice is final."""
    return _shift_reduce(rules.grammar, words, options, backtracks=False)


class _ShiftReduceState(NamedTuple):
    stack: _Stack | None
    below_top: frozenset[ForestNode]  # The nodes that the top was reduced from, to notice cycles.
    rule: Rule | None  # The rule that built the top, or None if it was shifted.
    expansion: Expansion


def _shift_reduce(
    grammar: Cfg, words: Sequence[int], options: AlgorithmOptions, backtracks: bool
) -> PackedForest:
    search = _Search(grammar, words, options)
    ending_in = _rules_by_right_corner(grammar)
    _record_empty_phrases(search)
    pending = [_ShiftReduceState(None, frozenset(), None, (0.0, ()))]
    is_dead_end = False
    while pending:
        state = pending.pop()
        stack = state.stack
        position = stack.top[2] if stack else 0
        successors: list[_ShiftReduceState] = []
        if stack:
            if not search.may_step():
                break
            search.record(stack.top, state.expansion)
            if options.trace:
                action = "reduce" if state.rule else "shift"
                if is_dead_end:
                    action = f"back up; {action}"
                symbols = [node[0] for node in _from_top(stack)][::-1]
                search.show(action, state.rule, symbols, position)
            if stack.top == search.root:
                search.accepted = search.steps
                if not backtracks:
                    break
            below_top = state.below_top | {stack.top}
            for rule in ending_in.get(stack.top[0], ()):
                for children, rest in _matches(grammar, rule.right, stack, position):
                    node = (rule.left, children[0][1], position)
                    expansion = (grammar.log_weight(rule), children)
                    if node not in below_top:
                        reduced = _Stack(node, rest)
                        successors.append(_ShiftReduceState(reduced, below_top, rule, expansion))
                    elif backtracks:  # A cycle belongs in the forest, but need not be followed.
                        search.record(node, expansion)
        if position < len(words):
            shifted = _Stack((words[position], position, position + 1), stack)
            successors.append(_ShiftReduceState(shifted, frozenset(), None, (0.0, ())))
        pending += reversed(successors) if backtracks else successors[:1]
        is_dead_end = not successors
    return search.packed()


def _rules_by_right_corner(grammar: Cfg) -> dict[int, list[Rule]]:
    """List, for each symbol, the rules whose last non-empty child it can be, longest first."""
    ending_in: dict[int, list[Rule]] = {}
    for rule in sorted(grammar.rules, key=lambda rule: -len(rule.right)):
        for symbol in set(grammar.left_corners(rule.right[::-1])):
            ending_in.setdefault(symbol, []).append(rule)
    return ending_in


def _record_empty_phrases(search: _Search) -> None:
    """Add every empty phrase in advance, since reducing by an empty rule could go on for ever."""
    for symbol, expansions in empty_expansions(search.grammar).items():
        for position in range(len(search.words) + 1):
            for weight, right in expansions:
                children = tuple((child, position, position) for child in right)
                search.record((symbol, position, position), (weight, children))


def _matches(
    grammar: Cfg, right: tuple[int, ...], stack: _Stack | None, end: int
) -> Iterator[tuple[tuple[ForestNode, ...], _Stack | None]]:
    """Yield each way to take a rule's children from the top of a stack, with the stack below."""
    pending: list[tuple[tuple[ForestNode, ...], _Stack | None, int]] = [((), stack, end)]
    while pending:
        children, rest, position = pending.pop()
        if len(children) == len(right):
            if position < end:
                yield children, rest
            continue
        symbol = right[-1 - len(children)]
        if symbol in grammar.nullable:
            pending.append((((symbol, position, position), *children), rest, position))
        if rest and rest.top[0] == symbol:
            pending.append(((rest.top, *children), rest.rest, rest.top[1]))
