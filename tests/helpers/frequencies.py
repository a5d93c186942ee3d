"""A test of whether samples follow a distribution."""

import math


def fits(counts, probabilities):
    """Pearson's test at about p = 1e-6. Outcomes that are expected under ten times share a bin."""
    total = counts.total()
    if any(not probabilities.get(outcome) for outcome in counts):
        return False
    bins = [(counts[key], total * p) for key, p in probabilities.items() if total * p >= 10]
    rest = total - sum(seen for seen, _ in bins), total - sum(wanted for _, wanted in bins)
    if rest[1] >= 5:
        bins.append(rest)
    statistic = sum((seen - wanted) ** 2 / wanted for seen, wanted in bins)
    freedom = max(len(bins) - 1, 1)
    # Wilson and Hilferty's cube root makes the statistic nearly normal.
    spread = 2 / (9 * freedom)
    return ((statistic / freedom) ** (1 / 3) - 1 + spread) / math.sqrt(spread) < 4.75
