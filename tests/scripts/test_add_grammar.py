import runpy

from click.testing import CliRunner

import spanwise
from helpers import FIXTURES, REPO
from spanwise.parsing.model_file import read_model

SCRIPT = runpy.run_path(str(REPO / "scripts/add_grammar.py"))["add_grammar"]


def add_grammar(model, out):
    arguments = model, REPO / "configs/sample.toml", "--weight", 2, "--bonus", 4, "--out", out
    return CliRunner().invoke(SCRIPT, list(map(str, arguments)))


def test_the_network_stays_as_it_is_and_the_grammar_is_used(tmp_path):
    old, new = FIXTURES / "span.model", tmp_path / "new.model"
    assert add_grammar(old, new).exit_code == 0
    before, after = (read_model(path).tensors for path in (old, new))
    assert before.keys() == after.keys() and all((before[k] == after[k]).all() for k in before)
    scores = {spanwise.load(path).parse(["The cook left."])[0].score for path in (old, new)}
    assert len(scores) == 2
    assert "is not a span model" in add_grammar(FIXTURES / "pcfg.model", new).output
