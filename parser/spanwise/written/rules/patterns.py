"""Right-hand sides with options, repeats and groups, turned into plain rules.

All the alternatives of a symbol become one deterministic automaton, so each sequence of children
has one derivation however many ways the patterns match it. With weights, an option is taken half
of the time, a repeat goes on half of the time, and the members of a group are equally likely.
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
_MOST_STATES = 5_000
_MOST_BITS = 2_000  # In a weight's denominator. They grow without end if no automaton exists.
_MOST_SPELLED_OUT = 8  # A state with more endings than this gets a helper symbol.


class Pattern(NamedTuple):
    operator: Literal["sequence", "|", "?", "*", "+"]
    parts: Sequence["Pattern | int"]


Weights = dict[int, Fraction]  # By position in the patterns, or _END.
State = tuple[tuple[int, Fraction], ...]  # What may come next.
Arcs = dict[State, list[tuple[int, Fraction, State]]]  # A symbol or _END, its weight, its target.


def expand(
    left: int, alternatives: Sequence[tuple[Pattern, float]], names: Names, weighted: bool
) -> Iterator[Rule]:
    positions = _Positions()
    opening: Weights = defaultdict(Fraction)
    for pattern, weight in alternatives:
        first, last = positions.add(pattern)
        _add(opening, first, Fraction(weight))
        for position, chance in last.items():
            positions.follow[position][_END] += chance
    start = _state(opening, Fraction(1) if weighted else None)
    arcs = positions.automaton(start, weighted)
    helpers = {state: names.fresh(names.names[left].text) for state in _shared(start, arcs)}
    for parent, state in [(left, start), *((helper, state) for state, helper in helpers.items())]:
        pending = [(tuple[int, ...](), Fraction(1), state, False)]
        while pending:
            right, chance, at, is_done = pending.pop()
            if is_done:
                yield Rule(parent, right, float(chance) if weighted else 1.0)
            elif right and at in helpers:
                pending.append(((*right, helpers[at]), chance, at, True))
            else:
                for symbol, step, target in reversed(arcs[at]):
                    longer = right if symbol == _END else (*right, symbol)
                    pending.append((longer, chance * step, target, symbol == _END))


class _Positions:
    """Glushkov's construction: each occurrence of a symbol, and what may follow it."""

    def __init__(self) -> None:
        self.symbols: list[int] = []
        self.follow: list[Weights] = []

    def add(self, pattern: Pattern | int) -> tuple[Weights, Weights]:
        """How it may begin, with _END for being empty, and how it may end."""
        first: Weights = defaultdict(Fraction)
        last: Weights = defaultdict(Fraction)
        if isinstance(pattern, int):
            first[len(self.symbols)] = last[len(self.symbols)] = Fraction(1)
            self.symbols.append(pattern)
            self.follow.append(defaultdict(Fraction))
        elif pattern.operator == "sequence":
            first[_END] = Fraction(1)
            for opening, closing in map(self.add, pattern.parts):
                self._link(last, opening, Fraction(1))
                _add(first, opening, first.pop(_END, Fraction(0)))
                _add(closing, last, opening.get(_END, Fraction(0)))
                last = closing
        elif pattern.operator == "|":
            for opening, closing in map(self.add, pattern.parts):
                _add(first, opening, Fraction(1, len(pattern.parts)))
                _add(last, closing, Fraction(1))
        elif pattern.operator == "?":
            opening, last = self.add(pattern.parts[0])
            first[_END] = _HALF
            _add(first, opening, _HALF)
        else:
            opening, closing = self.add(pattern.parts[0])
            empty = opening.pop(_END, Fraction(0))
            turn = _HALF / (1 - empty / 2)  # To stop, or to go on, after any empty rounds.
            self._link(closing, opening, turn)
            _add(last, closing, turn)
            _add(first, opening, turn if pattern.operator == "*" else 2 * turn)
            _add(first, {_END: turn}, Fraction(1) if pattern.operator == "*" else empty)
        return first, last

    def _link(self, last: Weights, first: Weights, factor: Fraction) -> None:
        onward = {position: weight for position, weight in first.items() if position != _END}
        for position, weight in last.items():
            _add(self.follow[position], onward, weight * factor)

    def automaton(self, start: State, weighted: bool) -> Arcs:
        arcs: Arcs = {}
        pending, most = [start], _MOST_STATES + len(self.symbols)
        while pending:
            if (state := pending.pop()) in arcs:
                continue
            if len(arcs) > most or any(w.denominator.bit_length() > _MOST_BITS for _, w in state):
                raise SpanwiseError("its options and repeats overlap too much; split the rule")
            onward: dict[int, Weights] = {}
            for position, weight in state:
                symbol = _END if position == _END else self.symbols[position]
                following = {_END: Fraction(1)} if position == _END else self.follow[position]
                _add(onward.setdefault(symbol, defaultdict(Fraction)), following, weight)
            arcs[state] = []
            for symbol, weights in onward.items():
                total = sum(weights.values(), Fraction(0))
                arcs[state].append((symbol, total, _state(weights, total if weighted else None)))
            pending += [target for symbol, _, target in arcs[state] if symbol != _END]
        return arcs


def _add(total: Weights, terms: Weights, factor: Fraction) -> None:
    for position, weight in terms.items() if factor else ():
        total[position] += weight * factor


def _state(weights: Weights, total: Fraction | None) -> State:
    """With no `total`, weights are forgotten."""
    return tuple((p, w / total if total else Fraction(1)) for p, w in sorted(weights.items()))


def _shared(start: State, arcs: Arcs) -> list[State]:
    """The states that several arcs lead to, and whose endings are too many to repeat."""

    def targets(state: State) -> list[State]:
        return [target for symbol, _, target in arcs[state] if symbol != _END]

    arrivals, endings = Counter([start, *(t for s in arcs for t in targets(s))]), dict[State, int]()
    for members, has_cycle in components([start], targets):
        for state in members:
            counts = (1 if s == _END else endings[target] for s, _, target in arcs[state])
            endings[state] = _MOST_SPELLED_OUT + 1 if has_cycle else sum(counts)
    return [state for state in arcs if arrivals[state] > 1 and endings[state] > _MOST_SPELLED_OUT]
