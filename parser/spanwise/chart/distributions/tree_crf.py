"""The tree CRF: a distribution over binary trees, from a score for each label on each span."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from spanwise.chart.distributions import span_chart, span_sums
from spanwise.chart.distributions.base import TreeDistribution, check_count, sample_shape
from spanwise.chart.distributions.brackets import crossing, spans_within, with_known
from spanwise.chart.distributions.naming import Words, named_trees
from spanwise.chart.functions import Lengths, checked_lengths
from spanwise.errors import SpanwiseError
from spanwise.support.device_copies import upload
from spanwise.trees.tree import Tree


class TreeCRF(TreeDistribution):
    """A distribution over the binary trees of each sentence, with one label on each span.

    A tree of n words has 2n - 1 spans, and its score is the sum of theirs. It is held as a tensor
    of 0 and 1 in the shape of the scores. A tensor of only zeros stands for no tree.

    The methods take O(n^3 + n^2 labels) time for each sentence. They run on the scores' device, and
    only `to_trees` makes the host wait for it.

    Args:
        span_scores: [batch, start, end, label], with one more start and end than there are words.
            They are natural logarithms, and -inf is impossible. Only the cells with
            start < end <= length are read.
        lengths: The number of words in each sentence. By default none is padded.
        known: A mask of [batch, start, end], which is true for the brackets that every tree must
            have. With a last axis for the labels, such a bracket must also take a true label.

    Examples:
        >>> import torch
        >>> crf = spanwise.chart.TreeCRF(torch.zeros(1, 5, 5, 1))
        >>> round(crf.log_partition().exp().item())  # The binary trees over four words.
        5
    """

    def __init__(
        self, span_scores: Tensor, lengths: Lengths = None, *, known: Tensor | None = None
    ) -> None:
        shape = list(span_scores.shape) if isinstance(span_scores, Tensor) else []
        if len(shape) != 4 or 0 in shape or not shape[1] == shape[2] > 1:
            given = shape or type(span_scores).__name__
            raise SpanwiseError(
                f"span_scores should be a tensor of [batch, word + 1, word + 1, label], not {given}"
            )
        batch, words, device = shape[0], shape[1] - 1, span_scores.device
        is_on_gpu = isinstance(lengths, Tensor) and not (lengths.is_cpu or span_scores.is_cpu)
        if isinstance(lengths, Tensor) and is_on_gpu and lengths.shape == (batch,):
            self._lengths = lengths.to(device, torch.long)  # To check them, the host would wait.
        else:
            self._lengths = upload(checked_lengths(lengths, batch, words).astype(np.int64), device)
        self._is_span = spans_within(self._lengths, words)
        scores = span_scores.to(torch.promote_types(span_scores.dtype, torch.float32))
        self._given = scores if known is None else with_known(scores, known, self._is_span)

    @property
    def _scores(self) -> tuple[Tensor, ...]:  # type: ignore[override]
        return (self._given.masked_fill(~self._is_span[..., None], -math.inf),)

    def log_partition(self) -> Tensor:
        """Sum over every tree of each sentence, with the inside algorithm.

        Returns:
            [batch], the log of the sum, or -inf for a sentence with no tree. It is twice
            differentiable, and its gradient is the marginals.
        """
        return span_sums.log_partition(self._given, self._lengths)

    def marginals(self) -> Tensor:
        """Find the probability that a tree has each label on each span.

        Returns:
            [batch, start, end, label]. It is differentiable.
        """
        return self._sums()[1][0]

    @torch.no_grad()
    def argmax(self) -> Tensor:
        """Find the best tree of each sentence. Of several that tie, it gives one.

        Returns:
            [batch, start, end, label].
        """
        if (trees := span_sums.compiled_best_trees(self._given, self._lengths)) is not None:
            return trees
        best_labels = span_sums.rows_of(self._given, self._lengths).amax(2)
        chart, choose = span_chart.viterbi(span_sums.as_chart(best_labels))
        has_tree = ~span_chart.at_roots(chart, self._lengths).isneginf()
        cells, is_node = self._cells(span_chart.descend(self._roots(has_tree[:, None]), choose))
        return self._trees(cells, self._scores_at(cells).argmax(3), is_node)[0]

    @torch.no_grad()
    def topk(self, k: int) -> Tensor:
        """Find the k best trees of each sentence. `log_prob` gives their probabilities.

        Args:
            k: How many trees to find.

        Returns:
            [k, batch, start, end, label], best first. If a sentence has fewer trees, zeros follow.
        """
        check_count("k", k)
        rows = span_sums.rows_of(self._given, self._lengths)
        best = rows.topk(min(k, rows.shape[2])).values
        ranked = span_chart.k_best(
            span_sums.as_chart(pad(best, (0, k - best.shape[2]), value=-math.inf))
        )
        exists = ~span_chart.at_roots(ranked.scores, self._lengths).isneginf()
        roots = self._roots(exists * torch.arange(1, k + 1, device=rows.device))
        marks = span_chart.descend(roots, ranked.choose)
        cells, is_node = self._cells(marks)
        ranks = ranked.label_ranks.gather(3, (marks - 1).clamp(min=0))
        rank = ranks.flatten(0, 1).permute(2, 1, 0).gather(2, cells).clamp(max=best.shape[2] - 1)
        # The sort is stable, so that two trees never take the same one of some labels that tie.
        by_rank = self._scores_at(cells).argsort(dim=3, descending=True, stable=True)
        return self._trees(cells, by_rank.gather(3, rank[..., None])[..., 0], is_node)

    @torch.no_grad()
    def sample(
        self, count: int | Sequence[int] = (), *, generator: torch.Generator | None = None
    ) -> Tensor:
        """Draw trees independently, each by its probability.

        Args:
            count: How many to draw for each sentence, or a shape of them. By default there is one,
                and no axis for it.
            generator: The source of the random numbers, on the scores' device.

        Returns:
            [count, batch, start, end, label].
        """
        shape = sample_shape(count)
        trees = math.prod(shape)
        found = span_sums.inside(self._given, self._lengths)

        def choose(width: int, marks: Tensor) -> tuple[Tensor, Tensor, Tensor]:
            weights = found.splits[width].weights.movedim(0, 2)
            return span_chart.draw(weights, trees, generator), marks, marks

        has_tree = ~found.totals.isneginf()
        roots = self._roots(has_tree[:, None].expand(-1, trees))
        cells, is_node = self._cells(span_chart.descend(roots, choose))
        _, choices = span_chart.log_sum(self._scores_at(cells), 3)
        labels = span_chart.draw(choices.weights, 1, generator)[..., 0]
        return self._trees(cells, labels, is_node).view(*shape, *self._given.shape)

    def log_prob(self, trees: Tensor) -> Tensor:
        """Compute the log probability of some trees.

        Args:
            trees: [..., batch, start, end, label], of 0 and 1.

        Returns:
            [..., batch]. It is differentiable. It is -inf for whatever is no binary tree over its
            sentence; for a tree with fewer brackets, use `known`.
        """
        trees = self._checked(trees, "...")
        return self._log_prob([trees], self._is_tree(trees))

    def to_trees(
        self,
        trees: Tensor,
        sentences: Words,
        labels: Sequence[str | None] | None = None,
        tags: Words | None = None,
    ) -> list[Tree | None]:
        """Turn a tree for each sentence into a `spanwise.Tree`.

        Args:
            trees: [batch, start, end, label], such as `argmax()` or `topk(3)[1]`.
            sentences: The words of each sentence.
            labels: The name of each label. A span whose name is None is left out, which undoes
                binarization. By default the labels' numbers are their names.
            tags: The tag of each word. By default the label of a word's own span is its tag.

        Returns:
            Each sentence's tree under a root TOP, or None for a tensor of zeros.
        """
        trees = self._checked(trees, "")
        node_lists: list[list[tuple[int, int, int]]] = [[] for _ in trees]
        for row, start, end, label in trees.nonzero().tolist():
            node_lists[row].append((label, start, end))
        is_tree = self._is_tree(trees)
        for row, (nodes, is_sound) in enumerate(zip(node_lists, is_tree.tolist(), strict=True)):
            if nodes and not is_sound:
                raise SpanwiseError(f"trees[{row}] is no binary tree with one label on each span")
            nodes.sort(key=lambda node: (node[1], -node[2]))
        return named_trees(node_lists, sentences, labels, trees.shape[3], tags)

    def _sums(self) -> tuple[Tensor, tuple[Tensor, ...]]:
        totals, marginals = span_sums.sums(self._given, self._lengths)
        return totals, (marginals,)

    def _check_same_trees(self, other: Self) -> None:
        if other._given.shape != self._given.shape:
            shapes = list(self._given.shape), list(other._given.shape)
            raise SpanwiseError(f"kl needs scores of one shape, not {shapes[0]} and {shapes[1]}")
        if self._lengths.is_cpu and not torch.equal(self._lengths, other._lengths):
            raise SpanwiseError("kl needs two distributions with the same lengths")

    def _checked(self, trees: Tensor, more_axes: str) -> Tensor:
        shape = list(self._given.shape)
        given = list(trees.shape) if isinstance(trees, Tensor) else type(trees).__name__
        if (given[-4:] if more_axes else given) != shape:
            wanted = ", ".join(filter(None, [more_axes, *map(str, shape)]))
            raise SpanwiseError(f"trees should be a tensor of [{wanted}], not {given}")
        return trees.to(self._given.dtype)

    def _is_tree(self, trees: Tensor) -> Tensor:
        """Return [..., batch], whether each is a binary tree with one label on each span."""
        labels = trees.sum(-1)  # [..., batch, start, end]
        is_node = labels != 0
        is_misplaced = is_node & ((labels != 1) | ~self._is_span | crossing(is_node))
        is_complete = is_node.sum((-2, -1)) == 2 * self._lengths - 1
        return is_complete & ~is_misplaced.any((-2, -1))

    def _roots(self, marks: Tensor) -> Tensor:
        return span_sums.chart_of_roots(marks.long(), self._lengths, self._given.shape[1])

    def _cells(self, marks: Tensor) -> tuple[Tensor, Tensor]:
        """List the marked spans of [start, end, batch, tree].

        Returns:
            [tree, batch, node], each one's place among the starts and ends, and whether it is a
            node at all. Every tree gets the room of the longest, so that the host need not wait.
        """
        marked, cells = marks.flatten(0, 1).permute(2, 1, 0).topk(2 * len(marks) - 3, sorted=False)
        return cells, marked > 0

    def _scores_at(self, cells: Tensor) -> Tensor:
        """Return [tree, batch, node, label]."""
        row = torch.arange(cells.shape[1], device=cells.device)[:, None]
        return self._given.flatten(1, 2)[row, cells]

    def _trees(self, cells: Tensor, labels: Tensor, is_node: Tensor) -> Tensor:
        trees = self._given.new_zeros(len(cells), *self._given.shape)
        places = cells * trees.shape[4] + labels
        trees.flatten(2).scatter_(2, places, is_node.to(trees.dtype))
        return trees
