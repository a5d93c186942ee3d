"""The kernel with which `standalone.py` checks that linked code gets its arguments as it should."""

from spanwise.support.arrays import Array
from spanwise.support.jit.kernels import standalone_kernel


@standalone_kernel
def weigh(pair: tuple[Array, Array], offset: int, totals: Array) -> None:
    """Write half of each [row, column] times its [column] weight, summed, plus an offset."""
    table, weights = pair
    for row in range(len(table)):
        totals[row] = offset
        for column in range(len(weights)):
            totals[row] += 0.5 * table[row, column] * weights[column]
