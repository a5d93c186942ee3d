"""The sum over unary chains as a differentiable function of the rule scores."""

import math
from functools import lru_cache, partial

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.backends.torch.semirings import SEMIRING_SUMS
from spanwise.chart.backends.torch.tables import device_layout, index_tensor
from spanwise.chart.closure import DIVERGENT
from spanwise.chart.compiled import Semiring
from spanwise.chart.layout import layout_of
from spanwise.chart.rules import Rules
from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array
from spanwise.support.torch_modes import making_lasting_tensors


def summed_chains(rules: Rules, unary_scores: Tensor) -> Tensor:
    """Return [chain], the log of the sum over every path from its top to its bottom.

    Scores of [rule, batch] give [chain, batch].

    This is Kleene's algorithm in log space. Inverting a matrix of probabilities would underflow.
    """
    plus = SEMIRING_SUMS[Semiring.SUM]
    layout = layout_of(rules)
    of_rule, eliminations = _schedule(rules, unary_scores.device)
    # [chain] the sum over the paths found so far, each of one rule or more.
    paths = plus.into(unary_scores, of_rule, len(layout.chain_top))
    loops = []
    for loop, upper, lower, through in eliminations:
        loops.append(paths[loop])
        repeats = -(-paths[loop].expm1()).log()
        detours = paths[upper][:, None] + repeats + paths[lower]  # [top, bottom]
        paths = paths.index_put((through,), plus.two(paths[through], detours))
    if loops and (torch.stack(loops) >= 0).any():
        raise SpanwiseError(DIVERGENT)
    empty_chains = device_layout(rules, paths.device).chain_start[:-1]
    return plus.two(paths, torch.full_like(paths, -math.inf).index_fill(0, empty_chains, 0.0))


@lru_cache(maxsize=8)
@making_lasting_tensors()  # A later call may need gradients.
def _schedule(
    rules: Rules, device: torch.device
) -> tuple[Tensor, list[tuple[int, Tensor, Tensor, Tensor]]]:
    """Plan Kleene's algorithm, which eliminates one symbol at a time.

    Returns:
        The chain of each unary rule, and a step for each symbol that can be in the middle of a
        chain. A step is that symbol's loop, the chains down to it, the chains down from it, and the
        chains that each pair of those makes.
    """
    layout = layout_of(rules)
    keys = layout.chain_top.astype(np.int64) * layout.symbols + layout.chain_bottom
    order = np.argsort(keys)

    def chain_of(top: Array, bottom: Array) -> Array:
        return order[
            np.searchsorted(keys, top.astype(np.int64) * layout.symbols + bottom, sorter=order)
        ]

    to_device = partial(index_tensor, device=device)
    eliminations = []
    for middle in np.intersect1d(rules.unary[:, 0], rules.unary[:, 1]):
        upper = np.flatnonzero(layout.chain_bottom == middle)
        lower = np.flatnonzero(layout.chain_top == middle)
        through = chain_of(layout.chain_top[upper][:, None], layout.chain_bottom[lower])
        loop = int(layout.chain_start[middle])
        eliminations.append((loop, to_device(upper), to_device(lower), to_device(through)))
    return to_device(chain_of(*rules.unary.T)), eliminations
