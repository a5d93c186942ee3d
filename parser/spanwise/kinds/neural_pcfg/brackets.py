"""Minimum Bayes risk decoding for an induced grammar, whose labels are never scored.

Such a grammar spreads a phrase's probability over several symbols. So a span earns the marginals of
all its labels together, and the tree stays binary.
"""

import torch

from spanwise.chart.distributions.tree_crf import TreeCRF
from spanwise.parsing.labeling import trees_of_outlines
from spanwise.parsing.query import Query
from spanwise.parsing.results import Result
from spanwise.trees.tree import ROOT, Tree


def use_likeliest_brackets(result: Result, query: Query) -> None:
    """Replace the tree of a result that has all its sums, and keep those that were asked for."""
    assert result.log_probability is not None
    result.tree, result.score = _likeliest_brackets(result), result.log_probability
    if not query.marginals:
        result.span_marginals = result.tag_marginals = None
    if not query.probabilities:
        result.log_probability = result.posterior = None


def _likeliest_brackets(result: Result) -> Tree:
    """Return the tree with the most expected correct spans, each with its likeliest label."""
    assert result.span_marginals and result.tag_marginals
    size = len(result.tokens) + 1
    totals = [[0.0] * size for _ in range(size)]
    label_of: dict[tuple[int, int], str] = {}
    for (label, start, end), marginal in result.span_marginals.items():  # The likeliest is first.
        if label != ROOT:
            totals[start][end] += marginal
            label_of.setdefault((start, end), label)
    scores = torch.tensor(totals, dtype=torch.float32, device="cpu")[None, :, :, None]
    chosen = TreeCRF(scores).argmax()[0, :, :, 0].nonzero().tolist()
    outline = [(ROOT, size - 1, False)]
    for start, end in sorted(chosen, key=lambda span: (span[0], -span[1])):
        if end - start == 1:
            outline.append((next(iter(result.tag_marginals[start])), end, True))
        elif (start, end) in label_of:  # A span that is far too unlikely has no marginal.
            outline.append((label_of[start, end], end, False))
    return trees_of_outlines([outline], result.tokens)[0]
