"""Whether one system's F1 differs from another's by more than the choice of sentences explains."""

from collections.abc import Sequence

import numpy as np

from spanwise.evaluation.compare import Comparison
from spanwise.evaluation.scores import Metrics

RESAMPLES = 10_000
_DRAWS_AT_ONCE = 1 << 21


def paired_bootstrap(first: Sequence[Comparison], second: Sequence[Comparison]) -> Metrics:
    """Both systems are scored on the same resampled sentences.

    The p-value is two-sided: how often a resample's difference lies as far from the observed one
    as that does from 0. The seed is fixed.
    """
    counts = np.array(  # [sentence, system, (twice the matches, gold and predicted)]
        [
            [(2 * c.matched.total(), c.gold.total() + c.predicted.total()) for c in pair]
            for pair in zip(first, second, strict=True)
        ]
    )

    def f1(sums: np.ndarray) -> np.ndarray:
        return 100 * sums[..., 0] / np.maximum(sums[..., 1], 1)

    rng, size, gaps = np.random.default_rng(0), max(_DRAWS_AT_ONCE // len(counts), 1), []
    for done in range(0, RESAMPLES, size):
        drawn = rng.integers(len(counts), size=(min(size, RESAMPLES - done), len(counts)))
        gaps.append(f1(counts[drawn].sum(axis=1)) @ [1, -1])
    differences, (own, other) = np.concatenate(gaps), f1(counts.sum(axis=0)).tolist()
    as_far = int((np.abs(differences - (own - other)) >= abs(own - other)).sum())
    return {
        "other_f1": other,
        "difference": own - other,
        "interval": np.percentile(differences, [2.5, 97.5]).tolist(),
        "p_value": (as_far + 1) / (RESAMPLES + 1),
    }


def format_bootstrap(found: Metrics, name: str) -> str:
    low, high = found["interval"]
    return (
        f"Against {name} (F1 {found['other_f1']:.2f}): {found['difference']:+.2f}, 95% interval "
        f"{low:+.2f} to {high:+.2f}, p = {found['p_value']:.4f} ({RESAMPLES:,} paired resamples)"
    )
