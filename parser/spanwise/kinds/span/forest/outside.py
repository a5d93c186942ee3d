"""The marginals of a filled chart.

Each node hands its own marginal down to its edges, in proportion to their inside scores. That is
the outside pass, as backpropagation would run it (Eisner 2016).
"""

import numpy as np

from spanwise.kinds.span.forest.edges import edge_score, list_edges
from spanwise.kinds.span.forest.tables import (
    CHILDREN_END,
    CHOICE,
    FIRST_OPENED,
    FIRST_PHRASE,
    FIRST_ROW,
    FIRST_TAG,
    INSIDE,
    LEFT,
    PHRASES,
    RIGHT,
    ROOT_NODE,
    ROOT_STAGE,
    ROWS_END,
    SYMBOL,
    TAGS,
    Automaton,
    Candidates,
    Chart,
)
from spanwise.support.arrays import Array
from spanwise.support.jit.kernels import allocating_kernel, int64

# The columns of a cell that bound the nodes of each stage.
_FIRST = (FIRST_TAG, FIRST_ROW, FIRST_PHRASE, FIRST_OPENED)
_LAST = (FIRST_PHRASE, FIRST_OPENED, CHILDREN_END, ROWS_END)


@allocating_kernel
def marginals(
    grammar: Automaton, candidates: Candidates, marks: Array, chart: Chart
) -> tuple[Array, Array]:
    """Return [phrase] and [word, slot], the probability of each of one sentence's candidates."""
    length = int64(candidates.lengths[0])
    of_phrase, of_tag = np.zeros(len(candidates.phrases)), np.zeros(candidates.tags.shape)
    of_node = np.zeros(chart.cells[0, length, ROWS_END])
    of_node[ROOT_NODE] = 1
    for start in range(length):
        for end in range(int64(chart.last_end[start]), start, -1):
            cell = chart.cells[start, end]
            for stage in range(ROOT_STAGE - (end - start < length), -1, -1):
                if stage == ROOT_STAGE:
                    chart.node_of[grammar.root_symbol] = ROOT_NODE
                else:
                    for node in range(cell[_FIRST[stage]], cell[_LAST[stage]]):
                        chart.node_of[chart.nodes[node, SYMBOL]] = node
                count = list_edges(grammar, candidates, marks, chart, 0, start, end, stage)
                for edge in range(count):
                    head = chart.node_of[chart.edges[edge, SYMBOL]]
                    share = np.exp(edge_score(chart, edge, INSIDE) - chart.scores[head, INSIDE])
                    marginal = of_node[head] * share
                    of_node[chart.edges[edge, LEFT]] += marginal
                    of_node[chart.edges[edge, RIGHT]] += marginal
                    if stage == PHRASES:
                        of_phrase[chart.edges[edge, CHOICE]] += marginal
                    elif stage == TAGS:
                        of_tag[start, chart.edges[edge, CHOICE]] += marginal
    return of_phrase, of_tag
