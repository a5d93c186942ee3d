"""The k best derivations in a sparse chart.

This is the algorithm of `support/k_best.py`, written again because Numba cannot call Python
callbacks. Between two symbols on one span, it uses only the best unary chain.
"""

import heapq
from typing import Any

import numpy as np

from spanwise.chart.backends.cpu.backtrack import put_node
from spanwise.chart.backends.cpu.pair_table import holds_pair, pair_at
from spanwise.chart.backends.cpu.sparse import SparseChart, SparsePlan, find_item
from spanwise.chart.layout import Layout
from spanwise.support.arrays import Array
from spanwise.support.jit.kernels import allocating_kernel, float64, int64


@allocating_kernel
def list_k_best(
    layout: Layout,
    plan: SparsePlan,
    chain_score: Array,
    sparse: SparseChart,
    tags: Array,  # [word, tag]
    scores: Array,  # [derivation], written for as many as there are
    nodes: Array,  # [derivation, node, (chain, start, end)], written
) -> None:
    """Write the best derivations of a filled sparse chart to `scores` and `nodes`."""
    root = find_item(sparse, layout.root, 0, len(tags))
    spans = 2 * len(tags) - 1
    if root < 0:
        return
    # These two start with a dummy entry, from which Numba infers their types.
    expansions = [(0.0, 0, 0, 0, 0)]  # (-score, chain, split, left item, right item)
    runs = {-1: (0, 0)}  # For each item reached, where its sorted expansions start and how many.
    ranks = np.zeros((len(scores), spans), np.int64)
    queue = [(0.0, 0, -1)]  # (extra cost, the derivation that it succeeds, its pivot)
    for number in range(len(scores)):
        if not queue:
            return
        extra_cost, source, pivot = heapq.heappop(queue)
        scores[number] = sparse.items[root].score - extra_cost
        tree, rank = nodes[number], ranks[number]
        if pivot >= 0:
            rank[: pivot + 1] = ranks[source, : pivot + 1]
            rank[pivot] += 1
        put_node(tree, 0, root, 0, len(tags))
        for node in range(spans):
            item, start = int64(tree[node, 0]), int64(tree[node, 1])
            end = int64(tree[node, 2])
            if item not in runs:
                found = _expansions(layout, plan, chain_score, sparse, tags, item, start, end)
                found.sort()
                runs[item] = len(expansions), min(len(found), len(scores))
                expansions.extend(found[: len(scores)])
            first, count = runs[item]
            cost, tree[node, 0], split, left, right = expansions[first + rank[node]]
            if end - start > 1:
                put_node(tree, node + 1, left, start, split)
                put_node(tree, node + 2 * (split - start), right, split, end)
            if node >= pivot and rank[node] + 1 < count:
                step = expansions[first + rank[node] + 1][0] - cost
                heapq.heappush(queue, (extra_cost + step, int64(number), int64(node)))


@allocating_kernel
def _expansions(
    layout: Layout,
    plan: SparsePlan,
    chain_score: Array,
    sparse: SparseChart,
    tags: Array,
    item: int,
    start: int,
    end: int,
) -> Any:
    """List every way to build one item, in no particular order."""
    found = [(0.0, 0, 0, 0, 0)][:0]  # An empty list whose type Numba can infer.
    items, chain_to = sparse.items, sparse.chain_to
    chains = range(
        layout.chain_start[items[item].symbol], layout.chain_start[items[item].symbol + 1]
    )
    for chain in chains:
        bottom = layout.chain_bottom[chain]
        chain_to[bottom] = chain if chain_score[chain] > -np.inf else -1
        if end - start == 1 and bottom < layout.tags:
            score = tags[start, bottom] + chain_score[chain]
            if score > -np.inf:
                found.append((-float64(score), int64(chain), 0, 0, 0))
    for split in range(start + 1, end):
        for left in range(
            int64(sparse.cells[start, split, 0]), int64(sparse.cells[start, split, 2])
        ):
            for right in range(
                int64(sparse.cells[split, end, 0]), int64(sparse.cells[split, end, 1])
            ):
                place = items[left].as_left + items[right].as_right
                if not holds_pair(plan.pair_table, place):
                    continue
                pair = pair_at(plan.pair_table, place)
                for rule in range(plan.rule_start[pair], plan.rule_start[pair + 1]):
                    chain = chain_to[plan.rules[rule].target]
                    if chain >= 0:
                        score = items[left].score + items[right].score + plan.rules[rule].score
                        cost = -float64(score + chain_score[chain])
                        found.append((cost, int64(chain), split, int64(left), int64(right)))
    for chain in chains:
        chain_to[layout.chain_bottom[chain]] = -1
    return found
