"""Unary chains, closed once for each grammar by eliminating one symbol at a time."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from spanwise.chart.layout import Layout
from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array

Weight = TypeVar("Weight")
# (cost, length, the symbols below the top), so that min() states the tie rule.
Path = tuple[float, int, tuple[int, ...]]
DIVERGENT = "a cycle of unary rules has a probability of 1 or more, so the sum diverges"


class BestChains(NamedTuple):
    """The best chain for each (top, bottom) of the layout."""

    score: Array  # [chain]
    path_start: Array  # [chain + 1]
    path: Array  # each chain's symbols, from its top to its bottom


def best_chains(layout: Layout, unary: Array, scores: Array) -> BestChains:
    """Of equal chains the shortest wins, and then the one through the lowest symbols."""
    empty: Path = (0.0, 0, ())

    def repeat(loop: Path) -> Path:
        if loop[0] < 0:
            raise SpanwiseError("a cycle of unary rules has a score above 0, so no tree is best")
        return empty

    edges: list[tuple[int, int, Path]] = [
        (parent, child, (-score, 1, (child,)))
        for (parent, child), score in zip(unary.tolist(), scores.tolist(), strict=True)
        if score > -math.inf
    ]
    closed = _close(edges, min, lambda a, b: (a[0] + b[0], a[1] + b[1], a[2] + b[2]), repeat)
    costs, starts, paths = [], [0], []
    for top, bottom in zip(layout.chain_top.tolist(), layout.chain_bottom.tolist(), strict=True):
        cost, _, path = empty if top == bottom else closed[top].get(bottom, (math.inf, 0, ()))
        costs.append(cost)
        paths += [top, *path]
        starts.append(len(paths))
    return BestChains(0 - np.array(costs, np.float32), np.array(starts), np.array(paths))


def summed_chains(layout: Layout, unary: Array, scores: Array) -> Array:
    """[chain] the log of the sum over every path from top to bottom, cycles included."""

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
    """[top][bottom] the total over paths of one or more edges (Kleene's algorithm, sparse)."""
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
