"""`log_partition` by matrix products, and with rule scores for each sentence."""

import math
from collections import deque

import numpy as np
import pytest
import torch

from helpers.enumeration import derivations, log_total, random_case, summed_chains
from spanwise import SpanwiseError
from spanwise.chart import Rules, best_trees, functions, log_partition
from spanwise.chart.backends.torch import dense_grammar, dense_grammar_tables


@pytest.fixture
def always_dense(monkeypatch):
    monkeypatch.setattr(dense_grammar_tables, "_FEWEST_RULES", 0)
    monkeypatch.setattr(dense_grammar_tables, "_LEAST_DENSITY", 0)


def with_gradients(rules, scores, lengths, in_logs=False):
    scores = [tensor.detach().requires_grad_() for tensor in scores]
    with pytest.MonkeyPatch.context() as patch:
        if in_logs:
            patch.setattr(functions, "dense_tables_of", lambda *_: None)
        totals = log_partition(rules, *scores[:3], lengths=lengths, span_scores=[*scores, None][3])
    return [totals, *torch.autograd.grad(totals.sum(), scores, materialize_grads=True)]


def assert_alike(found, expected, tolerance):
    for one, other in zip(found, expected, strict=True):
        torch.testing.assert_close(one.double(), other.double(), atol=tolerance, rtol=tolerance)


def neural_scores(rules, batch=3, words=7, spread=1.0, device="cpu"):
    torch.manual_seed(0)
    shapes = (words, rules.tags), rules.binary_shape, (len(rules.unary),)
    return [spread * torch.randn(batch, *shape).to(device) for shape in shapes]


@pytest.mark.slow
def test_any_grammar_gives_the_enumerated_sum_and_the_gradients_of_log_scores(always_dense):
    taken = 0
    for seed in range(30):
        grammar, batch = random_case(seed, span_scores=True, sentences=4)
        taken += (
            dense_grammar_tables.dense_tables_of(grammar.rules, torch.device("cpu")) is not None
        )
        arrays = batch.tag_scores, grammar.binary_scores, grammar.unary_scores, batch.span_scores
        scores = [torch.tensor(array, dtype=torch.float64) for array in arrays]
        found = with_gradients(grammar.rules, scores, batch.lengths)
        chains = summed_chains(grammar)
        expected = [log_total(derivations(grammar, batch, row, chains)) for row in range(4)]
        assert found[0].tolist() == pytest.approx(expected, abs=1e-9)
        assert_alike(found, with_gradients(grammar.rules, scores, batch.lengths, True), 1e-9)
    assert taken > 25


def test_a_full_grammar_counts_its_trees():
    rules, words = Rules.full(phrases=3, tags=6), 12
    total = log_partition(rules, torch.zeros(1, words, 6), torch.zeros(3, 9, 9), torch.zeros(3))
    catalan = math.comb(2 * words - 2, words - 1) // words
    assert total.item() == pytest.approx(math.log(catalan * 3 ** (words - 1) * 6**words))


@pytest.mark.parametrize("is_dense", [True, False])
@pytest.mark.parametrize("own", [(1,), (2,), (1, 2)])
def test_each_sentence_may_have_its_own_rules(own, is_dense, device):
    rules = Rules.full(phrases=3, tags=6) if is_dense else Rules.full(phrases=2, tags=2)
    assert (
        dense_grammar_tables.dense_tables_of(rules, torch.device(device)) is not None
    ) == is_dense
    by_sentence, lengths = neural_scores(rules, device=device), [7, 1, 5]
    scores = [s if place in (0, *own) else s[0] for place, s in enumerate(by_sentence)]
    totals, *gradients = with_gradients(rules, scores, lengths)
    trees = best_trees(rules, *scores, lengths=lengths)
    for row, length in enumerate(lengths):
        alone = [s[row] if place in own else s for place, s in enumerate(scores)]
        alone[0] = scores[0][row : row + 1]
        expected = with_gradients(rules, alone, [length], in_logs=True)
        assert_alike(
            [totals[row], gradients[own[0]][row]], [expected[0][0], expected[1 + own[0]]], 1e-4
        )
        assert [trees[row]] == best_trees(rules, *alone, lengths=[length])
    assert totals[1] == -math.inf  # The root must be a phrase, which has two words.


@pytest.mark.parametrize(("spread", "attempts"), [(8, 1), (40, 2), (2000, 3)])
def test_scores_that_lie_far_apart_lose_nothing(spread, attempts, monkeypatch):
    rules = Rules.full(phrases=3, tags=6)
    scores = neural_scores(rules, spread=spread)
    scores.append(spread * torch.randn(3, 8, 8, 10))
    scores[1][torch.rand(scores[1].shape) < 0.3] = -math.inf
    expected = with_gradients(rules, [s.double() for s in scores], [7, 6, 7], in_logs=True)
    calls = []
    for name in ("dense_totals", "_totals_in_logs"):
        inner = getattr(functions, name)
        monkeypatch.setattr(functions, name, lambda *a, inner=inner: calls.append(1) or inner(*a))
    assert_alike(with_gradients(rules, scores, [7, 6, 7]), expected, 1e-3)
    assert len(calls) == attempts


def test_the_impossible_stays_impossible():
    rules = Rules.full(phrases=3, tags=6)
    tags, binary, roots = neural_scores(rules)
    binary[0, :, :6, :6] = tags[1, 2] = -math.inf  # No two tags join; a word has no tag.
    totals, *gradients = with_gradients(rules, [tags, binary, roots], None)
    assert totals.isneginf().tolist() == [True, True, False]
    assert all(g.isfinite().all() and not g[:2].any() and g[2].any() for g in gradients)


@pytest.mark.slow
def test_second_derivatives_and_autocast(always_dense):
    rules = Rules.full(phrases=2, tags=1)
    scores = [s.double().requires_grad_() for s in neural_scores(rules, 2, 5)]
    assert torch.autograd.gradgradcheck(lambda *s: log_partition(rules, *s, lengths=[5, 4]), scores)
    scores = [s.float() for s in scores]
    with torch.autocast("cpu"):
        in_autocast = log_partition(rules, *scores)
    assert torch.equal(in_autocast, log_partition(rules, *scores))


def test_the_host_does_not_wait_inside_the_loop():
    pytest.importorskip("triton")
    from benchmarks import device_meter

    rules, costs = Rules.full(phrases=3, tags=6), device_meter.Costs()
    tags, binary, _ = neural_scores(rules, device="meta")
    tables = dense_grammar_tables.dense_tables_of(rules, torch.device("meta"))
    chains, spans = tags.new_zeros(3, 13), tags.new_zeros(3, 8, 8, 10)
    given = dense_grammar.BatchScores(binary.flatten(1), chains, tags, spans, np.array([7, 2, 5]))
    with device_meter.metered(costs, deque()):
        dense_grammar._inside(tables, given, is_upper_bound=False)
    assert costs.waits == 0 < costs.launches


def test_a_wrong_shape_names_the_right_ones():
    rules = Rules.full(phrases=2, tags=1)
    with pytest.raises(SpanwiseError, match=r"shape \[18\] or \[2, 3, 3\], not \[3, 3, 2\]"):
        log_partition(rules, torch.zeros(2, 4, 1), torch.zeros(3, 3, 2), torch.zeros(2))
    with pytest.raises(SpanwiseError, match="should be 1 or more"):
        Rules.full(phrases=0, tags=1)
