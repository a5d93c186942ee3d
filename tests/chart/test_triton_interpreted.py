"""The Triton kernels in Triton's interpreter. test_gpu_paths.py runs this file."""

import numpy as np
import pytest

from enumeration import pruned, random_case, random_pruning
from spanwise import SpanwiseError
from spanwise.chart.backends import Hardware, choose_backend
from spanwise.chart.backends.triton import backend
from spanwise.chart.compiled import Semiring


@pytest.fixture
def pair():
    return [choose_backend(Hardware("cpu", name), 1 << 28) for name in ("triton", "torch")]


@pytest.mark.parametrize("tile", [{}, {"ENTRIES": 2, "POSITIONS": 16}])
def test_charts_equal_torchs(pair, monkeypatch, tile):
    monkeypatch.setattr(backend, "TILE", backend.TILE | tile)
    for seed in range(10 * len(tile), 10 * len(tile) + 8):
        grammar, batch = random_case(seed, span_scores=seed % 2)
        ours, theirs = (b.chart(grammar, batch, Semiring.MAX) for b in pair)
        assert np.array_equal(ours, theirs), seed
        ours, theirs = (b.chart(grammar, batch, Semiring.SUM) for b in pair)
        assert np.allclose(ours, theirs, rtol=0, atol=1e-5), seed


def test_trees_equal_torchs(pair):
    for seed in range(6):
        case = random_pruning(seed, 1.0 + seed)
        assert pruned(pair[0], *case) == pruned(pair[1], *case), seed


def test_the_self_check_catches_a_wrong_kernel(monkeypatch):
    fill = backend._fill
    monkeypatch.setattr(backend, "_fill", lambda *arguments: fill(*arguments) + 1e-3)
    with pytest.raises(SpanwiseError, match="wrong scores in its self-check"):
        choose_backend(Hardware("cpu", "triton"), 1 << 28)
