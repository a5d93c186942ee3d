"""scripts/soft_targets.py and scripts/train_student.py, with a tiny span model as the teacher."""

import runpy

import numpy as np
import pytest
import torch
from click.testing import CliRunner

import soft_targets
import spanwise
from helpers import FIXTURES, REPO, SAMPLE, sample_sentences

LABEL = runpy.run_path(str(REPO / "scripts/label_text.py"))["label_text"]
TRAIN = runpy.run_path(str(REPO / "scripts/train_student.py"))["main"]
TEACHER = FIXTURES / "span.model"


def run(script, *arguments):
    return CliRunner().invoke(script, list(map(str, arguments)))


@pytest.fixture
def labelled(write, tmp_path):
    text = write("\n".join(map(" ".join, sample_sentences())), "news.txt")
    done = run(
        LABEL, text, "--model", TEACHER, "--out", tmp_path / "trees", "--soft", tmp_path / "soft"
    )
    assert done.exit_code == 0, done.output
    return tmp_path


def test_the_loss_is_the_cross_entropy_with_the_teachers_probabilities():
    model = spanwise.load(TEACHER, device="cpu")._model
    trees = list(spanwise.read_trees(SAMPLE / "train.mrg"))[:3]
    token_lists = [tree.leaves() for tree in trees]
    with soft_targets.recording(model.network) as found, torch.no_grad():
        spans = model.network(token_lists).spans
    targets = [found[tuple(tokens)] for tokens in token_lists[:2]]  # The third tree is a gold one.
    plain = model.prepare_loss(trees, token_lists)
    head = torch.nn.Linear(model.encoder.size, soft_targets.STATE_SIZE)
    soft = soft_targets.DistillationLoss(plain, targets, head, 0)
    expected = plain([0, 1, 2]).item()
    for scores, tree in zip(spans[:2], trees[:2], strict=True):
        phrases = {(start, end) for _, start, end in tree.spans()[1:]}
        for span in zip(*np.triu_indices(len(tree.leaves()) + 1, 1), strict=True):
            teacher = (scores[span].sigmoid() * 255).round() / 255
            for sign, wanted in ((1, teacher), (-1, torch.tensor(float(span in phrases)))):
                entropy = torch.nn.functional.binary_cross_entropy_with_logits(scores[span], wanted)
                expected += sign * entropy.item()
    assert soft([2, 0, 1]).item() == pytest.approx(expected, abs=1e-3)


def test_a_student_trains_and_saves_an_ordinary_model(labelled, write):
    config = write(
        f'[model]\ninit = "{TEACHER}"\n[data]\ntrain = "trees"\n[training]\nepochs = 1', "s.toml"
    )
    out = labelled / "student.model"
    done = run(TRAIN, config, "--soft", labelled / "soft", "--out", out)
    assert done.exit_code == 0, done.output
    before, after = (spanwise.load(path).parse(sample_sentences()) for path in (TEACHER, out))
    assert {r.status for r in after} == {"ok"} and [r.score for r in after] != [
        r.score for r in before
    ]

    trees = labelled / "trees/news/0000.mrg"
    trees.write_text(trees.read_text().split("\n", 1)[1])
    assert "of other trees" in run(TRAIN, config, "--soft", labelled / "soft", "--out", out).output
    (labelled / "soft/news/0000.safetensors").write_text("damaged")
    done = run(TRAIN, config, "--soft", labelled / "soft", "--out", out)
    assert done.exit_code == 2 and "0000.safetensors: cannot read" in done.output
