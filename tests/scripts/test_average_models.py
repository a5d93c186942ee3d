import runpy

import pytest
import torch
from click.testing import CliRunner

import spanwise
from helpers import FIXTURES, REPO, network_weights

SCRIPT = runpy.run_path(str(REPO / "scripts/average_models.py"))["average_models"]


def average(*arguments):
    return CliRunner().invoke(SCRIPT, list(map(str, arguments)))


def tuned(path, tree):
    settings = {"model.init": FIXTURES / "span.model", "data.train": [tree], "encoder.min_count": 9}
    spanwise.train(None, settings | {"training.learning_rate": 0.01}).save(path)
    return path


def test_rows_are_matched_by_their_labels(tmp_path):
    first = tuned(tmp_path / "a", "(S (AA (PRP She)) (VP (VBD left)))")  # AA sorts before the rest.
    second = tuned(tmp_path / "b", "(S (NP (DT The) (NN dog)) (VP (VBD barked)) (. .))")
    assert average(first, second, "--out", tmp_path / "mean").exit_code == 0
    a, b, mean = (network_weights(spanwise.load(tmp_path / name)) for name in ("a", "b", "mean"))
    labels, sides = "labeler.2.weight", "sides.weight"
    assert torch.allclose(mean[labels], (a[labels][1:] + b[labels]) / 2, atol=2e-3)
    assert torch.allclose(mean[sides], (a[sides] + b[sides]) / 2, atol=2e-3)
    assert not torch.allclose(mean[sides], a[sides], atol=1e-2)
    assert "File exists" in average(first, second, "--out", first).output


@pytest.mark.parametrize(
    ("other", "message"), [("pcfg.model", "not a span model"), ("transformer.model", "differ from")]
)
def test_unlike_models_are_refused(other, message, tmp_path):
    run = average(FIXTURES / "span.model", FIXTURES / other, "--out", tmp_path / "mean")
    assert run.exit_code == 2 and message in run.output
