"""Least costs and total weights in a hypergraph, which may have cycles.

Each node has some expansions. An expansion has a value of its own, and some child nodes.
"""

import heapq
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import count
from typing import TypeVar

import numpy as np

from spanwise.chart.path_sums import DIVERGENT
from spanwise.errors import SpanwiseError

Key = TypeVar("Key", bound=Hashable)
Expansions = Mapping[Key, Sequence[tuple[float, tuple[Key, ...]]]]

_MAX_BITS = 14_000  # Python refuses to print much longer numbers.
_MIN_FLOAT_LOG = -700
_NEWTON_STEPS = 200
_SETTLED = 1e-14  # The relative error at which Newton's method stops.


def least_costs(expansions: Expansions[Key]) -> dict[Key, float]:
    """Find the cost of each node's cheapest derivation. A node that has none is left out.

    This is Knuth's generalization of Dijkstra's algorithm, so no cost may be negative.
    """
    # These lists have an entry for each expansion.
    parents: list[Key] = []
    totals: list[float] = []  # Its own cost, plus those of its finished children.
    unfinished: list[int] = []  # How many of its children are not finished.
    users: dict[Key, list[int]] = {}  # The expansions that have each node as a child.
    queue: list[tuple[float, int]] = []
    for node, ways in expansions.items():
        for cost, children in ways:
            number = len(parents)
            for child in children:
                users.setdefault(child, []).append(number)
            if not children:
                queue.append((cost, number))
            parents.append(node)
            totals.append(cost)
            unfinished.append(len(children))
    heapq.heapify(queue)
    costs: dict[Key, float] = {}
    while queue:
        cost, number = heapq.heappop(queue)
        node = parents[number]
        if node in costs:
            continue
        costs[node] = cost
        for user in users.get(node, ()):
            totals[user] += cost
            unfinished[user] -= 1
            if not unfinished[user] and parents[user] not in costs:
                heapq.heappush(queue, (totals[user], user))
    return costs


def components(
    roots: Iterable[Key], below: Callable[[Key], Iterable[Key]]
) -> Iterator[tuple[list[Key], bool]]:
    """Find strongly connected components with Tarjan's algorithm, without recursion.

    Args:
        roots: The nodes to start from.
        below: Gives a node's children.

    Yields:
        The members of each component, and whether it has a cycle. A component comes after all those
        below it.
    """
    low: dict[Key, float] = {}  # Tarjan's low link. It is infinite once a component is done.
    unfinished: list[Key] = []
    looped: set[Key] = set()
    numbers = count()

    def enter(node: Key) -> tuple[Key, float, int, Iterator[Key]]:
        low[node] = next(numbers)
        unfinished.append(node)
        return node, low[node], len(unfinished) - 1, iter(below(node))

    for root in roots:
        path = [] if root in low else [enter(root)]
        while path:
            node, number, place, children = path[-1]
            for child in children:
                if child not in low:
                    path.append(enter(child))
                    break
                if low[child] < math.inf:
                    low[node] = min(low[node], low[child])
                    looped.add(node)
            else:
                path.pop()
                if low[node] == number:
                    members = unfinished[place:]
                    del unfinished[place:]
                    low.update(dict.fromkeys(members, math.inf))
                    yield members, len(members) > 1 or node in looped
                else:
                    low[path[-1][0]] = min(low[path[-1][0]], low[node])


def children_in(expansions: Expansions[Key]) -> Callable[[Key], Iterator[Key]]:
    """Return a function that gives the children of all of a node's expansions."""
    return lambda node: (child for _, children in expansions[node] for child in children)


def derivation_counts(expansions: Expansions[Key]) -> Iterator[tuple[Key, int | float]]:
    """Yield each node with its number of derivations, from the bottom up.

    Every node must have a derivation. A cycle makes a count infinite.
    """
    counts: dict[Key, int] = {}
    endless: set[Key] = set()
    for members, has_cycle in components(expansions, children_in(expansions)):
        ways = expansions[members[0]]
        if has_cycle or (endless and any(not endless.isdisjoint(below) for _, below in ways)):
            endless.update(members)
            yield from ((node, math.inf) for node in members)
            continue
        counts[members[0]] = sum(math.prod(counts[child] for child in below) for _, below in ways)
        if counts[members[0]].bit_length() > _MAX_BITS:
            raise SpanwiseError("the number of trees has over 4,000 digits, which is the limit")
        yield members[0], counts[members[0]]


def probability_of(log_probability: float) -> float | Decimal:
    """Undo a logarithm, for printing. A probability too small for a float becomes a Decimal."""
    fits_float = log_probability > _MIN_FLOAT_LOG
    return math.exp(log_probability) if fits_float else Decimal(log_probability).exp()


def log_totals(expansions: Expansions[Key]) -> dict[Key, float]:
    """Return the log of the sum over each node's derivations, given log weights.

    Every node must have a derivation.
    """
    totals: dict[Key, float] = {}
    for members, has_cycle in components(expansions, children_in(expansions)):
        if has_cycle:
            totals.update(_solve(members, expansions, totals))
        else:
            terms = [w + sum(totals[c] for c in children) for w, children in expansions[members[0]]]
            peak = max(terms)
            totals[members[0]] = peak + math.log(sum(math.exp(term - peak) for term in terms))
    return totals


def _solve(
    members: list[Key], expansions: Expansions[Key], totals: dict[Key, float]
) -> dict[Key, float]:
    """Find the log totals of one cyclic component, given the totals of those below it.

    Newton's method, started from 0, converges to the least solution. If the equations are linear it
    takes one step.
    """
    ids = {node: number for number, node in enumerate(members)}
    # Each expansion is (its node, its log weight with finished children, its other children).
    terms = [
        (
            ids[node],
            weight + sum(totals[child] for child in children if child not in ids),
            [ids[child] for child in children if child in ids],
        )
        for node in members
        for weight, children in expansions[node]
    ]
    scale = max(weight for _, weight, inner in terms if not inner)  # Prevents underflow.
    terms = [(row, math.exp(w + scale * (len(inner) - 1)), inner) for row, w, inner in terms]
    values = np.zeros(len(members))
    for _ in range(_NEWTON_STEPS):
        gap = -values
        slope = np.eye(len(members))
        for row, weight, inner in terms:
            gap[row] += weight * values[inner].prod()
            for place, column in enumerate(inner):
                slope[row, column] -= weight * values[inner[:place] + inner[place + 1 :]].prod()
        if (np.abs(gap) <= _SETTLED * values).all():
            return dict(zip(members, (np.log(values.clip(1e-300)) + scale).tolist(), strict=True))
        try:
            values = values + np.linalg.solve(slope, gap)
        except np.linalg.LinAlgError:
            break
        if not (values > -_SETTLED).all():
            break
    raise SpanwiseError(DIVERGENT)
