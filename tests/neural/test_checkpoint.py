"""The versions of a checkpoint. test_promises.py resumes those of version 1."""

import json
import shutil

import pytest
import safetensors.torch
import tomli_w
from safetensors import safe_open

import spanwise
from helpers import FIXTURES, SAMPLE, network_weights, saved
from spanwise.neural import checkpoint

SETTINGS = {
    "data": {"train": str(SAMPLE / "train.mrg"), "dev": str(SAMPLE / "dev.mrg")},
    "encoder": {"embedding_size": 8, "hidden_size": 6, "layers": 1},
    "recursive": {"size": 4, "folds": 2, "candidates": 5},
    "span.size": 8,
    "training": {"epochs": 2, "batch_words": 150, "precision": "float32"},
}


@pytest.fixture
def resume(write, tmp_path):
    """Resume the run that the release 0ae31c0 left after one epoch of two, in version 2."""
    path = shutil.copy(FIXTURES / "0ae31c0/span.checkpoint", tmp_path / "run.checkpoint")
    config = write('model.kind = "span"', "run.toml")
    return lambda **more: spanwise.train(config, SETTINGS | more, checkpoint=path, device="cpu")


def progress_in(path):
    with safe_open(path, "pt") as file:
        return json.loads(file.metadata()[checkpoint._FORMAT])


def rewrite(path, **changes):
    text, tensors = json.dumps(progress_in(path) | changes), safetensors.torch.load_file(path)
    checksum = checkpoint._checksum(text, sorted(tensors.items()))
    path.write_bytes(
        safetensors.torch.save(tensors, {checkpoint._FORMAT: text, "sha256": checksum})
    )


def test_version_2_resumes_and_is_saved_as_the_current_one(resume, tmp_path, caplog):
    with caplog.at_level("INFO", "spanwise"):
        parser = resume()
    assert "after 1 epoch(s)" in caplog.text and "epoch 1:" not in caplog.text
    bias = network_weights(parser)["tagger.bias"][:3].tolist()
    assert bias == pytest.approx([0.1403, -0.1478, 0.1156], abs=2e-3)  # As that release ended it.
    assert "grammar" in saved(parser).vocabularies
    progress = progress_in(tmp_path / "run.checkpoint")
    assert (progress["version"], progress["epoch"], progress["omitted"]) == (4, 2, [])


def test_version_2_may_hold_a_run_that_began_in_version_1(write, tmp_path):
    settings = {
        "data.train": ["(S (NP-SBJ (PRP She)) (VP (VBD left)) (. .))"] * 4,
        "encoder": {"embedding_size": 4, "hidden_size": 4, "layers": 1, "spelling": False},
        "span.size": 4,
        "training": {"epochs": 2, "precision": "float32"},
    }
    path = shutil.copy(FIXTURES / "function-tags.checkpoint", tmp_path / "run.checkpoint")
    rewrite(path, is_older_network=True)
    parser = spanwise.train(write('model.kind = "span"', "run.toml"), settings, checkpoint=path)
    assert not {"function_tags", "grammar"} & set(saved(parser).vocabularies)


def test_a_later_version_asks_for_an_upgrade(resume, tmp_path):
    rewrite(tmp_path / "run.checkpoint", version=5, new_field=1)
    with pytest.raises(spanwise.SpanwiseError, match=r"has version 5.*upgrade spanwise"):
        resume()


def test_another_language_is_another_run(resume):
    with pytest.raises(spanwise.SpanwiseError, match="another config"):
        resume(language="english")


def test_an_earlier_version_gives_the_history_what_it_has(cli, write, tmp_path):
    shutil.copy(FIXTURES / "0ae31c0/span.checkpoint", tmp_path / "model.model.checkpoint")
    tables = {table: keys for table, keys in SETTINGS.items() if isinstance(keys, dict)}
    config = tables | {"model": {"kind": "span"}, "span": {"size": 8}}
    assert cli("train", write(tomli_w.dumps(config), "run.toml"), "--run", tmp_path).code == 0
    first, second = map(json.loads, (tmp_path / "history.jsonl").read_text().splitlines())
    assert first.keys() == {"epoch", "complete", "dev_f1", "kept"} and second["loss"] > 0
