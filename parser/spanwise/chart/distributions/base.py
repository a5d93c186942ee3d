"""What follows from a log partition and its marginals, for any distribution over trees.

A tree's score is the sum of its parts' scores. So an expectation of scores is a sum over the parts,
each weighted by its marginal, and entropy and KL divergence need no pass of their own.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from numbers import Integral
from typing import Self

import torch
from torch import Tensor

from spanwise.errors import SpanwiseError


class TreeDistribution(ABC):
    """A subclass sets `_scores`, a table for each kind of part. Their padding holds -inf."""

    _scores: tuple[Tensor, ...]  # Each is [batch or 1, ...].

    @abstractmethod
    def log_partition(self) -> Tensor:
        """Return [batch], the log of the sum over all trees."""

    @abstractmethod
    def _sums(self) -> tuple[Tensor, tuple[Tensor, ...]]:
        """Return the log partition, and the marginals of each table of `_scores`."""

    def entropy(self) -> Tensor:
        """Measure how uncertain each sentence's tree is.

        Returns:
            [batch], in nats. It is differentiable, and is 0 for a sentence with no tree.
        """
        totals, marginals = self._sums()
        entropy = totals - self._finite_score_of(marginals)
        return entropy.masked_fill(totals.isneginf(), 0).clamp(min=0)

    def kl(self, other: Self) -> Tensor:
        """Compute the Kullback-Leibler divergence KL(self || other).

        Args:
            other: A distribution of the same class, over the same trees.

        Returns:
            [batch], in nats. It is differentiable in both sets of scores. It is +inf where `other`
            rules out a tree that this one allows, and 0 where this one has no tree.
        """
        if type(other) is not type(self):
            raise SpanwiseError(f"kl needs another {type(self).__name__}, not {other!r:.60}")
        self._check_same_trees(other)
        totals, marginals = self._sums()
        others = other.log_partition()
        cross = other._score_of(marginals)
        is_infinite = cross.isneginf() | others.isneginf()
        divergence = (self._finite_score_of(marginals) - totals) - (cross - others)
        divergence = divergence.masked_fill(is_infinite, math.inf)
        return divergence.masked_fill(totals.isneginf(), 0).clamp(min=0)

    @abstractmethod
    def _check_same_trees(self, other: Self) -> None:
        """Refuse another distribution whose tables do not stand for the same parts."""

    def _score_of(self, counts: Sequence[Tensor]) -> Tensor:
        """Return [..., batch], the total score of some counts of parts, each [..., batch, ...]."""
        total = self._finite_score_of(counts)
        for table, scores in zip(counts, self._scores, strict=True):
            uses_impossible = (scores.isneginf() & (table > 0)).flatten(1 - scores.dim()).any(-1)
            total = total.masked_fill(uses_impossible, -math.inf)
        return total

    def _finite_score_of(self, counts: Sequence[Tensor]) -> Tensor:
        """Total the scores of only the possible parts. Those of the others would make NaN."""
        totals = [
            (table * scores.masked_fill(scores.isneginf(), 0)).flatten(1 - scores.dim()).sum(-1)
            for table, scores in zip(counts, self._scores, strict=True)
        ]
        return torch.stack(totals).sum(0)

    def _log_prob(self, counts: Sequence[Tensor], is_tree: Tensor) -> Tensor:
        scores = self._score_of(counts)
        is_impossible = scores.isneginf() | ~is_tree
        return (scores - self.log_partition()).masked_fill(is_impossible, -math.inf)


def check_count(name: str, count: object) -> None:
    """Refuse a number of trees that is not 1 or more."""
    if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < 1:
        raise SpanwiseError(f"{name} should be a whole number, 1 or more, not {count!r}")


def sample_shape(count: int | Sequence[int]) -> tuple[int, ...]:
    """Return the leading axes of some samples. Torch's distributions take them as a shape."""
    shape = tuple(count) if isinstance(count, Sequence) else (count,)
    for size in shape:
        check_count("count", size)
    return shape
