"""The rules of the search. Every algorithm gets the forest's edges from `list_edges`."""

import numpy as np

from spanwise.kinds.span.forest.tables import (
    CANDIDATES_END,
    CHILDREN_END,
    CHOICE,
    CROSSING,
    FIRST_CANDIDATE,
    FIRST_OPENED,
    FIRST_PHRASE,
    FIRST_ROW,
    FIRST_TAG,
    LEFT,
    NO_NODE,
    OPENED,
    PHRASES,
    REQUIRED,
    RIGHT,
    ROWS,
    ROWS_END,
    SYMBOL,
    TAGS,
    Automaton,
    Candidates,
    Chart,
)
from spanwise.support.arrays import Array
from spanwise.support.jit.kernels import do_not_unroll, inlined_kernel, int64


@inlined_kernel
def list_edges(
    grammar: Automaton,
    candidates: Candidates,
    marks: Array,
    chart: Chart,
    first_word: int,
    start: int,
    end: int,
    stage: int,
) -> int:
    """Write the edges of one stage of a span into `chart.edges`, and count them.

    Those that do not fit are counted all the same. `first_word` is the sentence's first row in the
    candidates' tags.
    """
    cells, nodes, edges, weights = chart.cells, chart.nodes, chart.edges, chart.weights
    count = int64(0)
    if marks[start, end] == CROSSING:
        return count

    if stage == TAGS:
        word = first_word + start
        for slot in range(candidates.tags.shape[1] if end - start == 1 else 0):
            score = np.float64(candidates.tag_scores[word, slot])
            if score > -np.inf:
                tag = candidates.tags[word, slot]
                count = _add(edges, weights, count, tag, NO_NODE, NO_NODE, slot, score)

    elif stage == OPENED or (stage == ROWS and end - start == 1):
        # A child opens a row for each parent that can cover it.
        is_phrase = stage == OPENED
        first = cells[start, end, FIRST_PHRASE if is_phrase else FIRST_TAG]
        last = cells[start, end, CHILDREN_END if is_phrase else FIRST_PHRASE]
        for parent in range(chart.reach.shape[1] if first < last else 0):
            if chart.reach[start, parent] >= end + is_phrase:
                for child in range(first, last):
                    symbol = nodes[child, SYMBOL]
                    score = grammar.step[parent, symbol]
                    state = grammar.next_state[parent, symbol]
                    count = _add(edges, weights, count, state, NO_NODE, child, 0, score)

    elif stage == ROWS:
        # A row takes one more child.
        for split in range(start + 1, end):
            if end > chart.last_end[split]:
                continue
            is_required = marks[split, end] == REQUIRED
            first = cells[split, end, FIRST_PHRASE if is_required else FIRST_TAG]
            last = cells[split, end, CHILDREN_END]
            if first == last:
                continue
            is_required = marks[start, split] == REQUIRED
            first_row = cells[start, split, FIRST_OPENED if is_required else FIRST_ROW]
            for row in range(first_row, cells[start, split, ROWS_END]):
                before = nodes[row, SYMBOL]
                if chart.reach[start, grammar.parent[before]] >= end:
                    for child in range(first, last):
                        symbol = nodes[child, SYMBOL]
                        score = grammar.step[before, symbol]
                        state = grammar.next_state[before, symbol]
                        count = _add(edges, weights, count, state, row, child, 0, score)

    elif stage == PHRASES:
        # A candidate closes a row of its chain's lowest label.
        for choice in range(cells[start, end, FIRST_CANDIDATE], cells[start, end, CANDIDATES_END]):
            chain = candidates.phrases[choice, 2]
            top = grammar.chain_symbols[grammar.chain_starts[chain]]
            own = np.float64(candidates.phrase_scores[choice]) + grammar.chain_score[chain]
            for row in range(cells[start, end, FIRST_ROW], cells[start, end, FIRST_OPENED]):
                state = nodes[row, SYMBOL]
                if grammar.parent[state] == grammar.chain_parent[chain]:
                    score = own + grammar.stop[state]
                    count = _add(edges, weights, count, top, row, NO_NODE, choice, score)

    else:
        # The root needs no candidate, and may have a phrase as its only child.
        is_required = marks[start, end] == REQUIRED
        first_row = cells[start, end, FIRST_OPENED if is_required else FIRST_ROW]
        for row in range(first_row, cells[start, end, ROWS_END]):
            state = nodes[row, SYMBOL]
            if grammar.parent[state] == grammar.root_parent:
                score = grammar.stop[state]
                count = _add(edges, weights, count, grammar.root_symbol, row, NO_NODE, 0, score)
    return count


@inlined_kernel
def _add(
    edges: Array,
    weights: Array,
    count: int,
    symbol: int,
    left: int,
    right: int,
    choice: int,
    score: float,
) -> int:
    edge = np.uint64(min(count, len(weights) - 1))
    edges[edge, SYMBOL], edges[edge, CHOICE] = symbol, choice
    edges[edge, LEFT], edges[edge, RIGHT] = left, right
    weights[edge] = score
    do_not_unroll()
    return count + 1


@inlined_kernel
def edge_score(chart: Chart, edge: int, column: int) -> float:
    """Return a listed edge's score together with its two nodes' BEST or INSIDE scores."""
    left, right = chart.edges[edge, LEFT], chart.edges[edge, RIGHT]
    return chart.weights[edge] + chart.scores[left, column] + chart.scores[right, column]
