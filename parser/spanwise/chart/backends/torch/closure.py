"""The sum over unary chains as a differentiable function of the rule scores."""

import math
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.backends.torch.semirings import REDUCERS
from spanwise.chart.closure import DIVERGENT
from spanwise.chart.compiled import Semiring
from spanwise.chart.layout import layout_of
from spanwise.chart.rules import Rules
from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array


def summed_chains(rules: Rules, unary_scores: Tensor) -> Tensor:
    """[chain] Kleene's algorithm in log space, where a matrix inverse would underflow."""
    plus, layout = REDUCERS[Semiring.SUM], layout_of(rules)
    of_rule, eliminations = _schedule(rules)

    def put(table: Array) -> Tensor:
        return torch.tensor(table, dtype=torch.long, device=unary_scores.device)

    paths = plus.into(unary_scores, put(of_rule), len(layout.chain_top))  # Of one rule or more.
    loops = [paths.new_full((), -math.inf)]
    for loop, upper, lower, through in eliminations:
        loops.append(paths[loop])
        repeats = -(-paths[loop].expm1()).log()
        detours = paths[put(upper)][:, None] + repeats + paths[put(lower)]  # [top, bottom]
        paths = paths.index_put((put(through),), plus.two(paths[put(through)], detours))
    if (torch.stack(loops) >= 0).any():
        raise SpanwiseError(DIVERGENT)
    empty = torch.full_like(paths, -math.inf).index_fill(0, put(layout.chain_start[:-1]), 0.0)
    return plus.two(paths, empty)


@lru_cache(maxsize=8)
def _schedule(rules: Rules) -> tuple[Array, list[tuple[int, Array, Array, Array]]]:
    """Each rule's chain; and for each inner symbol its loop and the chains to, from and via it."""
    g = layout_of(rules)
    keys = g.chain_top.astype(np.int64) * g.symbols + g.chain_bottom
    order = np.argsort(keys)

    def chain_of(top: Array, bottom: Array) -> Array:
        return order[np.searchsorted(keys, top.astype(np.int64) * g.symbols + bottom, sorter=order)]

    eliminations = []
    for middle in np.intersect1d(rules.unary[:, 0], rules.unary[:, 1]):
        upper, lower = (
            np.flatnonzero(g.chain_bottom == middle),
            np.flatnonzero(g.chain_top == middle),
        )
        through = chain_of(g.chain_top[upper][:, None], g.chain_bottom[lower])
        eliminations.append((int(g.chain_start[middle]), upper, lower, through))
    return chain_of(*rules.unary.T), eliminations
