"""The pruned search of a batch, with each best tree recovered from its sparse chart."""

from typing import Any

import numpy as np

from spanwise.chart.backends.cpu.backtrack import put_node
from spanwise.chart.backends.cpu.lanes import IMPOSSIBLE
from spanwise.chart.backends.cpu.sparse import (
    CoarsePass,
    SparseChart,
    SparsePlan,
    build_span,
    fill_sparse,
    find_item,
    release,
)
from spanwise.chart.layout import Layout
from spanwise.support.arrays import Array
from spanwise.support.jit import inner_kernel, kernel


@kernel
def search(
    layout: Layout,
    plan: SparsePlan,
    rule_score: Array,
    chain_score: Array,
    sparse: SparseChart,
    coarse: CoarsePass,
    classes: Array,  # [lane, word + 2]
    tag_scores: Array,  # [lane, word, tag]
    lengths: Array,  # [lane]
    scores: Array,  # [lane], written
    nodes: Array,  # [lane, node, (chain, start, end)], written
) -> bool:
    """Find each sentence's best derivation. Return False if `sparse.items` is too small."""
    for lane, length in enumerate(lengths):
        tags = tag_scores[lane][:length]
        if not fill_sparse(plan, sparse, coarse, lane, classes[lane], tags):
            return False
        scores[lane] = _score_of(sparse, layout.root, 0, length)
        if scores[lane] > IMPOSSIBLE:
            _backtrack(layout, plan, rule_score, chain_score, sparse, tags, nodes[lane])
    return True


@inner_kernel
def _backtrack(
    layout: Layout,
    plan: SparsePlan,
    rule_score: Array,
    chain_score: Array,
    sparse: SparseChart,
    tags: Array,
    nodes: Array,
) -> None:
    """Build each span of the tree again, and take the first step that gives its score."""
    put_node(nodes, 0, layout.root, 0, len(tags))
    for node in range(2 * len(tags) - 1):
        top = nodes[node, 0]
        start = np.int64(nodes[node, 1])
        end = np.int64(nodes[node, 2])
        pairs, built = build_span(plan, sparse, tags, start, end)
        best = IMPOSSIBLE
        chain = layout.chain_start[top]
        for other in range(layout.chain_start[top], layout.chain_start[top + 1]):
            if sparse.built.score[layout.chain_bottom[other]] + chain_score[other] > best:
                best = sparse.built.score[layout.chain_bottom[other]] + chain_score[other]
                chain = other
        nodes[node, 0] = chain
        if end - start > 1:
            bottom = layout.chain_bottom[chain]
            rule = layout.rule_start[bottom]
            while (
                sparse.pairs.score[layout.rule_pair[rule] + 1] + rule_score[rule]
                != sparse.built.score[bottom]
            ):
                rule += 1
            pair = layout.rule_pair[rule]
            split = start + 1
            left = layout.pair_left[pair]
            right = layout.pair_right[pair]
            goal = sparse.pairs.score[pair + 1]
            while (
                _score_of(sparse, left, start, split) + _score_of(sparse, right, split, end) != goal
            ):
                split += 1
            put_node(nodes, node + 1, left, start, split)
            put_node(nodes, node + 2 * (split - start), right, split, end)
        release(sparse.pairs, pairs)
        release(sparse.built, built)


@inner_kernel
def _score_of(sparse: SparseChart, symbol: int, start: int, end: int) -> Any:
    item = find_item(sparse, symbol, start, end)
    return sparse.items[item].score if item >= 0 else IMPOSSIBLE
