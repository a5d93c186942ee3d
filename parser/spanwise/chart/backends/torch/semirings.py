"""The two ways to combine alternatives: take the best, or sum their probabilities."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from spanwise.chart.compiled import Semiring


class SemiringSum(NamedTuple):
    """A semiring's addition, in the three forms that the chart needs."""

    two: Callable[[Tensor, Tensor], Tensor]  # Adds two tensors, element by element.
    over: Callable[[Tensor, int], Tensor]  # Adds up the terms along one axis.
    into: Callable[[Tensor, Tensor, int], Tensor]  # (terms, each term's bin, the number of bins)


def _max_into(terms: Tensor, bins: Tensor, count: int) -> Tensor:
    index = bins.view(-1, *[1] * (terms.dim() - 1)).expand_as(terms)
    return terms.new_full((count, *terms.shape[1:]), -math.inf).scatter_reduce_(
        0, index, terms, "amax"
    )


def _sum_two(first: Tensor, second: Tensor) -> Tensor:
    return _sum_over(torch.stack([first, second]), 0)


def _sum_over(terms: Tensor, axis: int) -> Tensor:
    peak = terms.detach().amax(axis).nan_to_num(neginf=0.0)
    return safe_log((terms - peak.unsqueeze(axis)).exp().sum(axis)) + peak


def _sum_into(terms: Tensor, bins: Tensor, count: int) -> Tensor:
    peak = _max_into(terms.detach(), bins, count).nan_to_num(neginf=0.0)
    ratios = (terms - peak.index_select(0, bins)).exp()
    return safe_log(torch.zeros_like(peak).index_add(0, bins, ratios)) + peak


def safe_log(values: Tensor) -> Tensor:
    """Take the log, with a gradient of 0 instead of NaN where the value is 0."""
    impossible = values <= 0
    return values.masked_fill(impossible, 1.0).log().masked_fill(impossible, -math.inf)


SEMIRING_SUMS = {
    Semiring.MAX: SemiringSum(torch.maximum, torch.amax, _max_into),
    Semiring.SUM: SemiringSum(_sum_two, _sum_over, _sum_into),
}
