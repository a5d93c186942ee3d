"""scripts/label_text.py, with a small PCFG as the teacher."""

import runpy

import pytest
import torch
from click.testing import CliRunner

import spanwise
from helpers import REPO
from quantizing import quantize

SCRIPT = runpy.run_path(str(REPO / "scripts/label_text.py"))["label_text"]
LINES = [f'The well-known "sailor" painted boat {number}.' for number in range(200)]


@pytest.fixture
def label(sample_model, write, tmp_path, monkeypatch):
    monkeypatch.setitem(SCRIPT.callback.__globals__, "SHARD_WORDS", 300)
    texts = write("\n".join(LINES), "news.txt"), write(f"Who left?\n\n{LINES[0]}", "talk.txt")

    def label(*options):
        arguments = [*texts, "--model", sample_model, "--out", tmp_path / "out", *options]
        run = CliRunner().invoke(SCRIPT, list(map(str, arguments)))
        files = (tmp_path / "out").rglob("*.mrg")
        return run, {f"{file.parent.name}/{file.stem}": file.read_text() for file in files}

    return label


def test_it_mixes_the_sources_and_resumes(label, tmp_path):
    _, first = label("--words", 301)
    assert first.keys() == {"news/0000", "talk/0000"}
    (tmp_path / "out/talk/0000.mrg").write_text("kept")
    (tmp_path / "out/news/0000.mrg").unlink()
    _, whole = label()
    assert len(whole) == 5
    assert (whole["news/0000"], whole["talk/0000"]) == (first["news/0000"], "kept")


def test_skip_leaves_out_just_what_words_labels(label):
    _, rest = label("--skip", 301)
    assert rest.keys() == {"news/0001", "news/0002", "news/0003"}


def test_each_line_comes_once_in_one_of_the_forms_that_people_type(label, write, tmp_path):
    label("--exclude", write('the well - known " sailor " painted boat 7 .\tNP:0:1', "dev.tsv"))
    sentences = [tree.leaves() for tree in spanwise.read_trees(tmp_path / "out")]
    numbers = sorted(int(word) for words in sentences for word in words if word.isdigit())
    assert numbers == [number for number in range(200) if number != 7]
    words = {word for sentence in sentences for word in sentence}
    assert {"well-known", "-", "``", '"', "“", "the", "Sailor"} <= words
    assert 10 < sum(sentence[-1] != "." for sentence in sentences) < 60


def test_reduced_precision_needs_a_transformer(label):
    run, files = label("--int8")
    assert run.exit_code == 2 and "needs a model whose encoder is a transformer" in run.output
    assert not files


def test_quantizing_keeps_small_inputs_beside_a_huge_one():
    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Linear(64, 8))
    inputs = torch.randn(200, 64)
    with torch.no_grad():
        inputs[:, 0] *= 300
        network[0].weight[:, 0] /= 300
        expected = network(inputs)
        quantize(network, lambda: network(inputs))
        error = (network(inputs) - expected).std() / expected.std()
    assert not any(isinstance(each, torch.nn.Linear) for each in network.modules())
    assert 0 < error < 0.1  # On one scale, all the other inputs would round to 0.
