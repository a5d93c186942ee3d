"""Filling a sentence's chart with Viterbi and inside scores at once, and reading its best tree."""

import numpy as np

from spanwise.kinds.span.forest.edges import edge_score, list_edges
from spanwise.kinds.span.forest.tables import (
    BEST,
    CANDIDATES_END,
    CHILDREN_END,
    CHOICE,
    END,
    FIRST_CANDIDATE,
    FIRST_OPENED,
    FIRST_PHRASE,
    FIRST_ROW,
    FIRST_TAG,
    INSIDE,
    LEFT,
    NO_NODE,
    OPENED,
    PHRASES,
    RIGHT,
    ROOT_NODE,
    ROOT_STAGE,
    ROWS,
    ROWS_END,
    STAGE,
    START,
    SYMBOL,
    TAGS,
    Automaton,
    BestTrees,
    Candidates,
    Chart,
)
from spanwise.support.arrays import Array
from spanwise.support.jit.exp_log import exp_lanes, log_lanes
from spanwise.support.jit.kernels import do_not_unroll, inlined_kernel, int64, standalone_kernel
from spanwise.support.jit.sizes import LANES


@standalone_kernel
def best_trees(
    grammar: Automaton, candidates: Candidates, marks: Array, chart: Chart, found: BestTrees
) -> None:
    """Search each sentence in turn, until one does not fit. The chart keeps the last one."""
    first_word = int64(0)
    found.node_start[0] = 0
    for sentence in range(len(candidates.lengths)):
        if not _fill(grammar, candidates, marks, chart, sentence, first_word):
            return
        found.scores[sentence, BEST] = chart.scores[ROOT_NODE, BEST]
        found.scores[sentence, INSIDE] = chart.scores[ROOT_NODE, INSIDE]
        written = found.node_start[sentence]
        chart.pending[0] = ROOT_NODE
        waiting = int64(chart.scores[ROOT_NODE, BEST] > -np.inf)
        while waiting:
            waiting -= 1
            node = chart.pending[waiting]
            choice = chart.nodes[node, CHOICE]
            written = write_node(
                grammar, candidates, chart, node, choice, first_word, found.nodes, written
            )
            for side in (RIGHT, LEFT):
                chart.pending[waiting] = chart.nodes[node, side]
                waiting += chart.nodes[node, side] != NO_NODE
        found.node_start[sentence + 1] = written
        first_word += candidates.lengths[sentence]


@inlined_kernel
def write_node(
    grammar: Automaton,
    candidates: Candidates,
    chart: Chart,
    node: int,
    choice: int,
    words_before: int,
    tree_nodes: Array,  # [(symbol, end), node of a tree], for `Labeling.build`
    written: int,
) -> int:
    """Write the tree's nodes that a node of the forest stands for, and return the new count."""
    stage, end = chart.nodes[node, STAGE], words_before + chart.nodes[node, END]
    if stage == PHRASES:
        chain = candidates.phrases[choice, 2]
        for index in range(grammar.chain_starts[chain], grammar.chain_starts[chain + 1]):
            tree_nodes[0, written], tree_nodes[1, written] = grammar.chain_symbols[index], end
            written += 1
    elif stage in (TAGS, ROOT_STAGE):
        tree_nodes[0, written], tree_nodes[1, written] = chart.nodes[node, SYMBOL], end
        written += 1
    return written


@inlined_kernel
def _fill(
    grammar: Automaton,
    candidates: Candidates,
    marks: Array,
    chart: Chart,
    sentence: int,
    first_word: int,
) -> bool:
    """Fill the chart, from the last start to the first. Return whether it had room."""
    cells, length = chart.cells, int64(candidates.lengths[sentence])
    next_child, next_row = int64(ROOT_NODE + 1), int64(chart.first_row)
    chart.scores[NO_NODE, BEST] = chart.scores[NO_NODE, INSIDE] = 0
    chart.scores[ROOT_NODE, BEST] = chart.scores[ROOT_NODE, INSIDE] = -np.inf
    first = int64(candidates.firsts[sentence + 1])
    for start in range(length - 1, -1, -1):
        # The candidates with this start go from `first` to `last`.
        last = first
        last_end = length if start == 0 else start + 1
        for parent in range(chart.reach.shape[1]):
            chart.reach[start, parent] = 0
        while first > candidates.firsts[sentence] and candidates.phrases[first - 1, 0] == start:
            first -= 1
            end = int64(candidates.phrases[first, 1])
            parent = grammar.chain_parent[candidates.phrases[first, 2]]
            chart.reach[start, parent] = max(chart.reach[start, parent], end)
            last_end = max(last_end, end)
        chart.last_end[start] = last_end
        if start == 0:
            chart.reach[0, grammar.root_parent] = length + 1

        candidate = first
        for end in range(start + 1, last_end + 1):
            cells[start, end, FIRST_CANDIDATE] = candidate
            while candidate < last and candidates.phrases[candidate, 1] == end:
                candidate += 1
            cells[start, end, CANDIDATES_END] = candidate
            cells[start, end, FIRST_TAG], cells[start, end, FIRST_ROW] = next_child, next_row
            for stage in range(ROOT_STAGE + (end - start == length)):
                count = list_edges(grammar, candidates, marks, chart, first_word, start, end, stage)
                is_row = stage in (ROWS, OPENED)
                begun = next_row if is_row else ROOT_NODE if stage == ROOT_STAGE else next_child
                room = len(chart.nodes) - next_row
                if count > len(chart.edges) or room < len(chart.node_of):
                    return False
                ended = _make_nodes(chart, count, begun, start, end, stage) if count else begun
                if is_row:
                    column = FIRST_OPENED if stage == ROWS else ROWS_END
                    next_row = cells[start, end, column] = ended
                elif stage != ROOT_STAGE:
                    column = FIRST_PHRASE if stage == TAGS else CHILDREN_END
                    next_child = cells[start, end, column] = ended
    return True


@inlined_kernel
def _make_nodes(chart: Chart, count: int, first: int, start: int, end: int, stage: int) -> int:
    """Make one node from the listed edges of each symbol, and return the number after the last."""
    nodes, scores, edges = chart.nodes, chart.scores, chart.edges
    last = first
    for edge in range(count):
        symbol = edges[edge, SYMBOL]
        best, inside = edge_score(chart, edge, BEST), edge_score(chart, edge, INSIDE)
        # `node_of` is never cleared, so an entry counts only if the node agrees with it.
        node = chart.node_of[symbol]
        is_new = not (first <= node < last and nodes[node, SYMBOL] == symbol)
        if is_new:
            node = chart.node_of[symbol] = np.uint32(last)
            last += 1
            nodes[node, SYMBOL], nodes[node, STAGE] = symbol, stage
            nodes[node, START], nodes[node, END] = start, end
        if is_new or best > scores[node, BEST]:
            scores[node, BEST], nodes[node, CHOICE] = best, edges[edge, CHOICE]
            nodes[node, LEFT], nodes[node, RIGHT] = edges[edge, LEFT], edges[edge, RIGHT]
        scores[node, INSIDE] = inside if is_new else max(scores[node, INSIDE], inside)
        chart.weights[edge] = inside
    if last - first < count:
        _add_up(chart, count, first, last)
    return last


@inlined_kernel
def _add_up(chart: Chart, count: int, first: int, last: int) -> None:
    """Turn the INSIDE score of some nodes from the largest of their edges' scores into the sum."""
    terms, sums = chart.terms, chart.sums
    for edge in range(count):
        node = chart.node_of[chart.edges[edge, SYMBOL]]
        terms[edge] = chart.weights[edge] - chart.scores[node, INSIDE]
        sums[np.uint32(node - first)] = 0
        do_not_unroll()
    for edge in range(0, count, LANES):
        exp_lanes(terms, edge)
    for edge in range(count):
        sums[np.uint32(chart.node_of[chart.edges[edge, SYMBOL]] - first)] += terms[edge]
        do_not_unroll()
    for place in range(0, last - first, LANES):
        log_lanes(sums, place)
    for place in range(last - first):
        chart.scores[np.uint32(first + place), INSIDE] += sums[place]
        do_not_unroll()
