"""Recovering the best tree from a dense Viterbi chart, top-down and without backpointers."""

import numpy as np

from spanwise.chart.layout import Layout
from spanwise.support.arrays import Array
from spanwise.support.jit.kernels import inner_kernel, kernel
from spanwise.support.jit.lanes import IMPOSSIBLE


@kernel
def backtrack(
    layout: Layout,
    rule_score: Array,
    chain_score: Array,
    chart: Array,  # [row, column, lane]
    rows: Array,  # [start, end]
    lengths: Array,  # [lane]
    has_span_scores: bool,
    scores: Array,  # [lane], written
    nodes: Array,  # [lane, node, (chain, start, end)], written
) -> None:
    """Write each sentence's best score to `scores`, and its derivation to `nodes`."""
    for lane, length in enumerate(lengths):
        covers = length <= layout.longest[layout.root]
        scores[lane] = chart[rows[0, length], layout.root, lane] if covers else IMPOSSIBLE
        if scores[lane] == IMPOSSIBLE:
            continue
        # A parent writes each child's top symbol, which is later replaced by the child's chain.
        tree = nodes[lane]
        put_node(tree, 0, layout.root, 0, length)
        for node in range(2 * length - 1):
            top = tree[node, 0]
            start = tree[node, 1]
            end = tree[node, 2]
            row = rows[start, end]
            _, chain = best_chain(layout, chain_score, chart, row, lane, top, end - start)
            tree[node, 0] = chain
            if end - start > 1:
                bottom = layout.chain_bottom[chain]
                # The search can stop at the first rule that reaches the chart's score, unless a
                # span score has been added to that score.
                hidden = has_span_scores and layout.base[bottom] == bottom
                goal = np.float32(np.inf) if hidden else chart[row, layout.base[bottom], lane]
                pair, split = _best_rule(
                    layout, rule_score, chart, rows, lane, bottom, start, end, goal
                )
                put_node(tree, node + 1, layout.pair_left[pair], start, split)
                put_node(tree, node + 2 * (split - start), layout.pair_right[pair], split, end)


@inner_kernel
def best_chain(
    layout: Layout, chain_score: Array, chart: Array, row: int, lane: int, top: int, width: int
) -> tuple[np.float32, int]:
    """Return the score and the number of the first best chain under a symbol."""
    best = IMPOSSIBLE
    found = -1
    for chain in range(layout.chain_start[top], layout.chain_start[top + 1]):
        bottom = layout.chain_bottom[chain]
        if width <= layout.longest[bottom]:
            score = chart[row, layout.base[bottom], lane] + chain_score[chain]
            if score > best:
                best, found = score, chain
    return best, found


@inner_kernel
def _best_rule(
    layout: Layout,
    rule_score: Array,
    chart: Array,
    rows: Array,
    lane: int,
    parent: int,
    start: int,
    end: int,
    goal: float,
) -> tuple[int, int]:
    """Return the pair of children and the split of a parent's best binary rule."""
    best = IMPOSSIBLE
    found = (0, 0)
    for rule in range(layout.rule_start[parent], layout.rule_start[parent + 1]):
        pair = layout.rule_pair[rule]
        left, right = layout.pair_left[pair], layout.pair_right[pair]
        children = IMPOSSIBLE
        middle = 0
        first = max(start + 1, end - layout.longest[right])
        for split in range(first, min(end - 1, start + layout.longest[left]) + 1):
            score = chart[rows[start, split], left, lane] + chart[rows[split, end], right, lane]
            if score > children:
                children, middle = score, split
        if children + rule_score[rule] > best:
            best = children + rule_score[rule]
            found = (int(pair), middle)
            if best == goal:
                break
    return found


@inner_kernel
def put_node(nodes: Array, node: int, symbol: int, start: int, end: int) -> None:
    """Write one node of a derivation."""
    nodes[node, 0] = symbol
    nodes[node, 1] = start
    nodes[node, 2] = end
