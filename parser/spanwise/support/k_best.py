"""Listing the derivations of a packed forest from the best down, one at a time.

The method is a lazy search, like that of Huang and Chiang (2005).

Each node of a forest has some expansions, ranked from the cheapest. A derivation is then a list of
ranks, one for each of its nodes in preorder, and the best derivation takes rank 0 everywhere.

A derivation's pivot is its last node with a rank above 0. Its successors each raise one rank by 1,
at the pivot or at a later node, and take rank 0 from there on. Every derivation is the successor of
exactly one other and costs at least as much, so a priority queue meets each once, in order.
"""

import heapq
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import Generic, NamedTuple, TypeVar

from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array

AnyNode = TypeVar("AnyNode")

_MAX_NODES = 1_000_000


class RankedDerivation(NamedTuple, Generic[AnyNode]):
    """One derivation, as the choice that it makes at each node."""

    extra_cost: float  # How much more it costs than the best derivation.
    nodes: list[AnyNode]  # In preorder.
    ranks: list[int]  # The rank of the expansion that each node takes.


def best_first(
    root: AnyNode,
    costs_of: Callable[[AnyNode], Sequence[float] | Array],
    children_of: Callable[[AnyNode, int], Sequence[AnyNode]],
) -> Iterator[RankedDerivation[AnyNode]]:
    """Yield every derivation of a forest, cheapest first. A forest with a cycle never runs out.

    Args:
        root: The forest's root, which must have a derivation.
        costs_of: Gives the costs of a node's expansions in ascending order. Each cost includes the
            best derivations of that expansion's children.
        children_of: Gives the children of a node's expansion with a given rank, from the left.
    """
    queue: list[tuple[float, int, list[int], int]] = []
    arrival = count()  # Derivations of equal cost leave the queue in the order that they came.
    extra_cost = 0.0
    first_ranks: list[int] = []  # The ranks up to and including the pivot.
    while True:
        nodes, ranks = _expand(root, first_ranks, children_of)
        yield RankedDerivation(extra_cost, nodes, ranks)
        pivot = max(len(first_ranks) - 1, 0)
        for position in range(pivot, len(nodes)):
            costs = costs_of(nodes[position])
            rank = ranks[position]
            if rank + 1 < len(costs):
                step = float(costs[rank + 1] - costs[rank])
                heapq.heappush(queue, (extra_cost + step, next(arrival), ranks, position))
        if not queue:
            return
        extra_cost, _, ranks, position = heapq.heappop(queue)
        first_ranks = [*ranks[:position], ranks[position] + 1]


def _expand(
    root: AnyNode, first_ranks: list[int], children_of: Callable[[AnyNode, int], Sequence[AnyNode]]
) -> tuple[list[AnyNode], list[int]]:
    """Build the derivation that begins with `first_ranks`, and takes rank 0 after them."""
    nodes: list[AnyNode] = []
    ranks = list(first_ranks)
    pending = [root]
    while pending:
        position = len(nodes)
        if position > _MAX_NODES:
            raise SpanwiseError(f"a tree passed the limit of {_MAX_NODES:,} nodes")
        if position == len(ranks):
            ranks.append(0)
        node = pending.pop()
        nodes.append(node)
        pending += reversed(children_of(node, ranks[position]))
    return nodes, ranks
