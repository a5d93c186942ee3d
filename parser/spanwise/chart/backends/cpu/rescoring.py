"""Finding the exact best tree from a chart of rounded costs.

A derivation of w words sums fewer than 4w costs, and each is off by half a unit at most. So the
exact best derivation of an item costs at most 4w units more than the item's cost in the chart. From
the root down, only the edges within that slack are collected. They are then scored in float32, from
the words up, with the same order of additions and the same ties as every backend has.
"""

from typing import NamedTuple

import numpy as np

from spanwise.chart.backends.cpu.backtrack import put_node
from spanwise.chart.backends.cpu.modes import Mode
from spanwise.chart.compiled import CompiledGrammar
from spanwise.chart.layout import Layout
from spanwise.support.arrays import Array, run_starts
from spanwise.support.jit.kernels import inner_kernel, int64, kernel
from spanwise.support.jit.lanes import IMPOSSIBLE, IMPOSSIBLE_COST, at

# While a sentence's scores stay below this size, the fifth unit of slack covers float32's rounding.
LARGEST_SCORE = 2048
_SLACK_PER_WORD = 5
_EDGES_PER_WORD = 200  # Only a grammar that is full of ties needs more.
_NONE = -1
_LEFT_IS_WORD, _RIGHT_IS_WORD, _KINDS = 1, 2, 4  # The kind of a rule is a sum of those two bits.

_ITEM = np.dtype(
    [(name, "i4") for name in ("symbol", "start", "end", "next", "first_edge", "last_edge", "best")]
    + [("score", "f4")]
)
_RULE = np.dtype([(name, "i4") for name in ("number", "left", "right", "cost")])
_EDGE = np.dtype([(name, "i4") for name in ("chain", "rule", "left", "right")])


class RuleTables(NamedTuple):
    """One score for each binary rule, in the layout's order, and one for each chain."""

    rule: Array
    chain: Array


class CostTables(NamedTuple):
    """The rules' costs, grouped by parent and then by the splits that a rule can have."""

    start: Array  # [symbol * kind + 1] where a group starts
    rules: Array  # [entry] _RULE
    chain: Array  # [chain] its cost


def cost_tables_of(grammar: CompiledGrammar, mode: Mode) -> CostTables:
    """Build the tables for one grammar, in one mode of costs."""
    layout = grammar.layout
    left, right = layout.pair_left[layout.rule_pair], layout.pair_right[layout.rule_pair]
    kind = (layout.longest[left] == 1) * _LEFT_IS_WORD + (
        layout.longest[right] == 1
    ) * _RIGHT_IS_WORD
    group = layout.rule_parent * _KINDS + kind
    order = np.lexsort((right, left, group))
    columns = order, left[order], right[order], mode.convert(grammar.rule_score)[order]
    rules = np.column_stack(columns).astype(np.int32).view(_RULE).ravel()
    start = run_starts(group[order], layout.symbols * _KINDS)
    return CostTables(start, rules, mode.convert(grammar.best_chains.score))


class NearBest(NamedTuple):
    """The items and edges of one sentence that may be in its best tree."""

    first_item: Array  # [row] the head of a linked list
    items: Array
    edges: Array
    used: Array  # [(items, edges)]


def empty_near_best(rows: int, length: int) -> NearBest:
    """Allocate room for any one sentence of a batch."""
    edges = _EDGES_PER_WORD * length
    items = np.empty(2 * edges + 1, _ITEM)
    return NearBest(np.empty(rows, np.int32), items, np.empty(edges, _EDGE), np.zeros(2, np.int64))


@kernel
def rescore(
    layout: Layout,
    costs: CostTables,
    exact: RuleTables,
    chart: Array,  # [row, column, lane] of costs
    rows: Array,  # [start, end]
    tag_scores: Array,  # [lane, word, tag], exact
    lengths: Array,  # [lane]
    near: NearBest,
    scores: Array,  # [lane], written
    nodes: Array,  # [lane, node, (chain, start, end)], written
) -> None:
    """Write each best derivation. A score stays -inf where the costs cannot settle it."""
    for lane in range(len(lengths)):
        length = int64(lengths[lane])
        if length > layout.longest[layout.root]:
            continue
        if chart[rows[0, length], layout.root, lane] + _SLACK_PER_WORD * length >= IMPOSSIBLE_COST:
            continue
        for row in range(len(near.first_item)):
            near.first_item[row] = _NONE
        near.used[0] = near.used[1] = 0
        root = _item_for(near, rows, int64(layout.root), int64(0), length)
        has_room = True
        for row in range(rows[0, length], -1, -1):  # Rows go by width.
            item = near.first_item[row]
            while item != _NONE and has_room:
                has_room = _collect_edges(layout, costs, chart, rows, lane, near, item)
                item = near.items[item].next
        if not has_room:
            continue
        for row in range(rows[0, length] + 1):
            item = near.first_item[row]
            while item != _NONE:
                _choose_edge(layout, exact, tag_scores[lane], near, item)
                item = near.items[item].next
        scores[lane] = near.items[root].score
        _write_derivation(near, root, nodes[lane])


@inner_kernel
def _item_for(near: NearBest, rows: Array, symbol: int, start: int, end: int) -> int:
    """Find an item, or add it."""
    row = rows[start, end]
    index = int64(near.first_item[row])
    while index != _NONE and near.items[index].symbol != symbol:
        index = int64(near.items[index].next)
    if index == _NONE:
        index = near.used[0]
        near.used[0] += 1
        item = near.items[index]
        item.symbol = symbol
        item.start = start
        item.end = end
        item.next = near.first_item[row]
        near.first_item[row] = index
    return index


@inner_kernel
def _collect_edges(
    layout: Layout,
    costs: CostTables,
    chart: Array,
    rows: Array,
    lane: int,
    near: NearBest,
    index: int,
) -> bool:
    """List an item's edges by chain, rule and split. Return False if there is no room for them."""
    item = near.items[index]
    start, end = int64(item.start), int64(item.end)
    _, columns, lanes = chart.shape
    limit = chart[rows[start, end], item.symbol, lane] + _SLACK_PER_WORD * (end - start)
    item.first_edge = near.used[1]
    for chain in range(layout.chain_start[item.symbol], layout.chain_start[item.symbol + 1]):
        bottom = layout.chain_bottom[chain]
        left_over = limit - int64(costs.chain[chain])
        if (
            end - start > layout.longest[bottom]
            or chart[rows[start, end], layout.base[bottom], lane] > left_over
        ):
            continue
        if end - start == 1:
            if not _add_edge(near, near.used[1], chain, _NONE, _NONE, _NONE):
                return False
            continue
        first_edge = near.used[1]
        for kind in range(_KINDS):
            group = bottom * _KINDS + kind
            first = end - 1 if kind & _RIGHT_IS_WORD else start + 1
            last = start + 1 if kind & _LEFT_IS_WORD else end - 1
            rules = costs.rules[costs.start[group] : costs.start[group + 1]]
            for split in range(first, last + 1 if len(rules) else first):
                lefts = rows[start, split] * columns * lanes + lane
                rights = rows[split, end] * columns * lanes + lane
                for rule in rules:
                    cost = int64(at(chart, lefts + rule.left * lanes)) + rule.cost
                    if cost + int64(at(chart, rights + rule.right * lanes)) <= left_over:
                        left = _item_for(near, rows, int64(rule.left), start, split)
                        right = _item_for(near, rows, int64(rule.right), split, end)
                        if not _add_edge(near, first_edge, chain, int64(rule.number), left, right):
                            return False
    item.last_edge = near.used[1]
    return True


@inner_kernel
def _add_edge(near: NearBest, first: int, chain: int, rule: int, left: int, right: int) -> bool:
    """Add an edge to those of one chain, which are kept in the order of their rules."""
    place = near.used[1]
    while place > first and near.edges[place - 1].rule > rule:
        near.edges[place] = near.edges[place - 1]
        place -= 1
    edge = near.edges[place]
    edge.chain = chain
    edge.rule = rule
    edge.left = left
    edge.right = right
    near.used[1] += 1
    return near.used[1] < len(near.edges)


@inner_kernel
def _choose_edge(
    layout: Layout, exact: RuleTables, tags: Array, near: NearBest, index: int
) -> None:
    """Score an item by its first best chain, and then that chain's first best rule and split."""
    item = near.items[index]
    item.score = best_built = best_children = IMPOSSIBLE
    item.best = item.first_edge
    for number in range(item.first_edge, item.last_edge):
        edge, best = near.edges[number], near.edges[item.best]
        if edge.rule == _NONE:
            children = built = tags[item.start, layout.chain_bottom[edge.chain]]
        else:
            children = near.items[edge.left].score + near.items[edge.right].score
            built = children + exact.rule[edge.rule]
        score = built + exact.chain[edge.chain]
        # Rounding can hide at one level that an edge is better at the level below.
        is_better_below = built > best_built or (
            edge.rule == best.rule and children > best_children
        )
        if score > item.score or (edge.chain == best.chain and is_better_below):
            item.score = score
            item.best = number
            best_built = built
            best_children = children


@inner_kernel
def _write_derivation(near: NearBest, root: int, tree: Array) -> None:
    # A parent writes each child's item, which is later replaced by the child's chain.
    tree[0, 0] = root
    for node in range(2 * near.items[root].end - 1):
        item = near.items[tree[node, 0]]
        edge = near.edges[item.best]
        put_node(tree, node, edge.chain, item.start, item.end)
        if edge.rule != _NONE:
            tree[node + 1, 0] = edge.left
            tree[node + 2 * (near.items[edge.left].end - item.start), 0] = edge.right
