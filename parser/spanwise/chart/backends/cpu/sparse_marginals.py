"""Inside and outside over the lists of a pruned search: marginals among the trees that it kept.

Between two symbols of one span only the best unary chain counts. The sums are plain float64
probabilities. Dividing each word by its share of the best tree keeps them in range.
"""

from typing import Any

import numpy as np

from spanwise.chart.backends.cpu.jit import allocating_kernel, kernel
from spanwise.chart.backends.cpu.sparse import SparseChart, SparsePlan, find_item
from spanwise.chart.closure import BestChains
from spanwise.chart.layout import Layout
from spanwise.support.arrays import Array

_NEGLIGIBLE = 1e-12  # A span less likely than this passes nothing down.


@allocating_kernel
def sum_sparse(
    g: Layout,
    plan: SparsePlan,
    chains: BestChains,
    rule_chance: Array,  # as `plan.rules`
    s: SparseChart,
    tags: Array,  # [word, tag]
    groups: Array,  # [symbol]
    marginals: Array,  # [start, end, group], added to
) -> None:
    length, root = len(tags), find_item(s, g.root, 0, len(tags))
    if root < 0:
        return
    words = _scaled(tags, s.items[root].score)
    inside, outside = np.zeros((2, s.cells[0, length, 2]))
    built, above = np.zeros((2, g.symbols))
    chain_chance = np.exp(chains.score.astype(np.float64))
    for start in range(length - 1, -1, -1):
        for end in range(start + 1, length + 1):
            if s.cells[start, end, 0] < s.cells[start, end, 2]:
                _build(plan, rule_chance, s, inside, words, start, end, built)
                for item in range(s.cells[start, end, 0], s.cells[start, end, 2]):
                    top = s.items[item].symbol
                    for chain in range(g.chain_start[top], g.chain_start[top + 1]):
                        inside[item] += built[g.chain_bottom[chain]] * chain_chance[chain]
    if not 0 < inside[root] < np.inf:
        return
    outside[root] = 1 / inside[root]
    for start in range(length):
        for end in range(length, start, -1):
            first, last = s.cells[start, end, 0], s.cells[start, end, 2]
            chance = 0.0
            for item in range(first, last):
                chance += inside[item] * outside[item]
            if chance < _NEGLIGIBLE:
                continue
            _build(plan, rule_chance, s, inside, words, start, end, built)
            above[:] = 0
            for item in range(first, last):
                top = s.items[item].symbol
                for chain in range(g.chain_start[top], g.chain_start[top + 1]):
                    bottom, down = g.chain_bottom[chain], outside[item] * chain_chance[chain]
                    if built[bottom] > 0:
                        above[bottom] += down
                        for step in range(chains.path_start[chain], chains.path_start[chain + 1]):
                            marginals[start, end, groups[chains.path[step]]] += down * built[bottom]
            _pass_down(plan, rule_chance, s, inside, outside, start, end, above)


@allocating_kernel
def _scaled(tags: Array, best: float) -> Any:
    peaks = np.array([row.max() for row in tags], np.float64)
    shares = peaks + (best - peaks.sum()) / len(tags)
    return np.exp(tags - shares.reshape(-1, 1))


@kernel
def _build(
    plan: SparsePlan,
    rule_chance: Array,
    s: SparseChart,
    inside: Array,
    words: Array,
    start: int,
    end: int,
    built: Array,
) -> None:
    for symbol in range(len(built)):
        built[symbol] = 0
    if end - start == 1:
        for tag in range(words.shape[1]):
            built[tag] = words[start, tag]
    for split in range(start + 1, end):
        for right in range(s.cells[split, end, 0], s.cells[split, end, 1]):
            for left in range(s.cells[start, split, 0], s.cells[start, split, 2]):
                pair = plan.pair_of[s.items[left].as_left + s.items[right].as_right]
                if pair != 0:
                    both = inside[left] * inside[right]
                    for rule in range(plan.rule_start[pair], plan.rule_start[pair + 1]):
                        built[plan.rules[rule].target] += both * rule_chance[rule]


@kernel
def _pass_down(
    plan: SparsePlan,
    rule_chance: Array,
    s: SparseChart,
    inside: Array,
    outside: Array,
    start: int,
    end: int,
    above: Array,
) -> None:
    for split in range(start + 1, end):
        for right in range(s.cells[split, end, 0], s.cells[split, end, 1]):
            for left in range(s.cells[start, split, 0], s.cells[start, split, 2]):
                pair = plan.pair_of[s.items[left].as_left + s.items[right].as_right]
                if pair != 0:
                    weight = 0.0
                    for rule in range(plan.rule_start[pair], plan.rule_start[pair + 1]):
                        weight += above[plan.rules[rule].target] * rule_chance[rule]
                    outside[left] += weight * inside[right]
                    outside[right] += weight * inside[left]
