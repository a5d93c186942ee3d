"""The compiled loops of `chart/prefixes.py` and `chart/path_sums.py`."""

from spanwise.support.arrays import Array
from spanwise.support.jit.kernels import float_kernel


@float_kernel
def add_products(
    rules: Array, weights: Array, forward: Array, inside: Array, first: int, sums: Array
) -> None:
    """For each (parent, left, right), add weight * forward[parent] * inside[left] to sums[right].

    All three tables are [symbol, column]. The columns of `forward` count from `first`.
    """
    for rule in range(len(rules)):
        parent, left, right = rules[rule, 0], rules[rule, 1], rules[rule, 2]
        above, below, total = forward[parent, first:], inside[left], sums[right]
        for column in range(len(below)):
            total[column] += weights[rule] * above[column] * below[column]


@float_kernel
def run_steps(steps: Array, weights: Array, values: Array) -> None:
    """For each (source, target) in turn, add weight * values[source] to values[target]."""
    for step in range(len(steps)):
        source, target = values[steps[step, 0]], values[steps[step, 1]]
        for column in range(len(source)):
            target[column] += weights[step] * source[column]
