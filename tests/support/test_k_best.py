import random
from itertools import islice, product

import pytest

from spanwise.support.k_best import best_first


def random_forest(seed):
    """Map each node to its (own cost, children) expansions. A child has a lower number."""
    rng = random.Random(seed)
    return {
        node: [
            (rng.randint(0, 3), tuple(rng.choices(range(node), k=rng.randint(0, 2) if node else 0)))
            for _ in range(rng.randint(1, 3))
        ]
        for node in range(4)
    }


def all_costs(forest, node):
    return [
        own + sum(below)
        for own, children in forest[node]
        for below in product(*(all_costs(forest, child) for child in children))
    ]


@pytest.mark.parametrize("seed", range(20))
def test_every_derivation_comes_once_and_in_order(seed):
    forest = random_forest(seed)

    def with_children(expansion):
        return expansion[0] + sum(min(all_costs(forest, child)) for child in expansion[1])

    ranked = {node: sorted(own, key=with_children) for node, own in forest.items()}
    costs = {node: list(map(with_children, own)) for node, own in ranked.items()}
    found = list(best_first(3, costs.__getitem__, lambda node, rank: ranked[node][rank][1]))
    totals = [
        sum(ranked[node][rank][0] for node, rank in zip(nodes, ranks, strict=True))
        for _, nodes, ranks in found
    ]
    assert totals == sorted(all_costs(forest, 3))
    assert [derivation.extra_cost for derivation in found] == [t - totals[0] for t in totals]
    assert len({tuple(derivation.ranks) for derivation in found}) == len(found)


def test_a_cycle_gives_ever_longer_derivations():
    found = best_first("a", lambda _: [0, 1], lambda _, rank: ["a"] * rank)
    assert [len(derivation.nodes) for derivation in islice(found, 4)] == [1, 2, 3, 4]
