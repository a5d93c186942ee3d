"""The CPU's scorer, held to torch's float32 network, and to itself in any batch or process."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import spanwise
from helpers import FIXTURES, REPO, sample_sentences, scrambled, tiny, with_network
from spanwise.parsing.model_file import model_bytes, read_model

SENTENCES = [*sample_sentences("train"), *sample_sentences(), ["Yes"], ["(", "Zoë", ")"]]


def assert_alike(results, expected, tolerance):
    assert [result.tree for result in results] == [result.tree for result in expected]
    scores = [result.score for result in expected]
    assert [result.score for result in results] == pytest.approx(scores, abs=tolerance)


def test_the_shipped_model_gives_the_trees_of_floats_and_the_same_bits_in_any_batch():
    parser = spanwise.load(device="cpu")
    together = parser.parse(SENTENCES)
    in_floats = spanwise.load(device="cpu", backend="torch").parse(SENTENCES)
    assert_alike(together, in_floats, 5e-3)
    assert [parser.parse([tokens])[0] for tokens in SENTENCES] == together


@pytest.mark.parametrize(
    "settings",
    [
        {"encoder.layers": 0, "encoder.spelling": False},
        {"encoder.layers": 3, "encoder.hidden_size": 13, "span.size": 7, "span.phrase_bonus": 0.5},
        {"encoder.layers": 2, "encoder.hidden_size": 5, "encoder.embedding_size": 22},
        {"encoder.vectors": "the 1 2 3\nsailor 0 -1 2\n"},
    ],
)
def test_it_follows_any_span_network(settings, write):
    if "encoder.vectors" in settings:
        settings = {"encoder.vectors": write(settings["encoder.vectors"], "vectors.txt")}
    parser = scrambled(tiny("span", settings | {"training.epochs": 0}, device="cpu"))
    found, expected = (either.parse(SENTENCES) for either in (parser, with_network(parser)))
    assert [r.score for r in found] == pytest.approx([r.score for r in expected], abs=5e-3)
    # Without an LSTM, a repeated word gives spans that tie.
    if settings.get("encoder.layers") != 0:
        assert [result.tree for result in found] == [result.tree for result in expected]


def test_the_integers_inside_torchs_encoder_follow_a_change_of_weights():
    settings = {"encoder.hidden_size": 97, "training.epochs": 0}
    parser = with_network(tiny("span", settings, device="cpu"))
    parser.parse(SENTENCES[:3])
    found = scrambled(parser, 0.1).parse(SENTENCES[:3])
    parser._model.encoder.may_use_integers = False
    assert_alike(found, parser.parse(SENTENCES[:3]), 0.02)


@pytest.mark.parametrize("backend", ["cpu", "torch"])
@pytest.mark.parametrize("damage", ["tags", "chains", "features", "weights"])
def test_tables_that_do_not_fit_are_refused_on_every_path(damage, backend, write, cli):
    parts = read_model(FIXTURES / "span.model")
    if damage == "weights":
        parts.tensors["network.tagger.bias"] = parts.tensors["network.tagger.bias"] * np.nan
    else:
        (parts.vocabularies | parts.vocabularies["encoder"])[damage].pop()
    path = write(model_bytes(parts), "damaged.model")
    run = cli("parse", "--model", path, "--backend", backend, stdin="She left.")
    assert run.code == 2 and "the model file is damaged" in run.err and not run.out


def run(*arguments, stdin="", **environment):
    """Return the output of a new Python, and the modules that it imported."""
    command = [sys.executable, "-X", "importtime", *map(str, arguments)]
    options = {"env": os.environ | environment, "input": stdin, "encoding": "utf-8"}
    done = subprocess.run(command, capture_output=True, check=True, **options)
    return done.stdout, {line.split("|")[-1].strip() for line in done.stderr.splitlines()}


@pytest.mark.parametrize("model", ["english", "english-pcfg"])
def test_the_fast_english_models_parse_without_torch(model):
    code = f"""import spanwise
parser = spanwise.load({model!r}, device="cpu")
print(parser.parse(["It rained.", "so " * 401])[0].tree)
parser.parse([spanwise.Sentence("It rained", required=[(0, 1)])], k_best=2)"""
    out, imported = run("-c", code)
    assert out.startswith("(TOP (S") and "numpy" in imported and "torch" not in imported


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere Numba loads the kernels")
def test_once_its_kernels_are_cached_the_default_model_needs_no_numba():
    spanwise.load(device="cpu").parse(["It rained."])
    options = REPO / "data/sentences.txt", "--device", "cpu", "--format", "json"
    out, imported = run("-m", "spanwise", "parse", *options)
    assert {json.loads(line)["status"] for line in out.splitlines()} == {"ok"}
    assert "numpy" in imported and not imported & {"torch", "numba"}


FROM_PYTHON = """import json, sys, spanwise
parser = spanwise.load(device="cpu")
sentences = [line.split(" ") for line in sys.stdin.read().splitlines()]
for result in [parser.parse([tokens])[0] for tokens in sentences] + parser.parse(sentences):
    print(json.dumps(result.to_dict()))"""


def test_a_sentence_gets_one_tree_however_it_is_parsed(shared, tmp_path):
    """Alone and in bulk, from the command and from Python, with a cold cache and a warm one."""
    sentences = [tree.leaves() for tree in spanwise.read_trees(shared / "treebanks/masc-full/dev")]
    lines = [" ".join(tokens) + "\n" for tokens in sentences]
    command = "-m", "spanwise", "parse", "--device", "cpu", "--input", "tokens", "--format", "json"

    def parses(arguments, cache, given=lines):
        settings = {"NUMBA_CACHE_DIR": str(tmp_path / cache), "PYTHONUTF8": "1"}
        out, imported = run(*arguments, stdin="".join(given), **settings)
        records = map(json.loads, out.splitlines())
        return [(record["tree"], record["score"]) for record in records], "numba" in imported

    expected, compiled = parses(command, "command")
    assert compiled and len(expected) == len(sentences) > 1000
    assert parses(command, "command")[0] == expected
    assert parses(command, "command", lines[4:5])[0] == expected[4:5]
    assert parses(("-c", FROM_PYTHON), "python") == (expected * 2, True)
    assert parses(("-c", FROM_PYTHON), "python")[0] == expected * 2
