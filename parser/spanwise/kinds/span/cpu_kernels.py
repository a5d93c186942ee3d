"""The compiled loop of `cpu_scorer.py`."""

import numpy as np

from spanwise.support.arrays import Array
from spanwise.support.jit import standalone_kernel


@standalone_kernel
def score_spans(opens: Array, closes: Array, firsts: Array, lengths: Array, spans: Array) -> None:
    """Write [batch, start, end], the products of [boundary, size] vectors, for every true span.

    A library's matrix product would add in an order that depends on the batch and on its threads.
    """
    for row in range(len(lengths)):
        for start in range(lengths[row]):
            opening = opens[firsts[row] + start]
            for end in range(start + 1, lengths[row] + 1):
                closing = closes[firsts[row] + end]
                product = np.float32(0)
                for index in range(len(opening)):
                    product += opening[index] * closing[index]
                spans[row, start, end] = product
