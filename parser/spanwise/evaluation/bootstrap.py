"""Significance tests: do two systems differ by more than chance explains?

For two single runs, chance is the choice of sentences, and the test is the paired bootstrap (Efron
and Tibshirani 1993). With several seeds, chance is also the choice of seeds. The test is then
Clark's (1973) min F', in the form of a t-test whose variance is the sum of the two.
"""

from collections.abc import Sequence

import numpy as np

from spanwise.evaluation.compare import Comparison
from spanwise.evaluation.scores import Metrics
from spanwise.support.arrays import Array

RESAMPLES = 10_000
_DRAWS_AT_ONCE = 1 << 21
_INTEGRATION_STEPS = 200_000


def bracket_counts(sentences: Sequence[Comparison]) -> Array:
    """Return [sentence, (matched, gold, predicted)], which is what the tests take of a run."""
    return np.array([(c.matched.total(), c.gold.total(), c.predicted.total()) for c in sentences])


def f1_of(counts: Array) -> Array:
    """Turn a last axis of (matched, gold, predicted) into F1."""
    return 200 * counts[..., 0] / np.maximum(counts[..., 1] + counts[..., 2], 1)


def significance(first: Sequence[Array], second: Sequence[Array]) -> Metrics:
    """Compare the mean F1 of two systems, given the `bracket_counts` of each one's runs.

    The p-value is two-sided, and the interval is the 95% one.
    """
    counts = np.stack([*first, *second], axis=1)  # [sentence, run, count]
    scores = np.split(f1_of(counts.sum(axis=0)), [len(first)])
    observed = float(scores[0].mean() - scores[1].mean())
    resampled = _resampled_f1(counts)  # [resample, run]
    differences = resampled[:, : len(first)].mean(axis=1) - resampled[:, len(first) :].mean(axis=1)
    if len(first) == len(second) == 1:
        as_extreme = int((np.abs(differences - observed) >= abs(observed)).sum())
        interval = np.percentile(differences, [2.5, 97.5]).tolist()
        p_value = (as_extreme + 1) / (RESAMPLES + 1)
    else:
        sources = [(differences.var(), max(len(counts) - 1, 1))]
        sources += [(own.var(ddof=1) / len(own), len(own) - 1) for own in scores if len(own) > 1]
        p_value, margin = _t_test(observed, sources)
        interval = [observed - margin, observed + margin]
    return {
        "other_f1": float(scores[1].mean()),
        "difference": observed,
        "interval": interval,
        "p_value": p_value,
    }


def format_bootstrap(found: Metrics, name: str) -> str:
    """Describe the `significance` of two single runs in one line. `name` is the other system's."""
    low, high = found["interval"]
    return (
        f"Against {name} (F1 {found['other_f1']:.2f}): {found['difference']:+.2f}, 95% interval "
        f"{low:+.2f} to {high:+.2f}, p = {found['p_value']:.4f} ({RESAMPLES:,} paired resamples)"
    )


def _resampled_f1(counts: Array) -> Array:
    """Score all the runs on the same resampled sentences, with a fixed seed."""
    sentences = len(counts)
    rng = np.random.default_rng(0)
    resamples_at_once = max(_DRAWS_AT_ONCE // sentences, 1)
    pieces = []
    for done in range(0, RESAMPLES, resamples_at_once):
        resamples = min(resamples_at_once, RESAMPLES - done)
        drawn = rng.integers(sentences, size=(resamples, sentences))
        copies = np.array([np.bincount(row, minlength=sentences) for row in drawn], float)
        pieces.append(f1_of(np.tensordot(copies, counts.astype(float), axes=1)))
    return np.concatenate(pieces)


def _t_test(observed: float, sources: list[tuple[float, int]]) -> tuple[float, float]:
    """Return the p-value of a difference, and half the width of its 95% interval.

    Each source of chance is a variance with its degrees of freedom. Satterthwaite's formula pools
    those.
    """
    variance = sum(own for own, _ in sources)
    if not variance:
        return float(observed == 0), 0.0
    freedom = variance**2 / sum(own**2 / degrees for own, degrees in sources)
    # With t = sqrt(freedom) * tan(angle), Student's density is a power of the angle's cosine.
    angles = np.linspace(np.pi / 2, 0, _INTEGRATION_STEPS + 1)
    density = np.cos((angles[1:] + angles[:-1]) / 2) ** (freedom - 1)
    tails = np.concatenate([[0], density.cumsum()]) / density.sum()
    scale = np.sqrt(variance * freedom)
    p_value = np.interp(np.arctan(abs(observed) / scale), angles[::-1], tails[::-1])
    return min(float(p_value), 1.0), float(scale * np.tan(np.interp(0.05, tails, angles)))
