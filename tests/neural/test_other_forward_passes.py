"""The integer kernels and the NumPy network, each held to torch's float32 network."""

import json
import subprocess
import sys

import numpy as np
import pytest

import spanwise
from helpers import REPO, sample_sentences, scrambled, tiny
from spanwise.chart.backends import Hardware
from spanwise.kinds.span.quick_start import QuickStartModel
from spanwise.neural import integer_products, matrix_tiles
from spanwise.parsing.results import Query

SENTENCES = [*sample_sentences("train"), *sample_sentences(), ["Yes"], ["(", "Zoë", ")"]]
needs_avx2 = pytest.mark.skipif(not matrix_tiles.IS_SUPPORTED, reason="needs AVX2")


def assert_alike(results, expected, tolerance):
    assert [own.tree for own in results] == [own.tree for own in expected]
    assert [own.score for own in results] == pytest.approx(
        [own.score for own in expected], abs=tolerance
    )


@pytest.fixture(scope="module")
def in_floats():
    return spanwise.load(device="cpu", backend="torch").parse(SENTENCES)


@needs_avx2
@pytest.mark.parametrize("shape", [(1, 1, 1), (7, 33, 5), (100, 352, 70), (0, 4, 4)])
def test_integer_products(shape):
    rows, inputs, outputs = shape
    rng = np.random.default_rng(0)
    given = rng.normal(size=(rows, inputs)).astype(np.float32)
    weights = rng.normal(size=(outputs, inputs)).astype(np.float32)
    if rows > 2:
        given[0] = weights[0]  # This is the largest sum that there can be.
        given[1] = 0
        given[2, 0] = weights[1, 0] = -1000
    bias = np.arange(outputs, dtype=np.float32)
    found = integer_products.linear(given, integer_products.pack(weights), bias)
    sizes = np.outer(np.linalg.norm(given, axis=1), np.linalg.norm(weights, axis=1))
    assert (np.abs(found - bias - given @ weights.T) <= 1e-4 * sizes + 1e-5).all()


@needs_avx2
def test_integers_give_the_trees_of_floats_whatever_the_batch(in_floats):
    parser = spanwise.load(device="cpu")
    together = parser.parse(SENTENCES)
    assert parser._model.encoder._integers is not None
    assert_alike(together, in_floats, 5e-3)
    assert_alike([parser.parse([own])[0] for own in SENTENCES], together, 1e-4)


@needs_avx2
def test_integers_follow_a_change_of_weights():
    parser = tiny("span", {"encoder.hidden_size": 97, "training.epochs": 0}, device="cpu")
    parser.parse(SENTENCES[:3])
    found = scrambled(parser, 0.1).parse(SENTENCES[:3])
    parser._model.encoder.may_use_integers = False
    assert_alike(found, parser.parse(SENTENCES[:3]), 0.02)


def quick_twin(parser):
    return QuickStartModel(parser._model.config, parser._model.to_parts(), Hardware("cpu"))


def test_numpy_gives_the_shipped_models_trees(in_floats):
    quick = quick_twin(spanwise.load(device="cpu"))
    assert_alike(list(quick.parse(SENTENCES, Query())), in_floats, 1e-3)
    assert "_real" not in vars(quick)
    (result,) = quick.parse(SENTENCES[:1], Query(k_best=2))
    assert len(result.k_best) == 2


@pytest.mark.parametrize("layers", [0, 2])
def test_numpy_follows_any_span_network(layers):
    settings = {"encoder.layers": layers, "encoder.spelling": bool(layers), "training.epochs": 0}
    settings["span.phrase_bonus"] = layers / 4
    parser = scrambled(tiny("span", settings, device="cpu"))
    quick = quick_twin(parser)
    found = list(quick.parse(SENTENCES, Query()))
    assert "_real" not in vars(quick)
    expected = parser.parse(SENTENCES)
    assert [own.score for own in found] == pytest.approx([own.score for own in expected], abs=1e-3)
    # Without an LSTM, a repeated word gives spans that tie.
    assert not layers or [own.tree for own in found] == [own.tree for own in expected]


def test_the_command_parses_a_few_sentences_without_torch_or_numba():
    command = [sys.executable, "-X", "importtime", "-m", "spanwise", "parse", "--device", "cpu"]
    command += [REPO / "data/sentences.txt", "--format", "json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert {json.loads(line)["status"] for line in done.stdout.splitlines()} == {"ok"}
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported and not imported & {"torch", "numba"}
