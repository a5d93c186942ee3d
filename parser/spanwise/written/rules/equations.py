"""Least costs and total weights in a graph of alternatives, which may have cycles.

Each node has ways to be made, and each way a value of its own and some child nodes.
"""

import heapq
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import count
from typing import TypeVar

import numpy as np

from spanwise.errors import SpanwiseError

Key = TypeVar("Key", bound=Hashable)
Expansions = Mapping[Key, Sequence[tuple[float, tuple[Key, ...]]]]

DIVERGENT = "a cycle of rules has a probability of 1 or more, so the sum diverges"
_NEWTON_STEPS, _SETTLED = 200, 1e-14


def least_costs(ways: Expansions[Key]) -> dict[Key, float]:
    """Knuth's form of Dijkstra's algorithm, for costs of 0 or more.

    A node that cannot be made is left out.
    """
    users: dict[Key, list[int]] = {}
    parents, totals, missing, queue = list[Key](), [], [], []
    for node, own in ways.items():
        for cost, children in own:
            for child in children:
                users.setdefault(child, []).append(len(parents))
            if not children:
                queue.append((cost, len(parents)))
            parents.append(node)
            totals.append(cost)
            missing.append(len(children))
    heapq.heapify(queue)
    costs: dict[Key, float] = {}
    while queue:
        cost, way = heapq.heappop(queue)
        if parents[way] not in costs:
            costs[parents[way]] = cost
            for user in users.get(parents[way], ()):
                totals[user] += cost
                missing[user] -= 1
                if not missing[user] and parents[user] not in costs:
                    heapq.heappush(queue, (totals[user], user))
    return costs


def components(
    roots: Iterable[Key], below: Callable[[Key], Iterable[Key]]
) -> Iterator[tuple[list[Key], bool]]:
    """Tarjan's strongly connected components, children first, and whether each has a cycle."""
    low: dict[Key, float] = {}
    unfinished: list[Key] = []
    looped, numbers = set[Key](), count()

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
                    members, unfinished[place:] = unfinished[place:], []
                    low.update(dict.fromkeys(members, math.inf))
                    yield members, len(members) > 1 or node in looped
                else:
                    low[path[-1][0]] = min(low[path[-1][0]], low[node])


def children_in(ways: Expansions[Key]) -> Callable[[Key], Iterator[Key]]:
    return lambda node: (child for _, children in ways[node] for child in children)


def log_totals(ways: Expansions[Key]) -> dict[Key, float]:
    """The log of the sum over all derivations, from log weights. Every node must have one."""
    totals: dict[Key, float] = {}
    for members, has_cycle in components(ways, children_in(ways)):
        if has_cycle:
            totals.update(_solve(members, ways, totals))
        else:
            terms = [w + sum(totals[c] for c in children) for w, children in ways[members[0]]]
            peak = max(terms)
            totals[members[0]] = peak + math.log(sum(math.exp(term - peak) for term in terms))
    return totals


def _solve(members: list[Key], ways: Expansions[Key], totals: dict[Key, float]) -> dict[Key, float]:
    """Newton's method from 0 finds the least solution; a linear system takes it one step."""
    ids = {node: number for number, node in enumerate(members)}
    terms = [
        (
            ids[node],
            weight + sum(totals[child] for child in children if child not in ids),
            [ids[child] for child in children if child in ids],
        )
        for node in members
        for weight, children in ways[node]
    ]
    scale = max(weight for _, weight, inner in terms if not inner)  # Against underflow.
    terms = [(row, math.exp(w + scale * (len(inner) - 1)), inner) for row, w, inner in terms]
    values = np.zeros(len(members))
    for _ in range(_NEWTON_STEPS):
        gap, slope = -values, np.eye(len(members))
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
