"""The best tree, recovered top-down from a Viterbi chart."""

import numpy as np

from spanwise.chart.backends.cpu.jit import kernel
from spanwise.chart.backends.cpu.lanes import IMPOSSIBLE
from spanwise.chart.layout import Layout
from spanwise.support.arrays import Array


@kernel
def trace(
    g: Layout,
    rule_score: Array,
    chain_score: Array,
    chart: Array,  # [row, column, lane]
    rows: Array,  # [start, end]
    lengths: Array,  # [lane]
    has_span_scores: bool,
    scores: Array,  # [lane], written
    nodes: Array,  # [lane, node, (chain, start, end)], written
) -> None:
    for lane, length in enumerate(lengths):
        covers = length <= g.longest[g.root]
        scores[lane] = chart[rows[0, length], g.root, lane] if covers else IMPOSSIBLE
        if scores[lane] == IMPOSSIBLE:
            continue
        # A node holds its top symbol until its turn comes, and then its chain.
        tree = nodes[lane]
        put_node(tree, 0, g.root, 0, length)
        for node in range(2 * length - 1):
            top, start, end = tree[node, 0], tree[node, 1], tree[node, 2]
            row = rows[start, end]
            chain = tree[node, 0] = _best_chain(g, chain_score, chart, row, lane, top, end - start)
            if end - start > 1:
                bottom = g.chain_bottom[chain]
                # Knowing the winning score ends the search early, but a span score hides it.
                hidden = has_span_scores and g.base[bottom] == bottom
                goal = np.float32(np.inf) if hidden else chart[row, g.base[bottom], lane]
                pair, split = _best_rule(g, rule_score, chart, rows, lane, bottom, start, end, goal)
                put_node(tree, node + 1, g.pair_left[pair], start, split)
                put_node(tree, node + 2 * (split - start), g.pair_right[pair], split, end)


@kernel
def _best_chain(
    g: Layout, chain_score: Array, chart: Array, row: int, lane: int, top: int, width: int
) -> int:
    best, found = IMPOSSIBLE, -1
    for chain in range(g.chain_start[top], g.chain_start[top + 1]):
        bottom = g.chain_bottom[chain]
        if width <= g.longest[bottom]:
            score = chart[row, g.base[bottom], lane] + chain_score[chain]
            if score > best:
                best, found = score, chain
    return found


@kernel
def _best_rule(
    g: Layout,
    rule_score: Array,
    chart: Array,
    rows: Array,
    lane: int,
    parent: int,
    start: int,
    end: int,
    goal: float,
) -> tuple[int, int]:
    best, found = IMPOSSIBLE, (0, 0)
    for rule in range(g.rule_start[parent], g.rule_start[parent + 1]):
        pair = g.rule_pair[rule]
        left, right = g.pair_left[pair], g.pair_right[pair]
        children, middle = IMPOSSIBLE, 0
        first = max(start + 1, end - g.longest[right])
        for split in range(first, min(end - 1, start + g.longest[left]) + 1):
            score = chart[rows[start, split], left, lane] + chart[rows[split, end], right, lane]
            if score > children:
                children, middle = score, split
        if children + rule_score[rule] > best:
            best, found = children + rule_score[rule], (int(pair), middle)
            if best == goal:
                break
    return found


@kernel
def put_node(nodes: Array, node: int, symbol: int, start: int, end: int) -> None:
    nodes[node, 0], nodes[node, 1], nodes[node, 2] = symbol, start, end
