"""The k best derivations among the lists of a pruned search, by the method of `Forest`.

Between two symbols of one span only the best unary chain is used.
"""

import heapq
from typing import Any

import numpy as np

from spanwise.chart.backends.cpu.jit import allocating_kernel, float64, int64
from spanwise.chart.backends.cpu.sparse import SparseChart, SparsePlan, find_item
from spanwise.chart.backends.cpu.trace import put_node
from spanwise.chart.layout import Layout
from spanwise.support.arrays import Array


@allocating_kernel
def list_best(
    g: Layout,
    plan: SparsePlan,
    chain_score: Array,
    s: SparseChart,
    tags: Array,  # [word, tag]
    scores: Array,  # [derivation], written for as many as there are
    nodes: Array,  # [derivation, node, (chain, start, end)], written
) -> None:
    root, spans = find_item(s, g.root, 0, len(tags)), 2 * len(tags) - 1
    if root < 0:
        return
    # An edge is (-score, chain, split, left item, right item). Each item's are sorted when needed.
    edges, runs, chain_to = [(0.0, 0, 0, 0, 0)], {-1: (0, 0)}, np.full(g.symbols, -1)
    ranks = np.zeros((len(scores), spans), np.int64)
    queue = [(0.0, 0, -1)]  # (loss, the derivation that it departs from, where)
    for number in range(len(scores)):
        if not queue:
            return
        loss, source, departure = heapq.heappop(queue)
        scores[number], tree, rank = s.items[root].score - loss, nodes[number], ranks[number]
        if departure >= 0:
            rank[: departure + 1] = ranks[source, : departure + 1]
            rank[departure] += 1
        put_node(tree, 0, root, 0, len(tags))
        for node in range(spans):
            item, start = int64(tree[node, 0]), int64(tree[node, 1])
            end = int64(tree[node, 2])
            if item not in runs:
                found = _edges(g, plan, chain_score, s, tags, chain_to, item, start, end)
                found.sort()
                runs[item] = len(edges), min(len(found), len(scores))
                edges.extend(found[: len(scores)])
            first, count = runs[item]
            cost, tree[node, 0], split, left, right = edges[first + rank[node]]
            if end - start > 1:
                put_node(tree, node + 1, left, start, split)
                put_node(tree, node + 2 * (split - start), right, split, end)
            if node >= departure and rank[node] + 1 < count:
                step = edges[first + rank[node] + 1][0] - cost
                heapq.heappush(queue, (loss + step, int64(number), int64(node)))


@allocating_kernel
def _edges(
    g: Layout,
    plan: SparsePlan,
    chain_score: Array,
    s: SparseChart,
    tags: Array,
    chain_to: Array,  # [bottom] all -1 between calls
    item: int,
    start: int,
    end: int,
) -> Any:
    found, items = [(0.0, 0, 0, 0, 0)][:0], s.items
    chains = range(g.chain_start[items[item].symbol], g.chain_start[items[item].symbol + 1])
    for chain in chains:
        bottom = g.chain_bottom[chain]
        chain_to[bottom] = chain if chain_score[chain] > -np.inf else -1
        if end - start == 1 and bottom < g.tags:
            score = tags[start, bottom] + chain_score[chain]
            if score > -np.inf:
                found.append((-float64(score), int64(chain), 0, 0, 0))
    for split in range(start + 1, end):
        for left in range(int64(s.cells[start, split, 0]), int64(s.cells[start, split, 2])):
            for right in range(int64(s.cells[split, end, 0]), int64(s.cells[split, end, 1])):
                pair = plan.pair_of[items[left].as_left + items[right].as_right]
                for rule in range(plan.rule_start[pair], plan.rule_start[pair + 1]):
                    chain = chain_to[plan.rules[rule].target]
                    if chain >= 0:
                        score = items[left].score + items[right].score + plan.rules[rule].score
                        cost = -float64(score + chain_score[chain])
                        found.append((cost, int64(chain), split, int64(left), int64(right)))
    for chain in chains:
        chain_to[g.chain_bottom[chain]] = -1
    return found
