"""The first pass of the pruned search: Viterbi inside and outside with the coarse grammar."""

import numpy as np

from spanwise.chart.backends.cpu.dense_passes import DensePasses
from spanwise.chart.backends.cpu.marginals import span_max_marginals
from spanwise.chart.backends.cpu.modes import (
    LOG_MODES,
    best_tag_scores,
    costs,
    has_only_log_probabilities,
)
from spanwise.chart.backends.cpu.sparse import CoarsePass
from spanwise.chart.backends.cpu.workspace import COARSE_LANES, Workspace
from spanwise.chart.compiled import Batch, Pruning, Semiring
from spanwise.support.arrays import Array
from spanwise.support.jit.lanes import IMPOSSIBLE_COST

# These units are fine enough to prune by, and their sum has room for a thousand words.
_COSTS = costs(units_per_nat=16)


def run_coarse_pass(
    workspace: Workspace, batch: Batch, pruning: Pruning, label: Array
) -> CoarsePass:
    """Find each span's max-marginal, and the outside scores of its labels. `label` is [symbol]."""
    coarse, before, after = pruning.guide
    batch = batch._replace(tag_scores=pruning.tag_scores)
    passes = DensePasses(workspace, coarse, batch, COARSE_LANES)
    uses_costs = has_only_log_probabilities(coarse, batch)
    mode = _COSTS if uses_costs else LOG_MODES[Semiring.MAX]
    dense = passes.inside(mode, best_tag_scores(batch) if uses_costs else None)
    totals = passes.totals(mode, dense)
    if uses_costs:
        root_outside = np.zeros_like(totals)
    else:
        root_outside = np.where(totals > -np.inf, -totals, totals)
    outside = passes.outside(mode, dense, root_outside)
    rows, _, lanes = outside.shape
    if batch.span_scores is not None:
        # Both charts hold each span's own score, which must count only once.
        with np.errstate(invalid="ignore"):  # Some columns were never written.
            outside[:, : coarse.layout.symbols] -= dense.span_scores
    max_marginals = np.empty((rows, lanes), outside.dtype)
    span_max_marginals(mode.with_lanes(lanes), coarse.layout.longest, dense, outside, max_marginals)
    max_marginals = max_marginals[:, : len(totals)]
    to_nats = np.float32(-1 / mode.units_per_nat if uses_costs else 1)
    impossible = np.float32(IMPOSSIBLE_COST if uses_costs else -np.inf)
    if uses_costs:
        in_nats = (max_marginals - totals) * to_nats
        max_marginals = np.where(max_marginals < impossible, in_nats, -np.inf)
    return CoarsePass(
        rows=dense.rows,
        outside=outside,
        to_nats=to_nats,
        impossible=impossible,
        max_marginals=np.ascontiguousarray(max_marginals.T, np.float32),
        beams=np.array([1, *pruning.widenings], np.float32) * np.float32(pruning.beam),
        before=before,
        after=after,
        base=coarse.layout.base[label].astype(np.uint32),
        span_scores=dense.span_scores.astype(np.float32, copy=False),
    )
