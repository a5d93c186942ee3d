"""What holds for every neural kind."""

import logging
import re
import subprocess
import sys
import zipfile

import pytest
import torch

import spanwise
from helpers import (
    NEURAL_CONFIGS,
    REPO,
    SAMPLE,
    TINY,
    own_parts,
    sample_sentences,
    scrambled,
    tiny,
    training_input,
    with_network,
)
from spanwise import SpanwiseError
from spanwise.chunks.derive import derive_chunks
from spanwise.neural import training
from spanwise.neural.training import Trainer
from spanwise.parsing.model_file import model_bytes, read_model
from spanwise.parsing.training_input import TrainingInput

WITH_DEV = {"data.dev": SAMPLE / "dev.mrg"}


@pytest.fixture(scope="module", params=NEURAL_CONFIGS)
def model(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("neural") / "tiny.model"
    scrambled(tiny(request.param, {"training.epochs": 0, "decoding.max_length": 60})).save(path)
    return path


def saved(parser, tmp_path):
    parser.save(tmp_path / "saved.model")
    return (tmp_path / "saved.model").read_bytes()


def killed_after(steps, monkeypatch):
    """Counts the steps taken, and raises in place of the one after `steps`."""
    step, taken = Trainer._step, []

    def counted(*arguments):
        if len(taken) == steps:
            raise KeyboardInterrupt
        taken.append(step(*arguments))
        return taken[-1]

    monkeypatch.setattr(Trainer, "_step", counted)
    return taken


OWN_PARTS = {
    "encoder.module": own_parts.Attention,
    "span.scorer": own_parts.Differences,
    "span.loss": own_parts.Logistic,
}


@pytest.mark.parametrize(
    ("config", "changes"),
    [
        *((config, {}) for config in ["recursive", "recursive-greedy", "span", "chunker"]),
        ("span", OWN_PARTS),
        ("recursive-greedy", {"recursive.composition": own_parts.Gated}),
        ("neural-pcfg", {"induction": {"phrases": 3, "tags": 4, "size": 8, "latent_size": 2}}),
    ],
)
@pytest.mark.slow
def test_a_resumed_run_equals_an_unbroken_one(config, changes, tmp_path, monkeypatch):
    settings, checkpoint = WITH_DEV | changes | {"training.epochs": 3}, tmp_path / "run.checkpoint"
    with monkeypatch.context() as patch:
        unbroken = killed_after(None, patch)
        expected = saved(tiny(config, settings), tmp_path)
    monkeypatch.setattr(training, "_CHECKPOINT_SECONDS", 0)
    middle = len(unbroken) // 2
    assert middle % (len(unbroken) // 3)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        killed_after(middle, patch)
        tiny(config, settings, checkpoint=checkpoint)
    resumed = killed_after(None, monkeypatch)
    assert saved(tiny(config, settings, checkpoint=checkpoint), tmp_path) == expected
    assert resumed == unbroken[middle:]


def test_the_command_resumes_and_then_removes_its_checkpoint(cli, tmp_path, monkeypatch):
    settings = TINY | {"training.epochs": 2}
    command = ["train", REPO / "configs/span.toml", "--out", tmp_path / "m.model"]
    command += [f"--set={key}={value}" for key, value in settings.items()]
    with monkeypatch.context() as patch:
        killed_after(5, patch)
        assert cli(*command).code == 130
    checkpoint = tmp_path / "m.model.checkpoint"
    kept = checkpoint.read_bytes()
    other = cli(*command, "--set", "seed=7")
    assert other.code == 2 and "another config or other data" in other.err
    checkpoint.write_bytes(kept[:-9])
    assert "m.model.checkpoint: not a spanwise checkpoint, or damaged" in cli(*command).err
    checkpoint.write_bytes(kept[: len(kept) // 2].ljust(len(kept), b"\0"))
    assert "m.model.checkpoint: not a spanwise checkpoint, or damaged" in cli(*command).err
    checkpoint.write_bytes(kept.replace(b'epoch\\": 1', b'epoch\\": 0'))
    assert "m.model.checkpoint: not a spanwise checkpoint, or damaged" in cli(*command).err
    checkpoint.write_bytes(kept)
    again = cli(*command)
    assert again.code == 0 and "after 1 epoch(s)" in again.err and "epoch 1:" not in again.err
    assert [path.name for path in tmp_path.iterdir()] == ["m.model"]


def test_early_stopping_keeps_the_best_epoch(monkeypatch, caplog):
    scores, trees = iter([10.0, 30.0, 20.0, 25.0, 99.0]), []
    monkeypatch.setattr(
        TrainingInput, "dev_f1", lambda _, found: trees.append(found) or next(scores)
    )
    settings = {"training.epochs": 9, "training.patience": 2, "training.learning_rate": 0.03}
    settings["span.grammar_weight"] = 0  # The epochs are judged without it.
    with caplog.at_level(logging.INFO, "spanwise"):
        parser = tiny("span", WITH_DEV | settings)
    assert "epoch 4: " in caplog.text and "has not risen for 2 epoch(s)" in caplog.text
    assert len(trees) == 4
    assert [result.tree for result in parser.parse(sample_sentences())] == trees[1] != trees[3]


def test_the_time_budget_ends_a_run_and_cools_it_first(monkeypatch):
    shares, step, clock = [], Trainer._step, training.time.perf_counter
    now = clock()
    monkeypatch.setattr(training.time, "perf_counter", lambda: now + 6 * len(shares))
    monkeypatch.setattr(Trainer, "_step", lambda *a: shares.append(a[-1]) or step(*a))
    tiny("span", {"training.epochs": 20, "training.minutes": 1.99})
    assert len(shares) == 20
    assert shares[-1] < 0.15 and max(shares) > 0.9


@pytest.mark.parametrize(
    ("config", "settings", "least"),
    [
        ("span", {"span.loss": "local"}, 90),
        ("span", {"span.loss": "crf"}, 90),
        ("recursive-greedy", {"recursive.size": 24}, 90),
        ("recursive-greedy", {"recursive.size": 24, "encoder.layers": 0}, 75),
        ("recursive", {"grammar": {"horizontal": 0}, "recursive.grammar_weight": 0.0}, 85),
    ],
)
@pytest.mark.slow
def test_it_learns_its_training_set(config, settings, least):
    gold = list(spanwise.read_trees(SAMPLE / "train.mrg"))
    quick = {"encoder.dropout": 0.0, "encoder.word_dropout": 0.0, "encoder.hidden_size": 24}
    quick |= {"training.learning_rate": 0.02, "training.batch_words": 130}

    def f1(epochs):
        parser = tiny(config, quick | settings | {"training.epochs": epochs})
        return spanwise.evaluate(gold, [r.tree for r in parser.parse(sample_sentences("train"))])

    assert f1(20)["f1"] > least
    if config != "recursive":  # With nothing to tell them apart, it keeps the grammar's order.
        assert f1(0)["f1"] < 60


def test_divergence_is_an_error():
    with pytest.raises(SpanwiseError, match=r"diverged in epoch 1; lower training\.learning_rate"):
        tiny("span", {"training.learning_rate": 1e30})


def test_training_and_loading_leave_the_callers_generator(model):
    before = torch.get_rng_state()
    tiny("span")
    spanwise.load(model)
    assert torch.equal(torch.get_rng_state(), before)


@pytest.mark.parametrize("config", NEURAL_CONFIGS)
def test_saving_changes_nothing(config, tmp_path):
    parser, sentences = tiny(config), sample_sentences()
    content = saved(parser, tmp_path)
    loaded = spanwise.load(tmp_path / "saved.model")
    assert loaded.parse(sentences) == parser.parse(sentences)
    assert saved(loaded, tmp_path) == content


def test_a_tree_depends_on_neither_batch_nor_hardware(model, hardware):
    sentences = sample_sentences() + sample_sentences("train")[:20]
    together = spanwise.load(model, **hardware, threads=2).parse(sentences)
    alone = spanwise.load(model, device="cpu", threads=1)
    # Only the CPU backend prunes the hybrid's search.
    exact = hardware["backend"] != "cpu" and read_model(model).config["model"]["kind"] == "hybrid"
    for words, result in zip(sentences, together, strict=True):
        (expected,) = alone.parse([words], exact=exact)
        assert result.tree == expected.tree
        assert result.score == pytest.approx(expected.score, abs=2e-3)


@pytest.mark.parametrize("config", NEURAL_CONFIGS)
def test_nor_does_it_when_the_network_is_large_enough_for_integers(config):
    settings = {"training.epochs": 0, "encoder.hidden_size": 96}
    parser = with_network(scrambled(tiny(config, settings, device="cpu", threads=2), 0.2))
    sentences = sample_sentences() + sample_sentences("train")[:20]
    together = parser.parse(sentences)
    assert parser._model.encoder._rounded is not None
    for words, result in zip(sentences, together, strict=True):
        (alone,) = parser.parse([words])
        assert result.tree == alone.tree and result.score == pytest.approx(alone.score, abs=2e-4)


def test_no_tensor_is_made_off_the_networks_device(model):
    """Under another default device, a tensor made without `device=` would not mix with the rest."""
    parser = with_network(spanwise.load(model, threads=1))
    options = {
        option: 3 for option in ("beam_width", "k_best") if option in parser._model.query_options
    }
    expected = parser.parse(sample_sentences(), **options)
    trees = list(spanwise.read_trees(SAMPLE / "train.mrg"))
    if read_model(model).config["model"]["kind"] == "chunker":
        trees = [derive_chunks(tree).tree for tree in trees]
    loss = parser._model.prepare_loss(training_input(trees), sample_sentences("train"))
    parser._model.network.train()
    with torch.device("meta"):
        assert loss([0, 1, 2]).isfinite()
    parser = with_network(spanwise.load(model, threads=1))
    with torch.device("meta"):
        assert parser.parse(sample_sentences(), **options) == expected


def test_awkward_sentences_keep_their_words(model):
    sentences = [[], ["("], ["a b", "猫", "\u200a", " end"], ["the"] * 60, ["dog"] * 300]
    results = spanwise.load(model).parse(sentences)
    assert [result.tree.leaves() for result in results] == sentences
    assert [result.tokens for result in results] == sentences
    assert not {" end"} & {tag for result in results for tag in result.tree.tags()}
    assert (results[0].status, results[-1].status) == ("empty", "too long: 300 words, limit 60")
    assert [result.status for result in spanwise.load(model).parse([[]])] == ["empty"]


@pytest.mark.parametrize("config", NEURAL_CONFIGS)
def test_one_tiny_tree_is_enough_to_train_on(config, write):
    settings = {"data.train": write("(S (N Go))"), "training.epochs": 3}
    (result,) = tiny(config, settings).parse(["Go"])
    assert result.status == "ok" and result.tree.tags() == ["N"]


def test_missing_or_misshapen_weights_are_an_error(model, tmp_path):
    parts, path = read_model(model), tmp_path / "bad.model"
    name = "network.encoder.embedding.weight"
    others = {key: tensor for key, tensor in parts.tensors.items() if key != name}
    for tensors in (others, others | {name: parts.tensors[name][1:]}):
        path.write_bytes(model_bytes(parts._replace(tensors=tensors)))
        with pytest.raises(
            SpanwiseError, match=r"bad\.model: the model file is damaged: its weights"
        ):
            spanwise.load(path)


def test_a_model_holds_no_sentence(model):
    """No three words of a training sentence stand in a row, as text or as entries of any list."""
    with zipfile.ZipFile(model) as archive:
        stored = b"".join(archive.read(name) for name in archive.namelist() if "json" in name)
    # A word's feature is the word after a "w".
    entries = [word.removeprefix("w") for word in re.findall("[a-z]+", stored.decode().lower())]
    words = {word for word in entries if len(word) > 2}
    in_a_row = set(zip(entries, entries[1:], entries[2:], strict=False))
    assert {"sailor", "painted"} <= words
    for sentence in sample_sentences("train"):
        own = [word.lower().removeprefix("w") for word in sentence]
        assert not in_a_row & set(zip(own, own[1:], own[2:], strict=False))


def test_a_pcfg_still_needs_no_torch(sample_model):
    code = "import sys, spanwise; spanwise.load(sys.argv[1], device='cpu').parse(['a'])"
    code += "; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code, sample_model], check=False).returncode == 0


@pytest.mark.parametrize("config", [*NEURAL_CONFIGS, "crf"])
def test_every_kind_learns_on_a_gpu(config, gpu, tmp_path, monkeypatch):
    step, losses = Trainer._step, []

    def noting(trainer, objective, batch, rate_share):
        assert trainer._device.type == gpu
        losses.append(step(trainer, objective, batch, rate_share))
        return losses[-1]

    monkeypatch.setattr(Trainer, "_step", noting)
    trees = tmp_path / "trees.mrg"
    trees.write_text("\n".join(map(str, list(spanwise.read_trees(SAMPLE / "train.mrg"))[:6])))
    settings = {"data.train": trees, "training.epochs": 6, "training.min_updates": 0}
    settings |= {"encoder.dropout": 0, "encoder.word_dropout": 0, "training.learning_rate": 0.004}
    settings["recursive.exploration"] = 0
    if config == "crf":
        config, settings = "span", settings | {"span.loss": "crf"}
    parser = tiny(config, settings, device=gpu, checkpoint=tmp_path / "checkpoint")
    assert losses[-1] < losses[0]
    parser.save(tmp_path / "m")
    sentences = sample_sentences("train")[:2]
    on_cpu = spanwise.load(tmp_path / "m", device="cpu").parse(sentences)
    for ours, theirs in zip(parser.parse(sentences), on_cpu, strict=True):
        assert ours.score == pytest.approx(theirs.score, abs=1e-2)
