"""Inside and outside over a sparse chart, for marginals among the trees that survived pruning.

Between two symbols on one span, only the best unary chain counts. The sums are plain probabilities
in float64, and not logs.
"""

from typing import Any

import numpy as np

from spanwise.chart.backends.cpu.pair_table import holds_pair, pair_at
from spanwise.chart.backends.cpu.sparse import SparseChart, SparsePlan, find_item
from spanwise.chart.closure import BestChains
from spanwise.chart.layout import Layout
from spanwise.support.arrays import Array
from spanwise.support.jit.kernels import allocating_kernel, inner_kernel

_NEGLIGIBLE = 1e-12  # A span less likely than this passes nothing down.


@allocating_kernel
def sum_sparse(
    layout: Layout,
    plan: SparsePlan,
    chains: BestChains,
    rule_probability: Array,  # as `plan.rules`
    sparse: SparseChart,
    tags: Array,  # [word, tag]
    groups: Array,  # [symbol]
    marginals: Array,  # [start, end, group], added to
) -> None:
    """Add the expected number of nodes of each group on each span to `marginals`."""
    length = len(tags)
    root = find_item(sparse, layout.root, 0, length)
    if root < 0:
        return
    words = _scaled(tags, sparse.items[root].score)
    inside, outside = np.zeros((2, sparse.cells[0, length, 2]))
    built, above = np.zeros((2, layout.symbols))
    chain_probability = np.exp(chains.score.astype(np.float64))
    for start in range(length - 1, -1, -1):
        for end in range(start + 1, length + 1):
            if sparse.cells[start, end, 0] < sparse.cells[start, end, 2]:
                _sum_span(plan, rule_probability, sparse, inside, words, start, end, built)
                for item in range(sparse.cells[start, end, 0], sparse.cells[start, end, 2]):
                    top = sparse.items[item].symbol
                    for chain in range(layout.chain_start[top], layout.chain_start[top + 1]):
                        inside[item] += built[layout.chain_bottom[chain]] * chain_probability[chain]
    if not 0 < inside[root] < np.inf:
        return
    outside[root] = 1 / inside[root]
    for start in range(length):
        for end in range(length, start, -1):
            first, last = sparse.cells[start, end, 0], sparse.cells[start, end, 2]
            span_probability = 0.0
            for item in range(first, last):
                span_probability += inside[item] * outside[item]
            if span_probability < _NEGLIGIBLE:
                continue
            _sum_span(plan, rule_probability, sparse, inside, words, start, end, built)
            above[:] = 0
            for item in range(first, last):
                top = sparse.items[item].symbol
                for chain in range(layout.chain_start[top], layout.chain_start[top + 1]):
                    bottom = layout.chain_bottom[chain]
                    down = outside[item] * chain_probability[chain]
                    if built[bottom] > 0:
                        above[bottom] += down
                        for step in range(chains.path_start[chain], chains.path_start[chain + 1]):
                            marginals[start, end, groups[chains.path[step]]] += down * built[bottom]
            _pass_down(plan, rule_probability, sparse, inside, outside, start, end, above)


@allocating_kernel
def _scaled(tags: Array, best: float) -> Any:
    """Turn tag scores into probabilities, scaled so that the best tree has 1 and none underflow."""
    peaks = np.array([row.max() for row in tags], np.float64)
    shares = peaks + (best - peaks.sum()) / len(tags)
    return np.exp(tags - shares.reshape(-1, 1))


@inner_kernel
def _sum_span(
    plan: SparsePlan,
    rule_probability: Array,
    sparse: SparseChart,
    inside: Array,
    words: Array,
    start: int,
    end: int,
    built: Array,
) -> None:
    """Write each symbol's inside probability on one span, before unary rules, to `built`."""
    for symbol in range(len(built)):
        built[symbol] = 0
    if end - start == 1:
        for tag in range(words.shape[1]):
            built[tag] = words[start, tag]
    for split in range(start + 1, end):
        for right in range(sparse.cells[split, end, 0], sparse.cells[split, end, 1]):
            for left in range(sparse.cells[start, split, 0], sparse.cells[start, split, 2]):
                place = sparse.items[left].as_left + sparse.items[right].as_right
                if holds_pair(plan.pair_table, place):
                    pair = pair_at(plan.pair_table, place)
                    both = inside[left] * inside[right]
                    for rule in range(plan.rule_start[pair], plan.rule_start[pair + 1]):
                        built[plan.rules[rule].target] += both * rule_probability[rule]


@inner_kernel
def _pass_down(
    plan: SparsePlan,
    rule_probability: Array,
    sparse: SparseChart,
    inside: Array,
    outside: Array,
    start: int,
    end: int,
    above: Array,
) -> None:
    """Pass one span's outside probabilities, `above`, down to the items below it."""
    for split in range(start + 1, end):
        for right in range(sparse.cells[split, end, 0], sparse.cells[split, end, 1]):
            for left in range(sparse.cells[start, split, 0], sparse.cells[start, split, 2]):
                place = sparse.items[left].as_left + sparse.items[right].as_right
                if holds_pair(plan.pair_table, place):
                    pair = pair_at(plan.pair_table, place)
                    weight = 0.0
                    for rule in range(plan.rule_start[pair], plan.rule_start[pair + 1]):
                        weight += above[plan.rules[rule].target] * rule_probability[rule]
                    outside[left] += weight * inside[right]
                    outside[right] += weight * inside[left]
