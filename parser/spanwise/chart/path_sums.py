"""Exact sums over all the paths of a sparse graph, which may have cycles.

The matrix of those sums is (I - M)^-1, which is dense. So it is kept as the steps of a Gaussian
elimination, in the order of Markowitz (1957), which are few.
"""

import heapq
from collections import defaultdict

import numpy as np

from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array

DIVERGENT = "a cycle of rules has a probability of 1 or more, so the sum diverges"


class PathSums:
    """The paths of a graph, given each edge's source, target and weight.

    The weights are floats, or `Decimal`s in an array of objects.
    """

    def __init__(self, sources: Array, targets: Array, weights: Array) -> None:
        onward: dict[int, dict[int, float]] = defaultdict(dict)
        before: dict[int, set[int]] = defaultdict(set)
        for source, target, weight in zip(
            sources.tolist(), targets.tolist(), weights.tolist(), strict=True
        ):
            onward[source][target] = onward[source].get(target, 0) + weight
            before[target].add(source)

        def cost(node: int) -> int:
            return len(before[node]) * len(onward[node])

        queue = sorted((cost(node), node) for node in {*onward, *before})
        forward: list[tuple[int, int, float]] = []
        backward: list[tuple[int, int, float]] = []
        while queue:
            listed, node = heapq.heappop(queue)
            if cost(node) > listed:
                heapq.heappush(queue, (cost(node), node))
                continue
            exits = onward.pop(node)
            loop = exits.pop(node, 0)
            if loop >= 1:
                raise SpanwiseError(DIVERGENT)
            if loop:
                forward.append((node, node, loop / (1 - loop)))
            forward += [(node, target, weight) for target, weight in exits.items()]
            entries = before.pop(node) - {node}
            for source in entries:  # Its paths through the node become edges.
                edges = onward[source]
                entering = edges.pop(node) / (1 - loop)
                backward.append((source, node, entering))
                for target, weight in exits.items():
                    edges[target] = edges.get(target, 0) + entering * weight
            for target in exits:
                before[target].discard(node)
                before[target] |= entries
        steps = np.array(
            forward + backward[::-1], object if weights.dtype == object else float
        ).reshape(-1, 3)
        self._steps, self._weights = steps[:, :2].astype(np.int32), steps[:, 2].copy()

    def spread(self, values: Array) -> None:
        """In [node, column], add to each node what reaches it along every path."""
        from spanwise.chart.backends.cpu.prefix_kernels import run_steps

        if values.dtype != object:
            run_steps(self._steps, self._weights, values)
            return
        for (source, target), weight in zip(self._steps.tolist(), self._weights, strict=True):
            values[target] += weight * values[source]
