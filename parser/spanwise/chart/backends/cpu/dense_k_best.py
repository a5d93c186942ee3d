"""The k best derivations in a dense Viterbi chart that give distinct trees.

This is `ChartForest.best_first` compiled, and it breaks ties in the same way. An item's expansions
are ranked only as far as they are needed, since most items are asked for two at most.
"""

import heapq
from typing import Any, NamedTuple

import numpy as np

from spanwise.chart.backends.cpu.backtrack import best_chain
from spanwise.chart.compiled import CompiledGrammar
from spanwise.chart.forest import unary_by_parent
from spanwise.chart.layout import Layout
from spanwise.support.arrays import Array
from spanwise.support.jit.kernels import allocating_kernel, float64, int64
from spanwise.support.jit.lanes import at

# These stand in the place of the right child of an expansion that is not binary.
_WORD = -2
_UNARY = -1
_HASH_FACTOR = 0x5851F42D4C957F2D
_FIRST_RANKS = 4  # An item ranks this many expansions at first, and four times more each time.


class KBestPlan(NamedTuple):
    """The scores of a grammar, with its unary rules one by one as well as in chains."""

    rule_score: Array
    chain_score: Array
    first_child: Array  # [chain] the symbol directly below its top, or -1 if it is empty
    unary_start: Array  # [symbol + 1]
    unary_child: Array
    unary_score: Array


def k_best_plan_of(grammar: CompiledGrammar) -> KBestPlan:
    """Build the tables of the k-best kernel for one grammar."""
    chains = grammar.best_chains
    second = np.minimum(chains.path_start[:-1] + 1, len(chains.path) - 1)
    first_child = np.where(np.diff(chains.path_start) > 1, chains.path[second], -1)
    starts, children, scores = grammar.derived(unary_by_parent)
    tables = (table.astype(np.int64) for table in (first_child, starts, children))
    return KBestPlan._make([grammar.rule_score, chains.score, *tables, scores])


@allocating_kernel
def list_distinct(
    layout: Layout,
    plan: KBestPlan,
    chart: Array,  # [row, column, lane]
    rows: Array,
    lane: int,
    length: int,
    shown_as: Array,  # [symbol] its name in the tree, or -1 if the tree leaves it out
    k: int,
) -> Any:
    """Return each derivation's extra cost and first node, and [node, (symbol, start, end)]."""
    # Each of these starts with a dummy entry or is cut to nothing, so that Numba infers its type.
    expansions = [(0.0, 0, 0, 0)]  # (-score, left or only child, right child, split)
    ranked = {-1: (0, 0, 0)}  # For each item: its first expansion, how many there are, and asked.
    queue = [(0.0, 0, 0, -1)]  # (extra cost, arrival, where its source's ranks start, pivot)
    ranks = [0][:0]
    seen = {0}
    costs, node_start, nodes = [0.0][:0], [0], [(0, 0, 0)][:0]
    arrivals = 0
    while queue and len(costs) < k:
        extra_cost, _, source, pivot = heapq.heappop(queue)
        own_ranks = len(ranks)
        outline = 1
        pending = [(int64(layout.root), 0, length)]
        while pending:
            symbol, start, end = pending.pop()
            position = len(ranks) - own_ranks
            rank = ranks[source + position] + (position == pivot) if position <= pivot else 0
            ranks.append(rank)
            nodes.append((symbol, start, end))
            if shown_as[symbol] >= 0:
                outline = (outline ^ (shown_as[symbol] * len(rows) + end)) * _HASH_FACTOR
                outline ^= (outline >> 32) & 0xFFFFFFFF
            item = rows[start, end] * layout.symbols + symbol
            first, count, asked = ranked.get(item, (0, 0, 0))
            if rank + 1 >= asked:
                asked = max(_FIRST_RANKS, _FIRST_RANKS * asked)
                found = _expansions(layout, plan, chart, rows, lane, symbol, start, end, asked)
                first, count = len(expansions), len(found)
                ranked[item] = first, count, asked
                expansions.extend(found)
            cost, left, right, split = expansions[first + rank]
            if right == _UNARY:
                pending.append((left, start, end))
            elif right != _WORD:
                pending.append((right, split, end))
                pending.append((left, start, split))
            if position >= pivot and rank + 1 < count:
                arrivals += 1
                step = expansions[first + rank + 1][0] - cost
                heapq.heappush(queue, (extra_cost + step, arrivals, own_ranks, position))
        if outline in seen:
            del nodes[node_start[-1] :]
        else:
            seen.add(outline)
            costs.append(extra_cost)
            node_start.append(len(nodes))
    return np.array(costs), np.array(node_start), np.array(nodes)


@allocating_kernel
def _expansions(
    layout: Layout,
    plan: KBestPlan,
    chart: Array,
    rows: Array,
    lane: int,
    symbol: int,
    start: int,
    end: int,
    most: int,
) -> Any:
    """List the `most` best ways to expand an item, best first."""
    # A heap of the best so far, worst on top: (score, then what wins a tie, left, right, split).
    best = [(0.0, 0, 0.0, 0, 0, 0)][:0]
    _, columns, lanes = chart.shape
    row = rows[start, end]
    if end - start == 1:
        _offer(best, most, (float64(chart[row, layout.base[symbol], lane]), 0, 0.0, 0, 0, _WORD))
    least = -np.inf
    for rule in range(int64(layout.rule_start[symbol]), int64(layout.rule_start[symbol + 1])):
        pair = at(layout.rule_pair, rule)
        left, right = int64(at(layout.pair_left, pair)), int64(at(layout.pair_right, pair))
        first = max(start + 1, end - at(layout.longest, right))
        for split in range(first, min(end - 1, start + at(layout.longest, left)) + 1):
            left_cell = at(rows, start * len(rows) + split) * columns
            right_cell = at(rows, split * len(rows) + end) * columns
            children = at(chart, (left_cell + left) * lanes + lane)
            children += at(chart, (right_cell + right) * lanes + lane)
            score = float64(children + at(plan.rule_score, rule))
            if score >= least and score > -np.inf:
                least = _offer(best, most, (score, -rule, float64(children), -split, left, right))
    # The first rule of the best chain must win every tie. Otherwise a cycle that costs nothing
    # could be the best expansion at each step, and the tree would never end.
    rules = range(plan.unary_start[symbol], plan.unary_start[symbol + 1])
    if len(rules):
        own_best, chain = best_chain(
            layout, plan.chain_score, chart, row, lane, symbol, end - start
        )
        leading = -1
        for rule in rules:
            is_on_chain = plan.unary_child[rule] == plan.first_child[chain]
            if is_on_chain and (leading < 0 or plan.unary_score[rule] > plan.unary_score[leading]):
                leading = rule
        for rule in rules:
            child = plan.unary_child[rule]
            below, _ = best_chain(layout, plan.chain_score, chart, row, lane, child, end - start)
            score = float64(
                own_best if rule == leading else min(below + plan.unary_score[rule], own_best)
            )
            order = 1 if rule == leading else -len(plan.rule_score) - 1 - rule
            _offer(best, most, (score, order, 0.0, 0, child, _UNARY))
    found = [heapq.heappop(best) for _ in range(len(best))][::-1]
    return [(-score, left, right, -split) for score, _, _, split, left, right in found]


@allocating_kernel
def _offer(best: Any, most: int, expansion: Any) -> float:
    """Keep an expansion if it is among the best. Return the score that the next one must reach."""
    if expansion[0] > -np.inf:
        heapq.heappush(best, expansion)
    if len(best) > most:
        heapq.heappop(best)
    return best[0][0] if len(best) == most else -np.inf
