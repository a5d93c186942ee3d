"""The distribution over a weighted grammar's derivations, given each sentence."""

import math
from collections.abc import Callable, Sequence
from typing import Self, TypeVar

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.compiled import ChartItem, Semiring
from spanwise.chart.distributions.base import TreeDistribution, check_count, sample_shape
from spanwise.chart.distributions.brackets import spans_within, with_known
from spanwise.chart.distributions.naming import Words, named_trees
from spanwise.chart.distributions.rule_counts import RuleCounts, count_rules, rule_numbers
from spanwise.chart.functions import (
    CheckedScores,
    GrammarBatch,
    Lengths,
    best_trees,
    check_arguments,
    log_partition,
    over_charts,
)
from spanwise.chart.layout import span_rows
from spanwise.chart.rules import Rules
from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array
from spanwise.support.device_copies import upload
from spanwise.trees.tree import Tree

Found = TypeVar("Found")
_Nodes = list[ChartItem]


class GrammarCRF(TreeDistribution):
    """A distribution over the trees that some rules can derive for each sentence.

    If the scores are a PCFG's log probabilities, this is its posterior, P(tree | sentence). Trees
    and marginals are `RuleCounts`, with a tensor in the shape of each table of scores.

    The charts are filled in batches on the scores' device. `argmax`, `topk` and `sample` then read
    their trees on the host, in float32, and return them to the device.

    Args:
        rules: The grammar's rules. None may be listed twice.
        tag_scores: As for `log_partition`.
        binary_scores: As for `log_partition`.
        unary_scores: As for `log_partition`.
        lengths: As for `log_partition`.
        span_scores: As for `log_partition`.
        known: As for `TreeCRF`. A label is that of the span's topmost symbol.

    Examples:
        >>> import torch
        >>> rules = spanwise.chart.Rules(symbols=1, tags=1, root=0, binary=[(0, 0, 0)])
        >>> crf = spanwise.chart.GrammarCRF(rules, torch.zeros(1, 4, 1), torch.zeros(1))
        >>> round(crf.entropy().exp().item())  # Five trees are equally likely.
        5
    """

    def __init__(
        self,
        rules: Rules,
        tag_scores: Tensor,
        binary_scores: Tensor,
        unary_scores: Tensor | None = None,
        *,
        lengths: Lengths = None,
        span_scores: Tensor | None = None,
        known: Tensor | None = None,
    ) -> None:
        binary, unary, self._lengths = check_arguments(
            rules, tag_scores, binary_scores, unary_scores, lengths, span_scores
        )
        rule_numbers(rules)  # This refuses a rule that is listed twice.
        self._rules = rules
        is_natural = binary_scores.shape[-3:] == rules.binary_shape
        self._binary_shape = binary_scores.shape[-3 if is_natural else -1 :]
        self._has_span_scores = span_scores is not None or known is not None
        dtype = torch.promote_types(tag_scores.dtype, torch.float32)
        batch, words, _ = tag_scores.shape
        if span_scores is None:
            size = batch, words + 1, words + 1, int(rules.labels.max()) + 1
            span_scores = tag_scores.new_zeros(size)
        is_span = spans_within(upload(self._lengths, tag_scores.device), words)
        spans = span_scores.to(dtype).masked_fill(~is_span[..., None], -math.inf)
        self._scores = (
            tag_scores.to(dtype).masked_fill(~is_span[:, 0, 1:, None], -math.inf),
            binary.to(dtype),
            unary.to(dtype),
            spans if known is None else with_known(spans, known, is_span),
        )

    def log_partition(self) -> Tensor:
        """Sum over every tree of each sentence, with the inside algorithm.

        Returns:
            [batch], the log of the sum, or -inf for a sentence with no tree. It is twice
            differentiable.
        """
        return self._call(log_partition)

    def marginals(self) -> RuleCounts:
        """Find how often each sentence's tree is expected to use each score.

        Returns:
            The expected counts. They are differentiable.
        """
        tags, binary, unary, spans = self._sums()[1]
        return RuleCounts(tags, torch.unflatten(binary, 1, self._binary_shape), unary, spans)

    def node_marginals(self) -> Tensor:
        """Find the expected number of nodes with each symbol over each span.

        The `spans` of `marginals` count only the topmost node of a unary chain. These count all,
        such as the phrase under the root.

        Returns:
            [batch, start, end, symbol]. It has no gradient.
        """
        tags = self._scores[0]
        sentences, words, _ = tags.shape
        table = np.zeros((sentences, words + 1, words + 1, self._rules.symbols), np.float32)

        def work(batch: GrammarBatch) -> Sequence[Array]:
            engine, grammar, given, _ = batch
            rows = engine.marginals(grammar, given, np.arange(self._rules.symbols))[1]
            return list(rows[:, span_rows(given.tag_scores.shape[1])])

        for own, found, length in zip(
            table, self._over_charts(work, 2), self._lengths, strict=True
        ):
            start, end = np.triu_indices(length + 1, 1)
            own[start, end] = found[start, end]
        return upload(table, tags.device).to(tags.dtype)

    def argmax(self) -> RuleCounts:
        """Find the best tree of each sentence. Of several that tie, it gives one.

        Returns:
            The trees, each table as [batch, ...].
        """
        return self.from_nodes([nodes for _, nodes in self._call(best_trees)])

    def topk(self, k: int) -> RuleCounts:
        """Find the k best trees of each sentence. `log_prob` gives their probabilities.

        Args:
            k: How many trees to find.

        Returns:
            The trees, best first, each table as [k, batch, ...]. If a sentence has fewer, zeros
            follow.
        """
        check_count("k", k)

        def work(batch: GrammarBatch) -> list[list[_Nodes]]:
            engine, grammar, given, _ = batch
            lists = engine.k_best(grammar, given, np.arange(self._rules.symbols), k)
            return [[nodes for _, nodes in found.to_list()] for found in lists]

        return self._stacked(self._over_charts(work), (k,))

    def sample(
        self, count: int | Sequence[int] = (), *, generator: torch.Generator | None = None
    ) -> RuleCounts:
        """Draw trees independently, each by its probability.

        Args:
            count: How many to draw for each sentence, or a shape of them. By default there is one,
                and no axis for it.
            generator: The source of the random numbers.

        Returns:
            The trees, each table as [count, batch, ...].
        """
        shape = sample_shape(count)
        device = generator.device if generator else "cpu"
        seed = int(torch.randint(1 << 62, (), generator=generator, device=device))

        def work(batch: GrammarBatch) -> list[list[_Nodes]]:
            engine, grammar, given, rows = batch
            drawn = []
            for row, forest in zip(rows, engine.forests(grammar, given, Semiring.SUM), strict=True):
                rng = np.random.default_rng([seed, row])  # Batches may run in any order.
                trees = math.prod(shape) if forest.total > -math.inf else 0
                drawn.append([forest.sample(rng).nodes for _ in range(trees)])
            return drawn

        return self._stacked(self._over_charts(work), shape)

    def from_nodes(self, trees: Sequence[Sequence[tuple[int, int, int]]]) -> RuleCounts:
        """Count the rules of a tree for each sentence, such as its gold tree.

        Args:
            trees: Each sentence's (symbol, start, end) in preorder, as `best_trees` gives them. An
                empty list stands for no tree.

        Returns:
            The trees, each table as [batch, ...].
        """
        if len(trees) != len(self._lengths):
            raise SpanwiseError(f"there should be {len(self._lengths)} trees, not {len(trees)}")
        return self._stacked([[list(nodes)] for nodes in trees], ())

    def log_prob(self, trees: RuleCounts) -> Tensor:
        """Compute the log probability of some trees.

        Args:
            trees: What `argmax`, `topk`, `sample` or `from_nodes` gave.

        Returns:
            [..., batch]. It is differentiable, and is -inf where there is no tree.
        """
        self._nodes_of(trees)
        binary = trees.binary.reshape(*trees.unary.shape[:-1], len(self._rules.binary))
        counts = [trees.tags, binary, trees.unary, trees.spans]
        lengths = upload(self._lengths, trees.tags.device)
        return self._log_prob(counts, trees.tags.sum((-2, -1)) == lengths)

    def to_trees(
        self, trees: RuleCounts, sentences: Words, symbols: Sequence[str | None] | None = None
    ) -> list[Tree | None]:
        """Turn a tree for each sentence into a `spanwise.Tree`.

        Args:
            trees: One tree for each sentence, such as `argmax()` or `topk(3).at(1)`.
            sentences: The words of each sentence.
            symbols: The name of each symbol. A node whose name is None is left out, which undoes
                binarization. By default the symbols' numbers are their names.

        Returns:
            Each sentence's tree under a root TOP, or None where it has none.
        """
        nodes = self._nodes_of(trees)
        if nodes.dim() != 3:
            raise SpanwiseError("to_trees takes one tree for each sentence; pick it with at(index)")
        lists = [[tuple(node) for node in own if node[0] >= 0] for own in nodes.tolist()]
        return named_trees(lists, sentences, symbols, self._rules.symbols)

    def _nodes_of(self, trees: RuleCounts) -> Tensor:
        """Return the trees' nodes, once they are known to be trees of these sentences."""
        if not isinstance(trees, RuleCounts) or trees.nodes is None:
            raise SpanwiseError("trees should come from argmax, topk, sample or from_nodes")
        shapes = list(self._scores[3].shape), list(trees.spans.shape[-4:])
        if shapes[0] != shapes[1]:
            raise SpanwiseError(f"the trees' spans should be {shapes[0]}, not {shapes[1]}")
        return trees.nodes

    def _call(self, function: Callable[..., Found]) -> Found:
        """Call a function that takes the arguments of `log_partition`."""
        *tables, spans = self._scores
        given = spans if self._has_span_scores else None
        return function(self._rules, *tables, lengths=self._lengths, span_scores=given)

    def _over_charts(
        self, work: Callable[[GrammarBatch], Sequence[Found]], charts: int = 1
    ) -> list[Found]:
        tags, binary, unary, spans = self._scores
        given = spans if self._has_span_scores else None
        scores = CheckedScores(tags, binary, unary, given, self._lengths)
        return over_charts(self._rules, scores, work, charts)

    def _sums(self) -> tuple[Tensor, tuple[Tensor, ...]]:
        """Take the gradient for zeros that are added to the scores, which works in any mode."""
        keeps_graph = torch.is_grad_enabled() and any(t.requires_grad for t in self._scores)
        batch = len(self._lengths)
        with torch.inference_mode(False), torch.enable_grad():
            zeros = [
                torch.zeros(batch, *t.shape[1:], dtype=t.dtype, device=t.device, requires_grad=True)
                for t in self._scores
            ]
            pairs = zip(self._scores, zeros, strict=True)
            *tables, spans = (zero + (own if keeps_graph else own.detach()) for own, zero in pairs)
            totals = log_partition(self._rules, *tables, lengths=self._lengths, span_scores=spans)
            marginals = torch.autograd.grad(
                totals.sum(), zeros, create_graph=keeps_graph, materialize_grads=True
            )
        if keeps_graph:
            return totals, marginals
        return totals.detach(), tuple(table.detach() for table in marginals)

    def _check_same_trees(self, other: Self) -> None:
        own, others = self._rules, other._rules
        tables = ("binary", "unary", "labels", "tags", "root")
        if not all(np.array_equal(getattr(own, name), getattr(others, name)) for name in tables):
            raise SpanwiseError("kl needs two distributions with the same rules")
        shapes = list(self._scores[3].shape), list(other._scores[3].shape)
        if shapes[0] != shapes[1] or not np.array_equal(self._lengths, other._lengths):
            raise SpanwiseError("kl needs two distributions with the same lengths and labels")

    def _stacked(self, by_sentence: list[list[_Nodes]], shape: tuple[int, ...]) -> RuleCounts:
        """Count each sentence's trees, of which any that are missing become zeros."""
        trees = [
            own[rank] if rank < len(own) else []
            for rank in range(math.prod(shape))
            for own in by_sentence
        ]
        lengths = np.tile(self._lengths, math.prod(shape))
        counts = count_rules(self._rules, trees, lengths, self._scores[3])
        counts = counts._replace(binary=torch.unflatten(counts.binary, 1, self._binary_shape))
        leading = *shape, len(by_sentence)
        return RuleCounts(*(t.view(*leading, *t.shape[1:]) for t in counts if t is not None))
