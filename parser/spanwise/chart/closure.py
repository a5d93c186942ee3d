"""The closure of the unary rules, which is computed once for each grammar.

A unary chain is a sequence of unary rules on one span, from a top symbol down to a bottom symbol.
With a score for every (top, bottom), the chart applies any number of unary rules in one step.
The summed closure is that of Stolcke (1995).
"""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from spanwise.chart.layout import Layout
from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array

Weight = TypeVar("Weight")
# A chain as (cost, length, the symbols below its top). Comparing these also breaks ties.
_Path = tuple[float, int, tuple[int, ...]]
DIVERGENT = "a cycle of unary rules has a probability of 1 or more, so the sum diverges"


class BestChains(NamedTuple):
    """The best chain for each (top, bottom) of the layout."""

    score: Array  # [chain]
    path_start: Array  # [chain + 1]
    path: Array  # each chain's symbols, from its top to its bottom


def best_chains(layout: Layout, unary: Array, scores: Array) -> BestChains:
    """Find the best chain between each pair of symbols, for Viterbi parsing.

    Of chains with equal scores the shortest wins, and then the one through the lowest-numbered
    symbols.
    """
    empty: _Path = (0.0, 0, ())

    def join(upper: _Path, lower: _Path) -> _Path:
        return upper[0] + lower[0], upper[1] + lower[1], upper[2] + lower[2]

    def repeat(loop: _Path) -> _Path:
        if loop[0] < 0:
            raise SpanwiseError("a cycle of unary rules has a score above 0, so no tree is best")
        return empty

    edges: list[tuple[int, int, _Path]] = [
        (parent, child, (-score, 1, (child,)))
        for (parent, child), score in zip(unary.tolist(), scores.tolist(), strict=True)
        if score > -math.inf
    ]
    closed = _close(edges, min, join, repeat)
    costs = []
    starts = [0]
    paths = []
    for top, bottom in zip(layout.chain_top.tolist(), layout.chain_bottom.tolist(), strict=True):
        cost, _, path = empty if top == bottom else closed[top].get(bottom, (math.inf, 0, ()))
        costs.append(cost)
        paths += [top, *path]
        starts.append(len(paths))
    return BestChains(0 - np.array(costs, np.float32), np.array(starts), np.array(paths))


def summed_chains(layout: Layout, unary: Array, scores: Array) -> Array:
    """Return [chain], the log of the sum over every path from top to bottom, with cycles."""

    def add(first: float, second: float) -> float:
        return max(first, second) + math.log1p(math.exp(-abs(first - second)))

    def repeat(loop: float) -> float:
        if loop >= 0:
            raise SpanwiseError(DIVERGENT)
        return -math.log(-math.expm1(loop))

    edges = [
        (parent, child, score)
        for (parent, child), score in zip(unary.tolist(), scores.tolist(), strict=True)
        if score > -math.inf
    ]
    closed = _close(edges, add, lambda a, b: a + b, repeat)
    totals = np.array(
        [
            closed[top].get(bottom, -math.inf)
            for top, bottom in np.stack([layout.chain_top, layout.chain_bottom], 1).tolist()
        ]
    )
    empty = layout.chain_start[:-1]
    totals[empty] = np.logaddexp(totals[empty], 0.0)
    return totals.astype(np.float32)


def _close(
    edges: list[tuple[int, int, Weight]],
    plus: Callable[[Weight, Weight], Weight],
    times: Callable[[Weight, Weight], Weight],
    repeat: Callable[[Weight], Weight],
) -> dict[int, dict[int, Weight]]:
    """Total the paths of one or more edges between all nodes, by Kleene's algorithm.

    Args:
        edges: The (top, bottom, weight) of each edge.
        plus: Combines two alternative paths.
        times: Joins two paths end to end.
        repeat: Gives the total of going round a loop any number of times, including none.

    Returns:
        The total weight, by top and then by bottom.
    """
    down: dict[int, dict[int, Weight]] = defaultdict(dict)
    up: dict[int, set[int]] = defaultdict(set)

    def add(top: int, bottom: int, weight: Weight) -> None:
        known = down[top].get(bottom)
        down[top][bottom] = weight if known is None else plus(known, weight)
        up[bottom].add(top)

    for edge in edges:
        add(*edge)
    for middle in sorted(up.keys() & down.keys()):
        onward = list(down[middle].items())
        if middle in down[middle]:
            loops = repeat(down[middle][middle])
            onward = [(bottom, times(loops, weight)) for bottom, weight in onward]
        for top, first in [(top, down[top][middle]) for top in sorted(up[middle])]:
            for bottom, rest in onward:
                add(top, bottom, times(first, rest))
    return down
