"""A forest's trees one at a time, cheapest first."""

import heapq
from collections.abc import Callable, Iterator
from functools import cache
from itertools import count

from spanwise.errors import SpanwiseError
from spanwise.trees.tree import Tree
from spanwise.written.forests.packed import Expansion, ForestNode, PackedForest
from spanwise.written.rules.equations import least_costs

Cost = Callable[[ForestNode, Expansion], float]  # 0 or more.

_NODE_COST = 1e-9  # Makes every cycle cost something, so that each tree's turn comes.
_MOST_NODES = 1_000_000


def cheapest_first(
    packed: PackedForest, cost: Cost, least: Callable[[ForestNode], float] | None = None
) -> Iterator[tuple[Tree, float]]:
    """Each tree with its log weight. `least` gives a node's lowest cost, if that is known.

    A tree is the rank of the way that each node takes, in preorder. It queues the trees that take
    the next way at its last departure from the best, or at any later node.
    """
    if not packed.has_parse():
        return
    if least is None:
        costs = {
            node: [(cost(node, way) + _NODE_COST, way[1]) for way in ways]
            for node, ways in packed.whole().items()
        }
        least = least_costs(costs).__getitem__

    @cache
    def ranked(node: ForestNode) -> list[tuple[float, Expansion]]:
        totals = [(cost(node, w) + sum(map(least, w[1])), w) for w in packed.ways(node)]
        return sorted(totals, key=lambda entry: entry[0])

    queue, numbers = [(0.0, 0, list[int](), -1)], count(1)
    while queue:
        loss, _, ranks, departure = heapq.heappop(queue)
        ranks = [*ranks[:departure], ranks[departure] + 1] if ranks else []
        taken, pending = list[tuple[ForestNode, Expansion]](), [packed.root]
        while pending:
            node, place = pending.pop(), len(taken)
            if place > _MOST_NODES:
                raise SpanwiseError(f"a tree passed the limit of {_MOST_NODES:,} nodes")
            if place > departure:
                ranks.append(0)
            options, rank = ranked(node), ranks[place]
            taken.append((node, options[rank][1]))
            pending += options[rank][1][1][::-1]
            if place >= departure and rank + 1 < len(options):
                step = options[rank + 1][0] - options[rank][0]
                heapq.heappush(queue, (loss + step, next(numbers), ranks, place))
        yield _tree(packed, taken), sum(way[0] for _, way in taken)


def _tree(packed: PackedForest, preorder: list[tuple[ForestNode, Expansion]]) -> Tree:
    built: list[list[Tree | str]] = []  # What each finished node adds to its parent's children.
    for node, (_, children) in reversed(preorder):
        below, name = [part for _ in children for part in built.pop()], packed.name(node)
        if name is not None:
            below = [name.text if name.kind == "word" else Tree(name.text, below)]
        built.append(below)
    assert isinstance(built[0][0], Tree)
    return built[0][0]
