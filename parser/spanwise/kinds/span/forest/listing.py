"""The k best trees of a filled chart, and samples from it.

Both write the trees into `tree_nodes`, as `write_node` does. They return each tree's score, and how
many nodes they wrote.
"""

import heapq

import numpy as np

from spanwise.kinds.span.forest.edges import edge_score, list_edges
from spanwise.kinds.span.forest.inside import write_node
from spanwise.kinds.span.forest.tables import (
    BEST,
    CHOICE,
    END,
    INSIDE,
    LEFT,
    NO_NODE,
    RIGHT,
    ROOT_NODE,
    STAGE,
    START,
    SYMBOL,
    Automaton,
    Candidates,
    Chart,
)
from spanwise.support.arrays import Array
from spanwise.support.jit.kernels import allocating_kernel, int64

# (cost, left, right, choice, own score). Lists start from a dummy, so that Numba infers their type.
_EDGE = (0.0, 0, 0, 0, 0.0)


@allocating_kernel
def k_best(
    grammar: Automaton,
    candidates: Candidates,
    marks: Array,
    chart: Chart,
    k: int,
    tree_nodes: Array,
) -> tuple[Array, int]:
    """List the trees from the best down, by the method of `support/k_best.py`."""
    edges, ranked = [_EDGE][:0], {-1: (0, 0)}
    queue = [(0.0, 0, 0, -1)]  # (extra cost, arrival, where its source's ranks start, pivot)
    ranks, scores = [0][:0], [0.0][:0]
    arrivals = written = int64(0)
    while queue and len(scores) < k:
        extra_cost, _, source, pivot = heapq.heappop(queue)
        own_ranks = len(ranks)
        words_before = len(scores) * candidates.lengths[0]
        pending = [int64(ROOT_NODE)]
        while pending:
            node, position = pending.pop(), len(ranks) - own_ranks
            rank = ranks[source + position] + (position == pivot) if position <= pivot else 0
            ranks.append(rank)
            if node not in ranked:
                ranked[node] = _rank_edges(grammar, candidates, marks, chart, node, BEST, edges)
            first, last = ranked[node]
            cost, left, right, choice, _ = edges[first + rank]
            written = write_node(
                grammar, candidates, chart, node, choice, words_before, tree_nodes, written
            )
            _push_parts(pending, left, right)
            if position >= pivot and first + rank + 1 < last:
                arrivals += 1
                step = edges[first + rank + 1][0] - cost
                heapq.heappush(queue, (extra_cost + step, arrivals, own_ranks, position))
        scores.append(chart.scores[ROOT_NODE, BEST] - extra_cost)
    return np.array(scores), written


@allocating_kernel
def sample(
    grammar: Automaton,
    candidates: Candidates,
    marks: Array,
    chart: Chart,
    uniform: Array,  # [tree, node] random numbers from 0 to 1
    tree_nodes: Array,
) -> tuple[Array, int]:
    """Draw trees from the top down. Each node takes an edge in proportion to its inside score."""
    edges, ranked = [_EDGE][:0], {-1: (0, 0)}
    scores = np.zeros(len(uniform))
    written = int64(0)
    for tree in range(len(uniform)):
        pending = [int64(ROOT_NODE)]
        position = 0
        while pending:
            node = pending.pop()
            if node not in ranked:
                ranked[node] = _rank_edges(grammar, candidates, marks, chart, node, INSIDE, edges)
            edge, last = ranked[node]
            left_over = uniform[tree, position]
            position += 1
            while edge + 1 < last and left_over >= np.exp(-edges[edge][0]):
                left_over -= np.exp(-edges[edge][0])
                edge += 1
            _, left, right, choice, weight = edges[edge]
            scores[tree] += weight
            words_before = tree * candidates.lengths[0]
            written = write_node(
                grammar, candidates, chart, node, choice, words_before, tree_nodes, written
            )
            _push_parts(pending, left, right)
    return scores, written


@allocating_kernel
def _rank_edges(
    grammar: Automaton,
    candidates: Candidates,
    marks: Array,
    chart: Chart,
    node: int,
    column: int,
    edges: list[tuple[float, int, int, int, float]],
) -> tuple[int, int]:
    """Add a node's edges to `edges`, from the cheapest, and return where they start and end.

    The cost is how far the edge's BEST or INSIDE score lies below the node's.
    """
    own = chart.nodes[node]
    start, end, stage = int64(own[START]), int64(own[END]), int64(own[STAGE])
    found = [_EDGE][:0]
    for edge in range(list_edges(grammar, candidates, marks, chart, 0, start, end, stage)):
        if chart.edges[edge, SYMBOL] == own[SYMBOL]:
            left, right = int64(chart.edges[edge, LEFT]), int64(chart.edges[edge, RIGHT])
            choice = int64(chart.edges[edge, CHOICE])
            cost = chart.scores[node, column] - edge_score(chart, edge, column)
            if column == BEST:
                # The best tree's own edge must win every tie, whatever the rounding.
                is_kept = left == own[LEFT] and right == own[RIGHT] and choice == own[CHOICE]
                cost = 0.0 if is_kept else max(cost, 1e-300)
            heapq.heappush(found, (cost, left, right, choice, chart.weights[edge]))
    first = len(edges)
    while found:
        edges.append(heapq.heappop(found))
    return first, len(edges)


@allocating_kernel
def _push_parts(pending: list[int], left: int, right: int) -> None:
    for part in (right, left):
        if part != NO_NODE:
            pending.append(part)
