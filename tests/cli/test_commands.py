import json
import os
import subprocess
import sys

import pytest

from helpers import REPO, SAMPLE

TRAIN, DEV = SAMPLE / "train.mrg", SAMPLE / "dev.mrg"


def python(*arguments, **environment):
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_training_ends_with_the_f1_that_evaluate_gives(cli, tmp_path):
    model, config = tmp_path / "new/my.model", REPO / "configs/pcfg.toml"
    trained = cli("train", config, "--train", TRAIN, "--dev", DEV, "--out", model)
    scores = json.loads(cli("evaluate", DEV, "--model", model, "--json").out)
    assert trained.out.startswith(f"dev F1 {scores['f1']:.2f} ") and scores["f1"] > 70
    tokens = cli("convert", DEV, "--format", "tokens").out
    parsed = cli("parse", "--model", model, "--input", "tokens", stdin=tokens).out
    assert json.loads(cli("evaluate", DEV, "-", "--json", stdin=parsed).out) == scores
    assert f"{scores['f1']:.2f}" in cli("evaluate", DEV, "--model", model).out


def test_a_recipe_does_not_need_its_own_dev_set(cli, write, tmp_path):
    config = write('[data]\ntrain = "gone"\ndev = "gone"', "my.toml")
    run = cli("train", config, "--train", TRAIN, "--out", tmp_path / "my.model")
    assert run.code == 0 and "no dev set" in run.err
    run = cli("train", config, "--train", TRAIN, "--dev", TRAIN, "--out", tmp_path / "my.model")
    assert "in both train and dev" in run.err


@pytest.mark.slow
def test_scripts_give_the_same_model_for_any_hash_seed(tmp_path):
    models = [tmp_path / "1.model", tmp_path / "2.model"]
    for model in models:
        arguments = [REPO / "configs/pcfg.toml", "--train", TRAIN, "--dev", DEV, "--out", model]
        python(REPO / "scripts/train.py", *arguments, PYTHONHASHSEED=model.stem)
    assert models[0].read_bytes() == models[1].read_bytes()
    assert json.loads(python(REPO / "scripts/evaluate.py", DEV, DEV, "--json"))["f1"] == 100


def test_output_lines_match_input_lines(cli):
    text = "Owls ( birds ) hunt .\n\n" + "word " * 9 + "\nXpd\u200aTTD\tfailed"
    run = cli("parse", "--input", "tokens", "--max-length", 8, stdin=text)
    lines = run.out.split("\n")
    assert len(lines) == 5 and lines[1] == "" and "(-LRB- -LRB-)" in lines[0]
    assert "1 of 4 sentences got a fallback tree" in run.err and "sentence 3" in run.err
    run = cli("parse", "--input", "tokens", "--max-length", 8, "--format", "json", stdin=text)
    records = [json.loads(line) for line in run.out.splitlines()]
    assert [record["tree"] for record in records] == lines[:4]
    assert [r["status"] for r in records] == ["ok", "empty", "too long: 9 words, limit 8", "ok"]
    assert records[0]["tokens"][1] == "(" and records[3]["tokens"] == ["Xpd\u200aTTD", "failed"]
    assert records[0]["score"] < 0 and records[2]["score"] is None


@pytest.mark.parametrize(
    ("options", "line"),
    [
        ([], "(TOP (S (VP (VB hide))))"),
        (["--keep-function-tags"], "(TOP (S-IMP (VP (VB hide))))"),
        (["--format", "tagged", "--keep-traces"], "*/-NONE- hide/VB"),
        (
            ["--format", "json"],
            '{"tokens": ["hide"], "tags": ["VB"], "tree": "(TOP (S (VP (VB hide))))"}',
        ),
    ],
)
def test_convert(cli, options, line):
    raw = "( (S-IMP (NP-SBJ-1 (-NONE- *)) (VP=2 (VB hide))) )"
    assert cli("convert", "-", *options, stdin=raw).out == line + "\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["convert", "-"], "<stdin>:1:1: this tree is never closed"),
        (["parse", "missing.txt"], "missing.txt: no such file"),
        (["parse", "--threads", "0"], "threads should be 1 or more"),
        (["parse", "--device", "cuda:99"], "the device 'cuda:99' is not available"),
        (["parse", "--device", "cuda", "--backend", "cpu"], "cannot run on the device 'cuda'"),
        (["parse", "--format", "yaml"], "'yaml' is not one of"),
        (["evaluate", DEV], "either a PREDICTED file or --model"),
        (["evaluate", DEV, DEV, "--beta", "0"], "beta should be a number above 0"),
        (["train", REPO / "configs/sample.toml", "--set", "seed"], "KEY=VALUE"),
        (["train", REPO / "configs/sample.toml", "--out", REPO], "is a folder"),
    ],
)
def test_bad_input_exits_2_with_one_line(cli, arguments, message):
    run = cli(*arguments, stdin="a" if arguments[0] == "parse" else "(S (N a)")
    assert (run.code, run.out, run.err.count("\n")) == (2, "", 1) and message in run.err


def test_light_commands_import_no_heavy_library():
    program = f"""
import contextlib, sys
from spanwise.cli import main
for arguments in (["--help"], ["convert", {str(DEV)!r}], ["evaluate", {str(DEV)!r}, {str(DEV)!r}]):
    with contextlib.suppress(SystemExit):
        main(arguments)
print(sorted({{"torch", "numba"}} & set(sys.modules)))
"""
    out = python("-c", program)
    assert "Labeled F1" in out and out.endswith("[]\n")
