"""Starting from a trained model, and adapting a recipe to a small treebank."""

import json
import logging
from collections import Counter

import pytest
import torch

import spanwise
from helpers import (
    FIXTURES,
    NEURAL_CONFIGS,
    REPO,
    SAMPLE,
    TINY,
    read_config,
    sample_sentences,
    scrambled,
    tiny,
    with_network,
)
from spanwise.grammar.counts import count_treebank
from spanwise.grammar.splits import GrammarOptions
from spanwise.languages.defaults import DEFAULT_HEADS
from spanwise.neural.schedule import fit_to_treebank
from spanwise.parsing.config import TrainingOptions
from spanwise.parsing.model_file import read_model

# The new words, tags and labels sort before the old ones, so that every old row has to move.
NEW_TREES = "(S (AP (AA aardvarks) (AA abound)) (VP (VBD left)) (. .))\n" * 6
NEW_CHUNKS = "aardvarks AA B-AP\nabound AA I-AP\nleft VBD B-VP\n\n" * 6


@pytest.fixture(scope="module", params=NEURAL_CONFIGS)
def base(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("base") / f"{request.param}.model"
    scrambled(tiny(request.param, {"training.epochs": 0})).save(path)
    return path


def fine_tuned(base, trees, **training):
    settings = {f"training.{key}": value for key, value in training.items()}
    return spanwise.train(None, {"model.init": base, "data.train": trees, **settings})


@pytest.fixture
def new_trees(base, write):
    return write(NEW_CHUNKS if base.stem == "chunker" else NEW_TREES)


def named_weights(model):
    """Every weight above the encoder, keyed by what its position stands for."""
    found = {}
    names = model.axis_names()
    for key, tensor in model.network.state_dict().items():
        if key.startswith("encoder."):
            continue
        if key not in names:
            found[key] = tensor.tolist()
        elif len(names[key]) == 1:
            rows = zip(names[key][0], tensor.tolist(), strict=True)
            found |= {(key, name): row for name, row in rows}
        else:
            for first, row in zip(names[key][0], tensor.tolist(), strict=True):
                cells = zip(names[key][1], row, strict=True)
                found |= {(key, first, second): cell for second, cell in cells}
    return found


def test_what_was_learned_is_kept_and_new_names_are_added(base, new_trees):
    old = with_network(spanwise.load(base))._model
    new = with_network(fine_tuned(base, new_trees, epochs=0))._model
    before, after = named_weights(old), named_weights(new)
    assert before.items() < after.items()
    assert "waardvarks" in set(new.encoder.vocabulary["features"]) - set(
        old.encoder.vocabulary["features"]
    )
    sentences = [*sample_sentences(), ["aardvarks", "abound"]]
    assert torch.equal(old.encoder(sentences), new.encoder(sentences))


@pytest.mark.slow
def test_it_learns_the_new_trees_and_is_saved_whole(base, new_trees, tmp_path):
    # The base has scrambled weights, so with fewer epochs the result depends on the seed.
    parser = fine_tuned(base, new_trees, epochs=150, learning_rate=0.03)
    parser.save(tmp_path / "tuned.model")
    words = ["aardvarks", "abound", "left", "."][: 3 if base.stem == "chunker" else 4]
    (result,) = spanwise.load(tmp_path / "tuned.model").parse([words])
    assert ("AP", 0, 2) in result.tree.spans() and result.tree.tags()[0] == "AA"
    assert [result] == parser.parse([words])


def test_a_span_model_parses_as_before_until_it_is_trained():
    model, sentences = FIXTURES / "span.model", sample_sentences()
    same = fine_tuned(model, SAMPLE / "train.mrg", epochs=0)
    assert same.parse(sentences) == spanwise.load(model).parse(sentences)


def as_counters(counts):
    symbols = counts.symbols
    neighbours = [*symbols[: counts.tags], "edge"]
    columns = {
        "binary": [symbols] * 3,
        "unary": [symbols] * 2,
        "lexical": [counts.words, symbols],
        "before": [symbols, neighbours],
        "after": [symbols, neighbours],
    }
    return {
        name: Counter(
            {
                tuple(own[n] for own, n in zip(names, row, strict=False)): row[-1]
                for row in getattr(counts, name).tolist()
            }
        )
        for name, names in columns.items()
    }


def test_adding_to_counts_equals_counting_both_treebanks():
    first = list(spanwise.read_trees(SAMPLE / "dev.mrg"))
    second = list(spanwise.read_trees(SAMPLE / "train.mrg"))
    options = GrammarOptions(vertical=2, horizontal=1, tag_parents=True)
    added = count_treebank(
        second, options, DEFAULT_HEADS, count_treebank(first, options, DEFAULT_HEADS)
    )
    assert as_counters(added) == as_counters(count_treebank(first + second, options, DEFAULT_HEADS))


def test_a_few_new_trees_use_the_splits_that_the_earlier_counts_established():
    trees = list(spanwise.read_trees(SAMPLE / "train.mrg"))
    options = GrammarOptions(
        vertical=2, min_parent_count=5, function_word_tags=["DT"], function_word_count=5
    )
    earlier = count_treebank(trees, options, DEFAULT_HEADS)
    assert count_treebank(trees[:1], options, DEFAULT_HEADS, earlier).symbols == earlier.symbols
    assert not set(count_treebank(trees[:1], options, DEFAULT_HEADS).symbols) <= set(
        earlier.symbols
    )


def test_the_command_needs_no_config_and_prints_f1_before_and_after(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model, dev = FIXTURES / "span.model", SAMPLE / "dev.mrg"
    command = "train", "--from", model, "--train", SAMPLE / "train.mrg"
    run = cli(*command, "--dev", dev, "--run", "run", "--device=cpu")  # A GPU repeats no run.

    def f1(model):
        return json.loads(cli("evaluate", dev, "--model", model, "--json").out)["f1"]

    before, after = run.out.splitlines()
    assert before == f"dev F1 {f1(model):.2f} before fine-tuning"
    assert after.startswith(f"dev F1 {f1('run/model.model'):.2f} (")
    assert cli("train", "run/config.toml", "--out", "again.model", "--device=cpu").code == 0
    repeated, first = read_model("again.model").tensors, read_model("run/model.model").tensors
    assert all((repeated[name] == first[name]).all() for name in first)
    assert cli(*command).code == 0 and spanwise.load("fine-tuned.model").parse(["a"])


def test_a_config_names_its_model_beside_itself_or_by_a_shipped_name(write):
    write((FIXTURES / "span.model").read_bytes(), "folder/my.model")
    own = read_config(write('model.init = "my.model"\ntraining.epochs = 3', "folder/a.toml"))
    assert (own.model.kind, own.training.epochs) == ("span", 3)
    assert (
        own.encoder.hidden_size
        == read_model(FIXTURES / "span.model").config["encoder"]["hidden_size"]
    )
    shipped = read_config(write('model.init = "english"', "folder/b.toml"))
    assert shipped.model.init == "english" and "CAPTION" in shipped.cleaning.unwrap
    assert shipped.data.train == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give a config, such as pcfg or span, or a model to start --from"),
        (["--from", "english-pcfg"], "a pcfg model only counts, and cannot be fine-tuned"),
        (["--from", FIXTURES / "lexicalized.model"], "cannot be fine-tuned"),
        (["--from", "gone.model"], "gone.model: no such model file"),
        (["span", "--from", FIXTURES / "span.model"], "fine-tuning cannot change it"),
        (["chunker", "--from", FIXTURES / "span.model"], "model.kind is 'chunker', but"),
        (["--from", "my.model", "--out", "my.model"], "would overwrite the input"),
    ],
)
def test_what_cannot_be_fine_tuned_is_refused(
    arguments, message, cli, write, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    write((FIXTURES / "span.model").read_bytes(), "my.model")
    run = cli("train", *arguments, "--train", SAMPLE / "train.mrg")
    assert run.code == 2 and message in run.err


def test_the_recipe_of_a_shipped_model_says_that_it_starts_afresh(caplog):
    spanwise.train("english", TINY | {"training.epochs": 0})
    assert "starts from random weights" in caplog.text and "--from english" in caplog.text
    caplog.clear()
    spanwise.train("span", TINY | {"training.epochs": 0})
    assert "random weights" not in caplog.text


@pytest.mark.parametrize(
    ("words", "batch_words", "epochs"),
    [
        (500_000, 1500, 20),  # It has enough updates as it is.
        (25_000, 500, 20),  # Smaller batches are enough.
        (3_000, 150, 50),
        (100, 150, 200),
    ],
)
def test_a_small_treebank_gets_smaller_batches_and_then_more_epochs(words, batch_words, epochs):
    options = TrainingOptions(epochs=20, batch_words=1500, min_updates=1000)
    fitted = fit_to_treebank(options, words, is_fresh=True)
    assert (fitted.batch_words, fitted.epochs) == (batch_words, epochs)


@pytest.mark.parametrize("config", [*NEURAL_CONFIGS, "english", "english-large"])
def test_every_neural_recipe_adapts_unless_the_user_sets_its_schedule(config, write):
    path = REPO / f"configs/{config}.toml"
    assert read_config(path).training.min_updates >= 300
    assert read_config(path, {"training.epochs": 2}).training.min_updates == 0
    own = write(f'extends = "{config}"\ntraining.batch_words = 50', "own.toml")
    assert read_config(own).training.min_updates == 0


def test_training_takes_the_updates_that_it_is_asked_for(caplog):
    with caplog.at_level(logging.INFO, "spanwise"):
        tiny("span", {"training.min_updates": 12})
    assert "the treebank is small" in caplog.text and "epoch 3:" in caplog.text
    assert "too few" not in caplog.text
    tiny("span")
    assert "too few to learn much; set training.min_updates" in caplog.text


def test_new_labels_do_not_outvote_the_learned_ones(write):
    sentences = sample_sentences()
    before = spanwise.load("english").parse(sentences)
    after = fine_tuned("english", write(NEW_TREES), epochs=0).parse(sentences)
    assert [result.tree for result in after] == [result.tree for result in before]


@pytest.mark.slow
def test_a_confident_model_learns_a_new_label_and_a_new_tag(write):
    wanted = "(TOP (S (SUBJ (PRON She)) (VP (VBD left)) (. .)))"
    (result,) = fine_tuned("english", write(wanted * 100)).parse(["She left."])
    assert str(result.tree) == wanted


def test_renaming_a_label_costs_no_accuracy(shared):
    def renamed(trees):
        return [str(tree).replace("(PP ", "(PREP ") for tree in trees]

    masc = shared / "treebanks/masc-full"
    train = list(spanwise.read_trees(masc / "train/journal*"))[:300]
    dev = list(spanwise.read_trees(masc / "dev"))[::4]
    sentences = [tree.leaves() for tree in dev]
    before = spanwise.evaluate(dev, spanwise.load("english").parse(sentences))["f1"]
    settings = {"model.init": "english", "data.train": renamed(train), "data.dev": renamed(dev)}
    tuned = spanwise.train(None, settings | {"training.epochs": 4})
    after = spanwise.evaluate(renamed(dev), tuned.parse(sentences))
    assert after["f1"] > before - 0.2 and "PP" not in after["by_label"]


@pytest.mark.slow
def test_the_start_is_kept_if_no_epoch_beats_it(cli, write, tmp_path):
    wrong = write("(S (VP (DT The) (NN sailor) (VBD painted)) (DT the) (NP (NN boat) (. .)))\n" * 2)
    data = "--train", wrong, "--dev", SAMPLE / "dev.mrg", "--set", "training.learning_rate=0.3"
    run = cli("train", "--from", "english", *data, "--out", tmp_path / "m.model")
    before, after = (line.split()[2] for line in run.out.splitlines())
    assert before == after and "epoch 0 is the best" in run.err
    (notice,) = [line for line in run.err.splitlines() if "CAPTION" in line]
    assert "unwraps CAPTION, HEADING" in notice and "{" not in run.err


def test_the_log_says_how_many_training_trees_come_out_right(caplog):
    (parsed,) = spanwise.load(FIXTURES / "span.model").parse(["The sailor painted the boat ."])
    odd = "(TOP (VP (NN The) (PP (DT sailor) (IN left))))"
    settings = {"model.init": FIXTURES / "span.model", "training.learning_rate": 1e-7}
    with caplog.at_level("INFO", "spanwise"):
        spanwise.train(None, settings | {"data.train": [parsed, odd]})
        assert "1 of 2 training trees now come out exactly right" in caplog.text
        assert "raise training.learning_rate from 1e-07" in caplog.text
        spanwise.train(None, settings | {"data.train": [parsed]})
        assert caplog.messages[-1] == "1 of 1 training trees now come out exactly right"
