"""Low-rank adapters on a frozen transformer, and finding that transformer again."""

import hashlib
import os
import pickle
import shutil
import subprocess
import sys

import pytest
import torch
import transformers

import spanwise
from helpers import (
    FIXTURES,
    NEURAL_CONFIGS,
    SAMPLE,
    sample_sentences,
    scrambled,
    tiny,
    tiny_transformers,
)
from helpers.mock_hub import mock_hub
from spanwise import SpanwiseError
from spanwise.neural.adapters import AdaptedLinear
from spanwise.parsing.model_file import model_bytes, read_model
from spanwise.support.jit import tiles

SENTENCES = sample_sentences()
REVISION = "a" * 40


@pytest.fixture(scope="module")
def roberta(tmp_path_factory):
    return tiny_transformers.roberta(tmp_path_factory.mktemp("roberta"))


def adapted(folder, kind="span", more=None, **options):
    settings = {"encoder.transformer": folder, "encoder.adapter_rank": 2}
    return tiny(kind, settings | {"encoder.transformer_rate": 0.01} | (more or {}), **options)


@pytest.fixture(scope="module")
def saved(roberta, tmp_path_factory):
    path = tmp_path_factory.mktemp("adapters") / "adapters.model"
    adapted(roberta).save(path)
    return path


def with_source(saved, path, **changes):
    """The same model, as if its encoder had come from somewhere else."""
    parts = read_model(saved)
    parts.vocabularies["encoder"]["source"] |= changes
    parts.config["encoder"]["transformer"] = changes["name"]
    path.write_bytes(model_bytes(parts))
    return path


@pytest.mark.parametrize("kind", NEURAL_CONFIGS)
def test_any_neural_kind_saves_only_its_adapters(kind, roberta, tmp_path):
    parser = adapted(roberta, kind, {"encoder.frozen_layers": 1})
    parser.save(tmp_path / "a.model")
    parts = read_model(tmp_path / "a.model")
    inside = {name: table for name, table in parts.tensors.items() if "encoder.model." in name}
    assert len(inside) == 6 * 2 and all(".layer.1." in name for name in inside)
    assert all(2 in table.shape and table.any() for table in inside.values())
    assert "tokenizer" not in parts.vocabularies["encoder"]
    recorded = parts.vocabularies["encoder"]["source"]["files"]["model.safetensors"]["sha256"]
    assert recorded == hashlib.sha256((roberta / "model.safetensors").read_bytes()).hexdigest()
    assert spanwise.load(tmp_path / "a.model").parse(SENTENCES) == parser.parse(SENTENCES)


def test_adapters_equal_the_published_model_with_their_product_added(roberta, saved):
    ours = spanwise.load(saved, device="cpu")._model.encoder.model
    plain = transformers.AutoModel.from_pretrained(roberta).eval()
    ids = torch.tensor([[0, 40, 50, 60, 2]])
    with torch.no_grad():
        found = ours(input_ids=ids).last_hidden_state
        assert not torch.allclose(found, plain(input_ids=ids).last_hidden_state, atol=1e-3)
        for name, layer in ours.named_modules():
            if isinstance(layer, AdaptedLinear):
                plain.get_submodule(name).weight += layer.up @ layer.down
        assert torch.allclose(found, plain(input_ids=ids).last_hidden_state, atol=1e-5)


def test_bfloat16_gives_nearly_the_gradients_of_float32():
    torch.manual_seed(0)
    layer = AdaptedLinear(torch.nn.Linear(32, 8).requires_grad_(False), rank=4)
    torch.nn.init.normal_(layer.up)
    inputs = torch.randn(3, 5, 32, requires_grad=True)
    wanted = [inputs, layer.up, layer.down]
    exact = torch.autograd.grad(layer(inputs).square().sum(), wanted)
    with torch.autocast("cpu", torch.bfloat16):
        rounded = torch.autograd.grad(layer(inputs).float().square().sum(), wanted)
    for found, expected in zip(rounded, exact, strict=True):
        assert 0 < (found - expected).norm() < 0.02 * expected.norm()


def test_a_folder_may_stand_in_for_the_encoder(roberta, saved, tmp_path, cli):
    moved = with_source(saved, tmp_path / "m.model", name=str(tmp_path / "gone"))
    with pytest.raises(SpanwiseError, match="gone, which is not there; name a folder"):
        spanwise.load(moved)
    parser = spanwise.load(moved, encoder=roberta)
    expected = spanwise.load(saved).parse(SENTENCES)
    assert (
        parser.parse(SENTENCES) == pickle.loads(pickle.dumps(parser)).parse(SENTENCES) == expected
    )
    for command in (["parse"], ["chunk"], ["evaluate", SAMPLE / "dev.mrg"]):
        assert cli(*command, "--model", moved, "--encoder", roberta, stdin="It ran.").code == 0
    data = "--train", SAMPLE / "dev.mrg", "--dev", SAMPLE / "train.mrg", "--set=training.epochs=1"
    run = cli("train", "--from", moved, "--encoder", roberta, *data, "--out", tmp_path / "t.model")
    assert run.code == 0 and spanwise.load(tmp_path / "t.model").parse(SENTENCES)


def test_another_encoder_is_refused(roberta, saved, tmp_path):
    other = tiny_transformers.roberta(tmp_path / "other", seed=1)
    with pytest.raises(SpanwiseError, match=r"model\.safetensors: its checksum is not that of"):
        spanwise.load(saved, encoder=other)
    (shutil.copytree(roberta, tmp_path / "part") / "tokenizer.json").unlink()
    with pytest.raises(SpanwiseError, match=r"part: has no tokenizer\.json"):
        spanwise.load(saved, encoder=tmp_path / "part")
    with pytest.raises(SpanwiseError, match="nowhere: no such folder"):
        spanwise.load(saved, encoder=tmp_path / "nowhere")
    with pytest.raises(SpanwiseError, match="holds all its weights, and takes no encoder"):
        spanwise.load(FIXTURES / "span.model", encoder=roberta)


def test_a_model_cannot_name_files_outside_its_encoder(roberta, saved, tmp_path):
    files = {"../secret": {"bytes": 1, "sha256": "0"}}
    with pytest.raises(SpanwiseError, match=r"\.\./secret is not a file of an encoder"):
        spanwise.load(with_source(saved, tmp_path / "m.model", name=str(roberta), files=files))


@pytest.mark.slow
def test_the_encoder_is_fetched_once_with_a_notice(roberta, saved, tmp_path):
    model = with_source(saved, tmp_path / "m.model", name="makers/tiny", revision=REVISION)
    steps = f"""
import sys, spanwise
from huggingface_hub import constants, utils
for constants.HF_HUB_OFFLINE in (True, False, True):
    getattr(utils, "reset_sessions", list)()  # Before version 1, a session remembers being offline.
    try:
        print(spanwise.load({str(model)!r}).parse(["It ran."])[0].status, file=sys.stderr)
    except spanwise.SpanwiseError as error:
        print(error, file=sys.stderr)
"""
    files = {file.name: file for file in roberta.iterdir()}
    with mock_hub({"makers/tiny": {REVISION: files}}) as hub:
        # The library reads these when it is imported, so the three steps share one new process.
        environment = os.environ | {"HF_ENDPOINT": hub.url, "no_proxy": "127.0.0.1"}
        environment["HF_HUB_CACHE"] = str(tmp_path / "hub")
        done = subprocess.run([sys.executable, "-c", steps], env=environment, capture_output=True)
    lines = [line for line in done.stderr.decode().splitlines() if line and "%|" not in line]
    notice = "fetching the encoder makers/tiny from Hugging Face, once (0 MB)"
    assert lines[0] == notice and lines[2:] == [notice, "ok", "ok"]
    assert lines[1].startswith("cannot fetch the encoder makers/tiny") and "--encoder" in lines[1]
    assert f"/makers/tiny/resolve/{REVISION}/model.safetensors" in hub.requests


@pytest.mark.slow
def test_a_damaged_encoder_is_fetched_again_and_each_failure_is_named(roberta, saved, tmp_path):
    model = with_source(saved, tmp_path / "m.model", name="makers/tiny", revision=REVISION)
    gone = with_source(saved, tmp_path / "g.model", name="makers/tiny", revision="f" * 40)
    steps = f"""
import errno, os, pathlib, shutil, spanwise
def load(model={str(model)!r}):
    try:
        print(spanwise.load(model).parse(["It ran."])[0].status)
    except spanwise.SpanwiseError as error:
        print(error)
load()
(link,) = pathlib.Path({str(tmp_path)!r}).glob("hub/*/snapshots/*/model.safetensors")
for removes_link in (False, True):
    link.write_bytes(bytes(link.stat().st_size))
    if removes_link:
        link.unlink()
    load()
load({str(gone)!r})
shutil.rmtree({str(tmp_path / "hub")!r})
def refuse(path, *_, **__):
    raise OSError(errno.EROFS, os.strerror(errno.EROFS), path)
os.mkdir = refuse
load()
"""
    files = {file.name: file for file in roberta.iterdir()}
    with mock_hub({"makers/tiny": {REVISION: files}}) as hub:
        environment = os.environ | {"HF_ENDPOINT": hub.url, "no_proxy": "127.0.0.1"}
        environment["HF_HUB_CACHE"] = str(tmp_path / "hub")
        done = subprocess.run([sys.executable, "-c", steps], env=environment, capture_output=True)
    *loads, deleted, read_only = done.stdout.decode().splitlines()
    assert loads == ["ok"] * 3 and b"is damaged, so it is fetched again" in done.stderr
    assert "has no revision ffff" in deleted and "network" not in deleted + read_only
    assert "cannot write to the cache" in read_only and "Read-only file system" in read_only


def test_a_missing_extra_is_named(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "transformers", None)
    with pytest.raises(SpanwiseError, match="pip install huggingface-hub transformers"):
        spanwise.load(saved)


@pytest.mark.parametrize("change", [{"adapter_rank": 3}, {"frozen_layers": 1}])
def test_fine_tuning_cannot_change_the_adapters(change, saved):
    settings = {f"encoder.{key}": value for key, value in change.items()}
    with pytest.raises(SpanwiseError, match="fine-tuning cannot change it"):
        spanwise.train(None, {"model.init": saved, "data.train": SAMPLE / "dev.mrg"} | settings)


def test_adapters_need_a_layer_of_a_transformer(roberta):
    with pytest.raises(SpanwiseError, match="no linear layer above"):
        adapted(roberta, more={"encoder.frozen_layers": 2})
    with pytest.raises(SpanwiseError, match=r"adapter_rank needs encoder\.transformer"):
        tiny("span", {"encoder.adapter_rank": 2})


@pytest.mark.parametrize("rank", [None, 2])
def test_t5_trains_on_its_encoder(rank, tmp_path):
    parser = adapted(tiny_transformers.t5(tmp_path / "t5"), more={"encoder.adapter_rank": rank})
    parser.save(tmp_path / "t5.model")
    assert not any("decoder" in name for name in read_model(tmp_path / "t5.model").tensors)
    assert spanwise.load(tmp_path / "t5.model").parse(SENTENCES) == parser.parse(SENTENCES)


def test_the_log_of_a_training_run_is_quiet(roberta, caplog):
    library = transformers.utils.logging.get_logger()
    library.addHandler(caplog.handler)
    transformers.AutoModel.from_pretrained(roberta)
    assert "pooler" in caplog.text
    caplog.clear()
    adapted(roberta)
    library.removeHandler(caplog.handler)
    assert "pooler" not in caplog.text and "lm_head" not in caplog.text


def test_a_transformer_that_lacks_weights_is_refused(roberta, tmp_path):
    config = shutil.copytree(roberta, tmp_path / "deeper") / "config.json"
    config.write_text(config.read_text().replace('hidden_layers": 2', 'hidden_layers": 3'))
    with pytest.raises(SpanwiseError, match=r"lack 16 weight\(s\), such as encoder\.layer\.2"):
        adapted(config.parent)


@pytest.mark.skipif(not tiles.MULTIPLIES_BYTES, reason="needs AVX2")
def test_integers_are_near_floats_and_do_not_depend_on_the_batch(tmp_path):
    folder = tiny_transformers.roberta(tmp_path, size=256)
    parser = adapted(folder, more={"training.epochs": 0}, device="cpu", threads=1)
    encoder = parser._model.encoder
    sentences = sample_sentences("train")

    @torch.no_grad()
    def error():
        in_integers = encoder(sentences)
        encoder.may_use_integers = False
        in_floats = encoder(sentences)
        encoder.may_use_integers = True
        return (in_integers - in_floats).norm() / in_floats.norm()

    assert 1e-4 < error() < 0.02
    scrambled(parser, 0.1)  # The adapters now matter, and the rounded copy must follow them.
    assert 1e-4 < error() < 0.05
    together = parser.parse(sentences)
    alone = [parser.parse([sentence])[0] for sentence in sentences]
    assert [result.tree for result in alone] == [result.tree for result in together]
    assert [r.score for r in alone] == pytest.approx([r.score for r in together], abs=1e-4)


@pytest.mark.skipif(not tiles.MULTIPLIES_BYTES, reason="needs AVX2")
def test_a_transformer_that_integers_would_spoil_stays_in_floats(tmp_path, caplog):
    folder = tiny_transformers.roberta(tmp_path, size=256)
    parser = adapted(folder, more={"training.epochs": 0}, device="cpu", threads=1)
    sentences = sample_sentences()
    parser.parse(sentences)
    assert "8-bit" not in caplog.text
    scrambled(parser, 1.0)  # Attention is then so sharp that rounding moves it to other words.
    found = parser.parse(sentences)
    assert caplog.text.count("so it runs in float32") == 1
    parser._model.encoder.may_use_integers = False
    assert found == parser.parse(sentences)
