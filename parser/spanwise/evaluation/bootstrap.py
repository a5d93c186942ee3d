"""A significance test: do two systems differ by more than the choice of sentences explains?

It is the paired bootstrap (Efron and Tibshirani 1993).
"""

from collections.abc import Sequence

import numpy as np

from spanwise.evaluation.compare import Comparison
from spanwise.evaluation.scores import Metrics

RESAMPLES = 10_000
_DRAWS_AT_ONCE = 1 << 21


def paired_bootstrap(first: Sequence[Comparison], second: Sequence[Comparison]) -> Metrics:
    """Compare two systems' F1 on the same resampled sentences, with a fixed seed.

    The p-value is two-sided. It is the share of resamples whose difference is at least as far from
    the observed difference as that is from 0.
    """
    # [sentence, system, (the numerator of F1, its denominator)]
    counts = np.array(
        [
            [(2 * c.matched.total(), c.gold.total() + c.predicted.total()) for c in pair]
            for pair in zip(first, second, strict=True)
        ]
    )

    def f1(sums: np.ndarray) -> np.ndarray:
        return 100 * sums[..., 0] / np.maximum(sums[..., 1], 1)

    rng = np.random.default_rng(0)
    resamples_at_once = max(_DRAWS_AT_ONCE // len(counts), 1)
    pieces = []
    for done in range(0, RESAMPLES, resamples_at_once):
        resamples = min(resamples_at_once, RESAMPLES - done)
        drawn = rng.integers(len(counts), size=(resamples, len(counts)))
        scores = f1(counts[drawn].sum(axis=1))  # [resample, system]
        pieces.append(scores[:, 0] - scores[:, 1])
    differences = np.concatenate(pieces)
    first_f1, second_f1 = f1(counts.sum(axis=0)).tolist()
    observed = first_f1 - second_f1
    as_extreme = int((np.abs(differences - observed) >= abs(observed)).sum())
    return {
        "other_f1": second_f1,
        "difference": observed,
        "interval": np.percentile(differences, [2.5, 97.5]).tolist(),
        "p_value": (as_extreme + 1) / (RESAMPLES + 1),
    }


def format_bootstrap(found: Metrics, name: str) -> str:
    """Describe the result of `paired_bootstrap` in one line. `name` is the other system's."""
    low, high = found["interval"]
    return (
        f"Against {name} (F1 {found['other_f1']:.2f}): {found['difference']:+.2f}, 95% interval "
        f"{low:+.2f} to {high:+.2f}, p = {found['p_value']:.4f} ({RESAMPLES:,} paired resamples)"
    )
