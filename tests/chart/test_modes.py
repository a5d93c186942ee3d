"""The CPU's 16-bit costs and scaled probabilities, against its own passes on log scores."""

import numpy as np
import pytest

from helpers.enumeration import random_pruning
from helpers.plain_pruning import best_surviving_score
from spanwise.chart.backends.base import Backend
from spanwise.chart.backends.cpu import dense_passes, rescoring
from spanwise.chart.backends.cpu.backend import CpuBackend
from spanwise.chart.compiled import Batch, CompiledGrammar, expand_chains
from spanwise.chart.rules import Rules

BACKEND = CpuBackend(1, 1 << 28)
GROUPS = np.arange(7)


def problem(seed, draw, length=9):
    """A grammar with 3 tags and 4 phrases, and 16 sentences. `draw` gives their costs."""
    rng = np.random.default_rng(seed)
    binary = np.unique(rng.integers([3, 0, 0], 7, (40, 3)), axis=0)
    unary = np.unique(rng.integers([3, 0], [7, 5], (5, 2)), axis=0)
    rules = Rules(symbols=7, tags=3, root=6, binary=binary, unary=unary)
    grammar = CompiledGrammar(rules, -draw(rng, len(binary)), -2 - draw(rng, len(unary)))
    tags = (3 - draw(rng, (16, length, 3))).astype(np.float32)
    tags[rng.random(tags.shape) < 0.15] = -np.inf
    lengths = rng.integers(1, length + 1, 16).astype(np.int32)
    tags[np.arange(length) >= lengths[:, None]] = np.nan
    return grammar, Batch(tags, lengths)


def spy_on(monkeypatch, name):
    """Count the sentences that one of the slower passes is given."""
    counts = []
    method = getattr(dense_passes.DensePasses, name)

    def spy(passes, *arguments):
        counts.append(len(passes._batch.lengths))
        return method(passes, *arguments)

    monkeypatch.setattr(dense_passes.DensePasses, name, spy)
    return counts


def best(grammar, batch):
    return expand_chains(grammar, BACKEND.best(grammar, batch), batch.lengths).to_list()


DRAWS = {
    "plain": lambda rng, shape: rng.exponential(2, shape),
    "ties": lambda rng, shape: rng.integers(3, size=shape) / 10,
    "gaps below one unit": lambda rng, shape: rng.integers(2, size=shape) + rng.random(shape) / 200,
    "sums past 16 bits": lambda rng, shape: rng.exponential(150, shape),
}


@pytest.mark.parametrize("name", DRAWS)
def test_costs_give_the_derivations_and_scores_of_floats(name, monkeypatch):
    by_floats = spy_on(monkeypatch, "_best_by_floats")
    problems = [problem(seed, DRAWS[name]) for seed in range(25)]
    found = [best(*own) for own in problems]
    unparsed = sum(not derivation.nodes for batch in found for derivation in batch)
    assert (sum(by_floats) > unparsed) == (name == "sums past 16 bits")
    monkeypatch.setattr(dense_passes, "_UNITS_PER_NAT", ())
    assert found == [best(*own) for own in problems]


def test_too_many_near_ties_are_left_to_floats(monkeypatch):
    grammar, batch = problem(1, DRAWS["ties"])
    expected = best(grammar, batch)
    monkeypatch.setattr(rescoring, "_EDGES_PER_WORD", 1)
    by_floats = spy_on(monkeypatch, "_best_by_floats")
    assert best(grammar, batch) == expected
    assert sum(by_floats) > sum(not derivation.nodes for derivation in expected)


@pytest.mark.parametrize("name", ["plain", "sums past 16 bits"])
def test_probabilities_give_the_sums_of_logs(name, monkeypatch):
    by_logs = spy_on(monkeypatch, "_sums_by_logs")
    problems = [problem(seed, DRAWS[name], length=14) for seed in range(25)]
    found = [BACKEND.marginals(*own, GROUPS, BACKEND.best(*own)) for own in problems]
    assert bool(by_logs) == (name != "plain")
    for own, (totals, marginals) in zip(problems, found, strict=True):
        expected_totals, expected = BACKEND.marginals(*own, GROUPS)
        np.testing.assert_allclose(totals, expected_totals, rtol=1e-5, atol=1e-4)
        np.testing.assert_allclose(marginals, expected, atol=1e-3)
        np.testing.assert_array_equal(
            BACKEND.marginals(*own, None, BACKEND.best(*own))[0] > -np.inf, totals > -np.inf
        )


@pytest.mark.parametrize("name", ["plain", "ties"])
def test_the_compiled_k_best_list_is_the_plain_one(name):
    shown_as = np.array([0, 0, 1, 2, 2, 3, 4])  # Several derivations then give one tree.
    for seed in range(6):
        grammar, batch = problem(seed, DRAWS[name], length=5)
        compiled = [own.to_list() for own in BACKEND.k_best(grammar, batch, shown_as, 30)]
        plain = [own.to_list() for own in Backend.k_best(BACKEND, grammar, batch, shown_as, 30)]
        assert max(map(len, compiled)) == 30
        for found, expected in zip(compiled, plain, strict=True):
            assert [own.score for own in found] == pytest.approx([own.score for own in expected])
            assert name == "ties" or [own.nodes for own in found] == [own.nodes for own in expected]


def test_a_coarse_pass_on_costs_prunes_as_described():
    def whole_units(scores):
        return -np.abs(np.round(scores * 16) / 16)

    for seed in range(15):
        grammar, batch, pruning = random_pruning(seed, 1.0)
        old = pruning.guide.coarse
        coarse = CompiledGrammar(
            old.rules, *map(whole_units, (old.binary_scores, old.unary_scores))
        )
        guide = pruning.guide._replace(coarse=coarse)
        pruning = pruning._replace(guide=guide, tag_scores=whole_units(pruning.tag_scores))
        expected = [
            best_surviving_score(grammar, batch, pruning, n) for n in range(len(batch.lengths))
        ]
        assert BACKEND.best_pruned(grammar, batch, pruning).score.tolist() == expected
