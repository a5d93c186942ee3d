import math
import warnings

import numpy as np
import pytest
import torch

from helpers.enumeration import best_chains, derivations, log_total, random_case, summed_chains
from spanwise import SpanwiseError
from spanwise.chart import Rules, best_trees, log_partition


def tensors(grammar, batch, dtype=torch.float64, device="cpu"):
    arrays = (batch.tag_scores, grammar.binary_scores, grammar.unary_scores, batch.span_scores)
    return [torch.tensor(a, dtype=dtype, device=device, requires_grad=True) for a in arrays]


def enumerated_total(grammar, batch):
    chains = summed_chains(grammar)
    totals = [log_total(derivations(grammar, batch, i, chains)) for i in range(len(batch.lengths))]
    return np.array(totals)


def test_gradients_are_the_expected_counts():
    """The reference is the slope of the enumerated total, which is the expected count."""
    for seed in range(14):
        grammar, batch = random_case(seed, span_scores=True, sentences=3)
        *scores, spans = tensors(grammar, batch)
        totals = log_partition(grammar.rules, *scores, lengths=batch.lengths, span_scores=spans)
        expected = enumerated_total(grammar, batch)
        assert totals.tolist() == pytest.approx(expected, abs=1e-9)
        gradients = torch.autograd.grad(totals.sum(), [*scores, spans], materialize_grads=True)
        arrays = (batch.tag_scores, grammar.binary_scores, grammar.unary_scores, batch.span_scores)
        parsed, step = np.isfinite(expected), 2.0**-12
        for array, gradient in zip(arrays, gradients, strict=True):
            assert gradient.isfinite().all() and not gradient[~np.isfinite(array)].any()
            for flat in gradient.flatten().argsort(descending=True)[:5].tolist():
                array.flat[flat] += step
                slope = (enumerated_total(grammar, batch)[parsed] - expected[parsed]).sum() / step
                array.flat[flat] -= step
                assert gradient.flatten()[flat].item() == pytest.approx(slope, abs=3e-3), seed


def test_second_derivatives():
    rules = Rules(
        symbols=3, tags=1, root=2, binary=[(1, 0, 0), (2, 1, 0), (2, 0, 2)], unary=[(2, 1), (1, 2)]
    )
    scores = [(-1 - torch.rand(s, dtype=torch.float64)).requires_grad_() for s in ((1, 4, 1), 3, 2)]
    assert torch.autograd.gradgradcheck(lambda *s: log_partition(rules, *s), scores)


def test_unary_chains_do_not_underflow():
    rules = Rules(symbols=3, tags=1, root=2, binary=[], unary=[(2, 1), (1, 0)])
    unary = torch.tensor([-900.0, -900.0], requires_grad=True)
    with torch.inference_mode():  # It must not spoil the tables that later calls share.
        log_partition(rules, torch.zeros(1, 1, 1), torch.zeros(0), unary)
    total = log_partition(rules, torch.zeros(1, 1, 1), torch.zeros(0), unary)
    assert total.item() == -1800 and torch.autograd.grad(total, unary)[0].tolist() == [1, 1]


def test_best_trees(hardware):
    for seed in range(10):
        grammar, batch = random_case(seed, span_scores=True, sentences=40)
        *scores, spans = tensors(grammar, batch, torch.float32, hardware["device"])
        found = best_trees(
            grammar.rules,
            *scores,
            lengths=batch.lengths,
            span_scores=spans,
            backend=hardware["backend"],
        )
        for index, (score, nodes) in enumerate(found[:8]):
            every = derivations(grammar, batch, index, best_chains(grammar))
            assert (score, tuple(nodes)) == max(
                every, key=lambda d: d.score, default=(-math.inf, ())
            )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tag_scores": torch.zeros(2, 3, 2)}, r"tag_scores should be \[batch, word, 1\]"),
        ({"tag_scores": torch.full((2, 3, 1), math.nan)}, "tag_scores holds NaN"),
        ({"binary_scores": torch.zeros(2)}, r"binary_scores should have shape \[1\], not \[2\]"),
        ({"unary_scores": None}, r"unary_scores should have shape \[1\]"),
        ({"unary_scores": torch.ones(1)}, "a cycle of unary rules"),
        ({"lengths": [3, 0]}, "lengths should be 2 whole numbers from 1 to 3"),
        ({"span_scores": torch.zeros(2, 3, 3, 1)}, r"span_scores should have shape \[2, 4, 4, 1\]"),
    ],
)
def test_bad_arguments(changes, message):
    rules = Rules(symbols=1, tags=1, root=0, binary=[(0, 0, 0)], unary=[(0, 0)])
    good = {
        "tag_scores": torch.zeros(2, 3, 1),
        "binary_scores": torch.zeros(1),
        "unary_scores": -torch.ones(1),
    }
    for function in (log_partition, best_trees):
        with pytest.raises(SpanwiseError, match=message):
            function(rules, **good | changes)


def test_labels_that_no_symbol_has_get_a_warning():
    rules = Rules(symbols=1, tags=1, root=0, binary=[(0, 0, 0)])
    scores = torch.zeros(1, 3, 1), torch.zeros(1)
    for function in (log_partition, best_trees):
        with pytest.warns(UserWarning, match="has 4 labels, but the rules use only the first 1"):
            function(rules, *scores, span_scores=torch.zeros(1, 4, 4, 4))
        with warnings.catch_warnings(action="error"):
            function(rules, *scores, span_scores=torch.zeros(1, 4, 4, 1))
