"""The pruned search of a batch, with each best tree recovered from its sparse chart."""

import numpy as np

from spanwise.chart.backends.cpu.backtrack import put_node
from spanwise.chart.backends.cpu.pair_table import holds_pair, pair_at
from spanwise.chart.backends.cpu.sparse import (
    CoarsePass,
    SparseChart,
    SparsePlan,
    fill_sparse,
    find_item,
)
from spanwise.chart.layout import Layout
from spanwise.support.arrays import Array
from spanwise.support.jit.kernels import do_not_unroll, inlined_kernel, inner_kernel, int64, kernel
from spanwise.support.jit.lanes import IMPOSSIBLE


@kernel
def search(
    layout: Layout,
    plan: SparsePlan,
    chain_score: Array,
    sparse: SparseChart,
    coarse: CoarsePass,
    classes: Array,  # [lane, word + 2]
    tag_scores: Array,  # [lane, word, tag]
    lengths: Array,  # [lane]
    scores: Array,  # [lane], written where there is a parse
    nodes: Array,  # [lane, node, (chain, start, end)], written
) -> bool:
    """Find each sentence's best derivation. Return False if the chart runs out of room."""
    prunes_bottoms = not len(coarse.span_scores)
    for lane, length in enumerate(lengths):
        if scores[lane] > IMPOSSIBLE:  # It was done before an earlier chart ran out of room.
            continue
        tags = tag_scores[lane][:length]
        if not fill_sparse(plan, sparse, coarse, lane, classes[lane], tags, prunes_bottoms):
            return False
        root = find_item(sparse, layout.root, 0, length)
        if root >= 0:
            scores[lane] = sparse.items[root].score
            _backtrack(layout, plan, chain_score, sparse, tags, prunes_bottoms, nodes[lane])
    return True


@inner_kernel
def _backtrack(
    layout: Layout,
    plan: SparsePlan,
    chain_score: Array,
    sparse: SparseChart,
    tags: Array,
    prunes_bottoms: bool,
    nodes: Array,
) -> None:
    """Find how each item of the tree was built, from the root down."""
    items, chain_to = sparse.items, sparse.chain_to
    put_node(nodes, 0, find_item(sparse, layout.root, 0, len(tags)), 0, len(tags))
    for node in range(2 * len(tags) - 1):
        top = items[nodes[node, 0]].symbol
        # A way to build it that scores more than the item has had its bottom pruned.
        most = items[nodes[node, 0]].score if prunes_bottoms else -IMPOSSIBLE
        start, end = np.int64(nodes[node, 1]), np.int64(nodes[node, 2])
        chains = range(layout.chain_start[top], layout.chain_start[top + 1])
        if end - start == 1:
            best = IMPOSSIBLE
            for chain in chains:
                bottom = layout.chain_bottom[chain]
                if bottom < layout.tags and best < tags[start, bottom] + chain_score[chain] <= most:
                    best = tags[start, bottom] + chain_score[chain]
                    nodes[node, 0] = chain
            continue
        for chain in chains:
            chain_to[layout.chain_bottom[chain]] = chain
        nodes[node, 0], split, left, right = _best_children(
            plan, chain_score, sparse, start, end, most
        )
        put_node(nodes, node + 1, left, start, split)
        put_node(nodes, node + 2 * (split - start), right, split, end)
        for chain in chains:
            chain_to[layout.chain_bottom[chain]] = -1


@inlined_kernel
def _best_children(
    plan: SparsePlan, chain_score: Array, sparse: SparseChart, start: int, end: int, most: float
) -> tuple[int, int, int, int]:
    """Return the chain, the split and the two items that best build the top of `chain_to`."""
    items, cells, pairs = sparse.items, sparse.cells, sparse.pairs
    best = 0, 0, 0, 0
    best_rank = IMPOSSIBLE, 0, IMPOSSIBLE, 0, IMPOSSIBLE
    for split in range(start + 1, end):
        lefts = range(np.uint64(cells[start, split, 0]), np.uint64(cells[start, split, 2]))
        rights = range(np.uint64(cells[split, end, 0]), np.uint64(cells[split, end, 1]))
        # Few neighbours are a pair, so those are first listed without a branch.
        count = np.uint64(0)
        for right in rights:
            for left in lefts:
                do_not_unroll()
                pairs[count, 0], pairs[count, 1] = left, right
                count += holds_pair(plan.pair_table, items[left].as_left + items[right].as_right)
        for index in range(count):
            left_item, right_item = items[pairs[index, 0]], items[pairs[index, 1]]
            pair = pair_at(plan.pair_table, left_item.as_left + right_item.as_right)
            children = left_item.score + right_item.score
            for step in range(plan.rule_start[pair], plan.rule_start[pair + 1]):
                do_not_unroll()
                chain = int64(sparse.chain_to[plan.rules[step].target])
                if chain >= 0:
                    built = children + plan.rules[step].score
                    # This breaks ties as `Backend` says: by chain, by rule, and then by split.
                    rule = int64(plan.rule_of_step[step])
                    rank = built + chain_score[chain], -chain, built, -rule, children
                    if rank > best_rank and rank[0] <= most:
                        best = chain, split, int64(pairs[index, 0]), int64(pairs[index, 1])
                        best_rank = rank
    return best
