"""Turning right-hand sides with options, repeats and groups into plain rules.

All the alternatives of a symbol become one deterministic automaton. So patterns add no ambiguity:
`NP -> N* N*` can match two nouns in three ways, but gives one tree.

With weights, an option is taken half of the time, a repeat goes on half of the time, and the
members of a group are equally likely.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Literal, NamedTuple

from spanwise.errors import SpanwiseError
from spanwise.written.rules.cfg import Names, Rule
from spanwise.written.rules.equations import components

_END = -1
_HALF = Fraction(1, 2)
_MAX_STATES = 5_000
# If no weighted deterministic automaton exists, the weights' denominators grow without end.
_MAX_BITS = 2_000
# Even a small automaton can take cubic time to build, as for hundreds of options in a row.
_MAX_STEPS = 4_000_000
_STEPS_FOR_EACH_SYMBOL = 100
_TOO_TANGLED = "its options and repeats overlap too much; split the rule"
_MAX_SPELLED_OUT = 8  # A state with more endings than this gets a helper symbol.


class Pattern(NamedTuple):
    """A regular expression over symbols."""

    operator: Literal["sequence", "|", "?", "*", "+"]
    parts: Sequence["Pattern | int"]


_NextWeights = dict[int, Fraction]  # By position in the patterns, or _END.
State = tuple[tuple[int, Fraction], ...]  # What may come next.
Arcs = dict[State, list[tuple[int, Fraction, State]]]  # A symbol or _END, its weight, its target.


def expand(
    left: int, alternatives: Sequence[tuple[Pattern, float]], names: Names, weighted: bool
) -> Iterator[Rule]:
    """Yield plain rules for `left` that match just what its weighted patterns match.

    Any helper symbols that the rules need are added to `names`.
    """
    positions = _Positions()
    opening: _NextWeights = defaultdict(Fraction)
    for pattern, weight in alternatives:
        first, last = positions.add(pattern)
        positions.add_weights(opening, first, Fraction(weight))
        for position, probability in last.items():
            positions.follow[position][_END] += probability
    start = _state(opening, Fraction(1) if weighted else None)
    arcs = positions.automaton(start, weighted)
    helpers = {
        state: names.fresh(names.names[left].text) for state in _states_with_helpers(start, arcs)
    }
    for parent, state in [(left, start), *((helper, state) for state, helper in helpers.items())]:
        # Each path from this state, to the end or to another helper, becomes one rule.
        pending: list[tuple[tuple[int, ...], Fraction, State, bool]] = []
        pending.append(((), Fraction(1), state, False))
        while pending:
            right, probability, at, is_done = pending.pop()
            if is_done:
                yield Rule(parent, right, float(probability) if weighted else 1.0)
            elif right and at in helpers:
                pending.append(((*right, helpers[at]), probability, at, True))
            else:
                for symbol, step, target in reversed(arcs[at]):
                    longer = right if symbol == _END else (*right, symbol)
                    pending.append((longer, probability * step, target, symbol == _END))


class _Positions:
    """Glushkov's construction: each occurrence of a symbol, with those that may follow it."""

    def __init__(self) -> None:
        self.symbols: list[int] = []
        self.follow: list[_NextWeights] = []
        self._steps = 0

    def add(self, pattern: Pattern | int) -> tuple[_NextWeights, _NextWeights]:
        """Add a pattern. Return its first positions, with _END if it may be empty, and its last."""
        first: _NextWeights = defaultdict(Fraction)
        last: _NextWeights = defaultdict(Fraction)
        if isinstance(pattern, int):
            first[len(self.symbols)] = last[len(self.symbols)] = Fraction(1)
            self.symbols.append(pattern)
            self.follow.append(defaultdict(Fraction))
        elif pattern.operator == "sequence":
            first[_END] = Fraction(1)
            for opening, closing in map(self.add, pattern.parts):
                self._link(last, opening, Fraction(1))
                self.add_weights(first, opening, first.pop(_END, Fraction(0)))
                self.add_weights(closing, last, opening.get(_END, Fraction(0)))
                last = closing
        elif pattern.operator == "|":
            for opening, closing in map(self.add, pattern.parts):
                self.add_weights(first, opening, Fraction(1, len(pattern.parts)))
                self.add_weights(last, closing, Fraction(1))
        elif pattern.operator == "?":
            opening, last = self.add(pattern.parts[0])
            first[_END] = _HALF
            self.add_weights(first, opening, _HALF)
        else:
            opening, closing = self.add(pattern.parts[0])
            empty = opening.pop(_END, Fraction(0))
            turn = _HALF / (1 - empty / 2)  # P(stop) = P(go on), summed over empty rounds.
            self._link(closing, opening, turn)
            self.add_weights(last, closing, turn)
            self.add_weights(first, opening, turn if pattern.operator == "*" else 2 * turn)
            self.add_weights(first, {_END: turn}, Fraction(1) if pattern.operator == "*" else empty)
        return first, last

    def _link(self, last: _NextWeights, first: _NextWeights, factor: Fraction) -> None:
        onward = {position: weight for position, weight in first.items() if position != _END}
        for position, weight in last.items():
            self.add_weights(self.follow[position], onward, weight * factor)

    def automaton(self, start: State, weighted: bool) -> Arcs:
        """Make the automaton deterministic, by the weighted subset construction."""
        arcs: Arcs = {}
        pending = [start]
        max_states = _MAX_STATES + len(self.symbols)
        while pending:
            if (state := pending.pop()) in arcs:
                continue
            if len(arcs) > max_states or any(
                w.denominator.bit_length() > _MAX_BITS for _, w in state
            ):
                raise SpanwiseError(_TOO_TANGLED)
            onward: dict[int, _NextWeights] = {}
            for position, weight in state:
                symbol = _END if position == _END else self.symbols[position]
                following = {_END: Fraction(1)} if position == _END else self.follow[position]
                self.add_weights(
                    onward.setdefault(symbol, defaultdict(Fraction)), following, weight
                )
            arcs[state] = []
            for symbol, weights in onward.items():
                total = sum(weights.values(), Fraction(0))
                arcs[state].append((symbol, total, _state(weights, total if weighted else None)))
            pending += [target for symbol, _, target in arcs[state] if symbol != _END]
        return arcs

    def add_weights(self, total: _NextWeights, terms: _NextWeights, factor: Fraction) -> None:
        """Add some scaled weights to a total. This is most of the work, so it is counted here."""
        self._steps += len(terms)
        if self._steps > _MAX_STEPS + _STEPS_FOR_EACH_SYMBOL * len(self.symbols):
            raise SpanwiseError(_TOO_TANGLED)
        if factor:
            for position, weight in terms.items():
                total[position] += weight * factor


def _state(weights: _NextWeights, total: Fraction | None) -> State:
    """Make a state whose weights are divided by `total`. With no total, they are all 1."""
    return tuple((p, w / total if total else Fraction(1)) for p, w in sorted(weights.items()))


def _states_with_helpers(start: State, arcs: Arcs) -> list[State]:
    """List the states that several arcs lead to, and that have too many endings to repeat."""

    def targets(state: State) -> list[State]:
        return [target for symbol, _, target in arcs[state] if symbol != _END]

    arrivals = Counter([start, *(target for state in arcs for target in targets(state))])
    endings: dict[State, int] = {}
    for members, has_cycle in components([start], targets):
        for state in members:
            counts = (1 if s == _END else endings[target] for s, _, target in arcs[state])
            endings[state] = _MAX_SPELLED_OUT + 1 if has_cycle else sum(counts)
    return [state for state in arcs if arrivals[state] > 1 and endings[state] > _MAX_SPELLED_OUT]
