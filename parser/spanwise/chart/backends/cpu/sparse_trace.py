"""The pruned search of a batch, with each best tree recovered from the lists."""

from typing import Any

import numpy as np

from spanwise.chart.backends.cpu.jit import kernel
from spanwise.chart.backends.cpu.lanes import IMPOSSIBLE
from spanwise.chart.backends.cpu.sparse import (
    CoarsePass,
    SparseChart,
    SparsePlan,
    build,
    fill_sparse,
    find_item,
    release,
)
from spanwise.chart.backends.cpu.trace import put_node
from spanwise.chart.layout import Layout
from spanwise.support.arrays import Array


@kernel
def search(
    g: Layout,
    plan: SparsePlan,
    rule_score: Array,
    chain_score: Array,
    s: SparseChart,
    guide: CoarsePass,
    classes: Array,  # [lane, word + 2]
    tag_scores: Array,  # [lane, word, tag]
    lengths: Array,  # [lane]
    scores: Array,  # [lane], written
    nodes: Array,  # [lane, node, (chain, start, end)], written
) -> bool:
    """False if `s.items` is too small."""
    for lane, length in enumerate(lengths):
        tags = tag_scores[lane][:length]
        if not fill_sparse(plan, s, guide, lane, classes[lane], tags):
            return False
        scores[lane] = _score_of(s, g.root, 0, length)
        if scores[lane] > IMPOSSIBLE:
            _trace(g, plan, rule_score, chain_score, s, tags, nodes[lane])
    return True


@kernel
def _trace(
    g: Layout,
    plan: SparsePlan,
    rule_score: Array,
    chain_score: Array,
    s: SparseChart,
    tags: Array,
    nodes: Array,
) -> None:
    """Build each span of the tree again, and take the first step that gives its score."""
    put_node(nodes, 0, g.root, 0, len(tags))
    for node in range(2 * len(tags) - 1):
        top, start, end = nodes[node, 0], np.int64(nodes[node, 1]), np.int64(nodes[node, 2])
        pairs, built = build(plan, s, tags, start, end)
        best, chain = IMPOSSIBLE, g.chain_start[top]
        for other in range(g.chain_start[top], g.chain_start[top + 1]):
            if s.built.score[g.chain_bottom[other]] + chain_score[other] > best:
                best, chain = s.built.score[g.chain_bottom[other]] + chain_score[other], other
        nodes[node, 0] = chain
        if end - start > 1:
            bottom = g.chain_bottom[chain]
            rule = g.rule_start[bottom]
            while s.pairs.score[g.rule_pair[rule] + 1] + rule_score[rule] != s.built.score[bottom]:
                rule += 1
            pair, split = g.rule_pair[rule], start + 1
            left, right, goal = g.pair_left[pair], g.pair_right[pair], s.pairs.score[pair + 1]
            while _score_of(s, left, start, split) + _score_of(s, right, split, end) != goal:
                split += 1
            put_node(nodes, node + 1, left, start, split)
            put_node(nodes, node + 2 * (split - start), right, split, end)
        release(s.pairs, pairs)
        release(s.built, built)


@kernel
def _score_of(s: SparseChart, symbol: int, start: int, end: int) -> Any:
    item = find_item(s, symbol, start, end)
    return s.items[item].score if item >= 0 else IMPOSSIBLE
