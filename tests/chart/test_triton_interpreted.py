"""The Triton kernels in Triton's interpreter. test_gpu_paths.py runs this file."""

import numpy as np
import pytest
import torch

from helpers import assert_same_phrases
from helpers.enumeration import as_list, random_case, select
from spanwise import SpanwiseError
from spanwise.chart.backends import Hardware, choose_backend
from spanwise.chart.backends.torch.backend import TorchBackend
from spanwise.chart.backends.torch.tables import chart_input
from spanwise.chart.backends.triton import backend, chart, check, tiles
from spanwise.chart.compiled import Semiring, expand_chains

TRITON = backend.TritonBackend("cpu", 1, 1 << 28)
TORCH = TorchBackend("cpu", 1, 1 << 28)
CPU = choose_backend(Hardware("cpu", "cpu"), 1 << 28)


@pytest.fixture
def small_programs(monkeypatch):
    """Make small cases need several programs, and several rounds of every loop."""
    monkeypatch.setattr(chart, "SPANS_PER_PROGRAM", 8)
    monkeypatch.setattr(chart, "ENTRIES_AT_ONCE", 2)
    monkeypatch.setattr(chart, "BACKTRACK_ENTRIES", 2)
    monkeypatch.setattr(chart, "TILE_SIDE", 2)
    monkeypatch.setattr(tiles, "TILE_SIDE", 2)
    monkeypatch.setattr(backend, "BRACKETING_TILE", {"TERMS": 2, "SPANS": 4})


def test_trees_and_scores_equal_the_cpus(small_programs):
    """The cases are ragged and full of ties, with one-word sentences and some with no parse."""
    parses = []
    for seed in (6, 9, 10, 13, 21):
        grammar, batch = random_case(seed, span_scores=seed % 2)
        ours, theirs = (
            as_list(expand_chains(grammar, own.best(grammar, batch), batch.lengths))
            for own in (TRITON, CPU)
        )
        assert ours == theirs, seed
        parses += [(n, bool(found.nodes)) for n, found in zip(batch.lengths, ours, strict=True)]
    assert {(1, True), (4, True), (4, False)} <= set(parses)


def test_marginals_equal_the_cpus(small_programs):
    grammar, batch = random_case(21, span_scores=True)
    batch = select(batch, [5, 0, 2, 1])
    groups = np.arange(grammar.rules.symbols) % 3
    for ours, theirs in zip(
        *(b.marginals(grammar, batch, groups) for b in (TRITON, CPU)), strict=True
    ):
        assert np.allclose(ours, theirs, rtol=0, atol=1e-5)
    assert (ours > 0.5).sum() > 10


@pytest.mark.parametrize(("seed", "span_scores"), [(6, False), (21, True)])
def test_gradients_equal_autograds(seed, span_scores):
    grammar, batch = random_case(seed, span_scores=span_scores)
    batch = select(batch, [0, 1, 2, 3])
    given = chart_input(grammar, batch, Semiring.SUM, torch.device("cpu"))
    names = ["rule", "chain", "tag", "span"][: 4 if span_scores else 3]
    inputs = {name: getattr(given, name).clone().requires_grad_() for name in names}
    weights = torch.tensor([1.0, -2.0, 0.5, 3.0])
    found = []
    for own in (TRITON, TORCH):
        totals = own.totals(given._replace(**inputs))
        first = torch.autograd.grad(totals, [*inputs.values()], weights, retain_graph=True)
        (again,) = torch.autograd.grad(totals, inputs["tag"], weights, create_graph=True)
        second = torch.autograd.grad(again.square().sum(), inputs["rule"])
        transformed = torch.func.grad(
            lambda rule, own=own: own.totals(given._replace(rule=rule)).clamp(min=-99).sum()
        )
        found.append([totals, *first, *second, transformed(given.rule)])
    for ours, theirs in zip(*found, strict=True):
        assert torch.allclose(ours, theirs, rtol=0, atol=1e-4) and ours.abs().sum() > 0


@pytest.mark.parametrize("is_fused", [True, False])
def test_bracketings_equal_the_cpus(small_programs, monkeypatch, is_fused):
    lengths = np.array([7, 1, 2, 5, 6, 7] if is_fused else [4, 1])
    monkeypatch.setattr(backend, "MAX_FUSED_WORDS", 7 if is_fused else 3)
    size = lengths.max() + 1
    values = np.random.default_rng(0).choice(
        [-1.0, 0.0, 0.0, 0.5, -np.inf], (len(lengths), size, size)
    )
    values[np.arange(len(lengths)), 0, lengths] = np.resize([0.5, -1.0], len(lengths))
    assert_same_phrases(TRITON, values.astype(np.float32), lengths)


def test_the_self_check_passes_and_catches_a_wrong_kernel(monkeypatch):
    assert choose_backend(Hardware("cpu", "triton"), 1 << 28).name == "triton"
    monkeypatch.setattr(check, "_trusted", set())
    nodes = chart.PackedChart.best_nodes
    monkeypatch.setattr(chart.PackedChart, "best_nodes", lambda self: nodes(self).flip(2))
    with pytest.raises(SpanwiseError, match="wrong scores in its self-check"):
        choose_backend(Hardware("cpu", "triton"), 1 << 28)
