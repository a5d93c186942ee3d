"""Listing a forest's trees one at a time, cheapest first."""

from collections.abc import Callable, Iterator
from functools import cache

from spanwise.support.k_best import best_first
from spanwise.trees.tree import Scored, Tree
from spanwise.written.forests.packed import Expansion, ForestNode, PackedForest
from spanwise.written.rules.equations import least_costs

_NODE_COST = 1e-9  # This makes every cycle cost something, so that each tree's turn comes.


def cheapest_first(
    packed: PackedForest,
    cost: Callable[[ForestNode, Expansion], float],
    least_cost: Callable[[ForestNode], float] | None = None,
) -> Iterator[Scored]:
    """Yield every tree of a forest with its log weight, in order of cost.

    Args:
        packed: The forest.
        cost: Gives the cost of one expansion, without its children. It is never negative.
        least_cost: Gives the cost of a node's cheapest tree. Without it, the whole forest must be
            walked before the first tree.
    """
    if not packed.has_parse():
        return
    if least_cost is None:
        costs = {
            node: [(cost(node, expansion) + _NODE_COST, expansion[1]) for expansion in expansions]
            for node, expansions in packed.whole().items()
        }
        least_cost = least_costs(costs).__getitem__

    @cache
    def ranked(node: ForestNode) -> tuple[list[float], list[Expansion]]:
        """Return a node's expansions from the cheapest, after their costs with children."""
        expansions = packed.expansions(node)
        totals = [cost(node, each) + sum(map(least_cost, each[1])) for each in expansions]
        order = sorted(range(len(totals)), key=totals.__getitem__)
        return [totals[index] for index in order], [expansions[index] for index in order]

    def costs_of(node: ForestNode) -> list[float]:
        return ranked(node)[0]

    def expansion_of(node: ForestNode, rank: int) -> Expansion:
        return ranked(node)[1][rank]

    def children_of(node: ForestNode, rank: int) -> tuple[ForestNode, ...]:
        return expansion_of(node, rank)[1]

    for _, nodes, ranks in best_first(packed.root, costs_of, children_of):
        taken = list(map(expansion_of, nodes, ranks))
        yield Scored(_build_tree(packed, nodes, taken), sum(weight for weight, _ in taken))


def _build_tree(packed: PackedForest, preorder: list[ForestNode], taken: list[Expansion]) -> Tree:
    # Each finished node adds itself to its parent's children, or if it is hidden, its own children.
    finished: list[list[Tree | str]] = []
    for node, (_, children) in zip(reversed(preorder), reversed(taken), strict=True):
        below = [part for _ in children for part in finished.pop()]
        name = packed.name(node)
        if name is not None:
            below = [name.text if name.kind == "word" else Tree(name.text, below)]
        finished.append(below)
    root = finished[0][0]
    assert isinstance(root, Tree)
    return root
