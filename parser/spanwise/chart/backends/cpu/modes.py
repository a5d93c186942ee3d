"""The modes in which the dense kernels hold scores, and how log scores convert to each."""

from typing import Any, NamedTuple

import numpy as np

from spanwise.chart.compiled import Batch, CompiledGrammar, Semiring
from spanwise.support.arrays import Array
from spanwise.support.jit.lanes import (
    IMPOSSIBLE_COST,
    CostMode,
    MaxMode,
    ProbabilityMode,
    SumMode,
)


class Mode(NamedTuple):
    """A semiring with a way to store its values, whatever the number of lanes."""

    mode_class: Any
    semiring: Semiring
    units_per_nat: int = 0  # Only costs have units.

    def with_lanes(self, lanes: int) -> Any:
        """Return the `mode` argument of a kernel."""
        return self.mode_class((0,) * lanes)

    def convert(self, scores: Array) -> Array:
        """Convert log scores to this mode. Costs need scores that are not above 0."""
        if self.mode_class is CostMode:
            costs = np.rint(scores * np.float32(-self.units_per_nat))
            return np.fmin(costs, IMPOSSIBLE_COST, out=costs).astype(np.uint16)
        converted = np.exp(scores) if self.mode_class is ProbabilityMode else scores
        return converted.astype(np.float32, copy=False)


LOG_MODES = {
    Semiring.MAX: Mode(MaxMode, Semiring.MAX),
    Semiring.SUM: Mode(SumMode, Semiring.SUM),
}
PROBABILITIES = Mode(ProbabilityMode, Semiring.SUM)


def costs(units_per_nat: int) -> Mode:
    """Return the mode of 16-bit costs. Finer units round less, but reach their limit sooner."""
    return Mode(CostMode, Semiring.MAX, units_per_nat)


def has_only_log_probabilities(grammar: CompiledGrammar, batch: Batch) -> bool:
    """Say whether costs and probabilities can be used: no rule scores above 0, and no span does."""
    return batch.span_scores is None and grammar.derived(_no_rule_is_above_zero)


def _no_rule_is_above_zero(grammar: CompiledGrammar) -> bool:
    return bool((grammar.binary_scores <= 0).all() and (grammar.unary_scores <= 0).all())


def best_tag_scores(batch: Batch) -> Array:
    """Return [batch, word], each word's best tag score. Padding and untaggable words get 0.

    Every tree has one tag for each word, so subtracting these changes all its scores alike.
    """
    best = batch.tag_scores.max(axis=2)
    is_word = np.arange(best.shape[1]) < batch.lengths[:, None]
    return np.where(is_word & np.isfinite(best), best, np.float32(0))


def converted(mode: Mode, batch: Batch, word_offsets: Array) -> Batch:
    """Subtract [batch, word] from a batch's tag scores, and convert them."""
    given = batch.tag_scores
    scores = np.full(given.shape, mode.convert(np.full(1, -np.inf, np.float32)))
    possible = np.flatnonzero(given > -np.inf)  # A word has few of the tags.
    with np.errstate(all="ignore"):  # The padding may hold anything.
        offsets = word_offsets.take(possible // given.shape[2])
        scores.put(possible, mode.convert(given.take(possible) - offsets))
    return batch._replace(tag_scores=scores)
