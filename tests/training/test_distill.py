"""`spanwise label`, and a student that learns from its trees and soft targets."""

import random
import runpy

import numpy as np
import pytest
import torch

import spanwise
from helpers import FIXTURES, REPO, SAMPLE, sample_sentences, tiny, with_network
from spanwise.languages.english.augment import augment, with_other_script
from spanwise.neural.training import Trainer
from spanwise.parsing import soft_targets
from spanwise.parsing.config import Config
from spanwise.training import distill
from spanwise.training.training_trees import read_training_trees

LINES = [f'The well-known "sailor" painted boat {number}.' for number in range(200)]
TEACHER = FIXTURES / "span.model"


@pytest.fixture
def label(cli, sample_model, write, tmp_path, monkeypatch):
    monkeypatch.setattr(distill, "SHARD_WORDS", 300)
    texts = write("\n".join(LINES), "news.txt"), write(f"Who left?\n\n{LINES[0]}", "talk.txt")

    def label(*options):
        run = cli(
            "label",
            *texts,
            "--model",
            sample_model,
            "--out",
            tmp_path / "out",
            "--jobs=1",
            *options,
        )
        files = (tmp_path / "out").rglob("*.mrg")
        return run, {f"{file.parent.name}/{file.stem}": file.read_text("utf-8") for file in files}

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
    excluded = write('the well - known " sailor " painted boat 7 .\tNP:0:1', "dev.tsv")
    run, _ = label("--exclude", excluded)
    assert "left out 2 line(s)" in run.err
    sentences = [tree.leaves() for tree in spanwise.read_trees(tmp_path / "out")]
    numbers = sorted(int(word) for words in sentences for word in words if word.isdigit())
    assert numbers == [number for number in range(200) if number != 7]
    words = {word for sentence in sentences for word in sentence}
    assert {"well-known", "-", "``", '"', "“", "the", "Sailor"} <= words
    assert 10 < sum(sentence[-1] != "." for sentence in sentences) < 60


def test_the_student_sees_emoji_other_scripts_and_missing_apostrophes():
    rng = random.Random(0)
    variants = [augment("John's dog isn't here.", rng) for _ in range(1000)]
    assert all(len(tokens) == len(shown) for tokens, shown in variants)
    pairs = {pair for variant in variants for pair in zip(*variant, strict=True)}
    assert {("'s", "s"), ("n't", "nt"), ("Johns", "Johns")} <= pairs
    emoji = {shown for token, shown in pairs if token == ":)"}
    assert len(emoji) > 9 and min(emoji) >= "\u2600"
    changed = {tuple(with_other_script(["a", "dog"], ["DT", "NN"], rng)) for _ in range(1000)}
    foreign = [noun for article, noun in changed if article == "a" and not noun.isascii()]
    assert len(foreign) == len(changed) - 1 > 5 and all(map(str.isalpha, foreign))


def test_the_trees_have_the_teachers_function_tags(label, tmp_path):
    trees = ["(S (NP-SBJ (WP Who)) (VP (VBD left)) (. ?))"]
    settings = {"data.train": trees, "training.epochs": 60, "training.learning_rate": 0.03}
    tiny("span", settings).save(tmp_path / "roles.model")
    assert "(NP-SBJ (WP Who))" in label("--model", tmp_path / "roles.model")[1]["talk/0000"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--int8"], "needs a model whose encoder is a transformer"),
        (["--soft", "unused"], "soft targets need a span model"),
        (["--soft", "unused", "--model", FIXTURES / "hybrid.model"], "need a span model"),
    ],
)
def test_what_the_teacher_cannot_do_is_refused(options, message, label):
    run, files = label(*options)
    assert run.code == 2 and message in run.err and not files


def test_any_transformer_can_label_in_integers(label):
    options = "--model", FIXTURES / "transformer.model", "--dev", SAMPLE / "dev.mrg"
    run, files = label(*options, "--int8", "--words", 1)
    assert run.out.startswith("dev F1 ") and files.keys() == {"news/0000"}


def script(name, monkeypatch, *arguments):
    monkeypatch.setattr("sys.argv", [name, *map(str, arguments)])
    with pytest.raises(SystemExit) as stop:
        runpy.run_path(str(REPO / "scripts" / name), run_name="__main__")
    return stop.value.code


@pytest.fixture
def labelled(write, tmp_path, monkeypatch):
    text = write("\n".join(map(" ".join, sample_sentences())), "news.txt")
    folders = "--out", tmp_path / "trees", "--soft", tmp_path / "soft"
    assert script("label_text.py", monkeypatch, text, "--model", TEACHER, *folders) == 0
    return tmp_path


def test_the_loss_is_the_cross_entropy_with_the_teachers_probabilities(labelled, monkeypatch):
    losses = []
    trees = list(spanwise.read_trees(labelled / "trees"))
    batch = [len(trees), 0, 1]  # The first of these is a gold tree.
    monkeypatch.setattr(Trainer, "fit", lambda _, goal: losses.append(goal.loss(batch).item()))
    settings = {"model.init": TEACHER, "data.train": [labelled / "trees", SAMPLE / "train.mrg"]}
    student = spanwise.train(None, settings, device="cpu")
    spanwise.train(None, settings | {"data.soft_targets": labelled / "soft"}, device="cpu")
    expected, found = losses
    targets = soft_targets.read(labelled / "soft/news/0000.safetensors")
    for tree, target in zip(trees[:2], targets, strict=False):
        scores = with_network(student)._model.network([tree.leaves()]).spans[0].detach()
        phrases = {(start, end) for _, start, end in tree.spans()[1:]}
        spans = zip(*np.triu_indices(len(tree.leaves()) + 1, 1), strict=True)
        for span, byte in zip(spans, target.tolist(), strict=True):
            for sign, wanted in ((1, byte / 255), (-1, float(span in phrases))):
                entropy = torch.nn.functional.binary_cross_entropy_with_logits
                expected += sign * entropy(scores[span], torch.tensor(wanted)).item()
    assert found == pytest.approx(expected, abs=1e-3) and abs(found - losses[0]) > 0.01


def test_the_targets_of_several_teachers_are_averaged(labelled, cli):
    other = "--model", FIXTURES / "transformer.model", "--soft", labelled / "other"
    assert cli("label", labelled / "news.txt", *other, "--out", labelled / "unused").code == 0
    folders = [labelled / "soft", labelled / "other"]
    data = {"train": str(labelled / "trees"), "soft_targets": list(map(str, folders))}
    config = Config.checked({"model": {"kind": "span"}, "data": data})
    found = np.concatenate(read_training_trees(config, None).soft_targets)
    first, second = (
        np.concatenate(soft_targets.read(f / "news/0000.safetensors")) for f in folders
    )
    assert np.abs(found - (first / 2 + second / 2)).max() <= 0.5 and (found != first).any()


def test_a_soft_target_is_the_sigmoid_of_the_teachers_score():
    parser = spanwise.load(TEACHER, device="cpu")
    words = ["The", "sailor", "left"]
    with parser._model.recording_soft_targets() as targets:
        parser.parse([words, ["a"] * 5])
    scores = with_network(parser)._model.network([words]).spans[0].sigmoid().tolist()
    expected = [scores[start][end] for start in range(3) for end in range(start + 1, 4)]
    assert targets[tuple(words)] / 255 == pytest.approx(expected, abs=0.003)


def test_a_student_trains_and_saves_an_ordinary_model(labelled, write, monkeypatch, capsys):
    settings = 'data.train = "trees"\ndata.drop_full_stops = 1.0\ntraining.epochs = 1'
    config = write(f'model.init = "{TEACHER}"\n{settings}', "s.toml")
    out = labelled / "student.model"

    def train():
        options = "--soft", labelled / "soft", "--out", out
        return script("train_student.py", monkeypatch, config, *options), capsys.readouterr().err

    assert train()[0] == 0
    before, after = (spanwise.load(path).parse(sample_sentences()) for path in (TEACHER, out))
    assert {result.status for result in after} == {"ok"}
    assert [result.score for result in after] != [result.score for result in before]
    trees = labelled / "trees/news/0000.mrg"
    trees.write_text(trees.read_text("utf-8").split("\n", 1)[1], "utf-8")
    assert "of other trees" in train()[1]
    (labelled / "soft/news/0000.safetensors").write_text("damaged")
    code, message = train()
    assert code == 2 and "0000.safetensors: cannot read" in message


def test_trees_of_other_text_or_another_teacher_are_not_kept(label, write, tmp_path):
    _, files = label()
    assert f"{len(files)} of {len(files)} files are labelled already" in label()[0].err
    for change in (["--model", TEACHER], ["--seed", 1]):
        run, after = label(*change)
        assert run.code == 2 and "other text, another teacher or another seed" in run.err
        assert after == files
    write("Who stayed?", "talk.txt")
    assert "talk/0000.mrg: these trees are of other text" in label()[0].err
    (tmp_path / "out/talk/.0000.mrg.sha256").unlink()  # As an earlier release leaves it.
    assert "do not say what they were made from" in label()[0].err


def labelled_words(cli, text, model, tmp_path, *options):
    assert cli("label", text, "--model", model, "--out", tmp_path / "out", *options).code == 0
    return sorted(tree.leaves() for tree in spanwise.read_trees(tmp_path / "out"))


def test_the_teachers_own_tokenizer_cuts_the_text(cli, write, train_on, tmp_path):
    train_on("(S (N a) (N b) (N c) (N d))", {"text.tokenizer": "whitespace"}).save(tmp_path / "m")
    lines = [f"Don't e-mail {number}x, now!" for number in range(50)]
    found = labelled_words(cli, write("\n".join(lines), "a.txt"), tmp_path / "m", tmp_path)
    assert found == sorted(line.split() for line in lines)


@pytest.mark.parametrize(
    ("name", "text", "options"),
    [
        ("a.html", "<p>She <b>left</b>. We\nran <code>ls -l</code></p><script>x</script>", []),
        ("a.md", "She **left**. We\nran `ls -l`", []),
        ("a.txt", "<p>She left.</p><p>We ran code</p>", ["--input=html"]),
        ("a.txt", "She left. We\nran code", ["--input=text"]),
    ],
)
def test_markup_and_prose_are_read_as_parse_reads_them(
    name, text, options, cli, write, sample_model, tmp_path, monkeypatch
):
    monkeypatch.setattr(distill, "_is_augmented", lambda _: False)
    found = labelled_words(cli, write(text, name), sample_model, tmp_path, *options)
    assert found == [["She", "left", "."], ["We", "ran", "code"]]
