import errno
import hashlib
import json
import os
from functools import partial

import pytest

import spanwise
from helpers import REPO, SAMPLE, read_config, sample_sentences, saved
from spanwise.documents import sources
from spanwise.kinds.pcfg.model import PcfgModel

DATA = "--train", SAMPLE / "train.mrg", "--dev", SAMPLE / "dev.mrg"
TEXT = "".join(" ".join(words) + "\n" for words in sample_sentences("train"))


def test_a_runs_folder_is_enough_to_check_and_repeat_it(cli, tmp_path):
    run = tmp_path / "run"
    assert cli("train", "pcfg", *DATA, "--run", run).code == 0
    metrics, sums, versions = (
        json.loads((run / f"{name}.json").read_text())
        for name in ("metrics", "checksums", "versions")
    )
    scored = cli("evaluate", SAMPLE / "dev.mrg", run / "predictions.mrg", "--json")
    assert json.loads(scored.out) == metrics["dev"] and "torch" in versions
    assert [*sums["dev"].values()] == [
        hashlib.sha256((SAMPLE / "dev.mrg").read_bytes()).hexdigest()
    ]
    cli("train", run / "config.toml", "--out", tmp_path / "again.model")
    assert (tmp_path / "again.model").read_bytes() == (run / "model.model").read_bytes()


def test_a_runs_folder_stands_for_its_model_and_its_predictions(cli, tmp_path):
    first, second = tmp_path / "a", tmp_path / "b"
    for config, run in (("pcfg", first), ("pcfg-plain", second)):
        cli("train", config, *DATA, "--run", run)
    evaluate = partial(cli, "evaluate", SAMPLE / "dev.mrg", "--json")
    by_files = evaluate(first / "predictions.mrg", "--against", second / "predictions.mrg").out
    assert "against" in json.loads(by_files)
    assert evaluate("--model", first, "--against", second).out == by_files
    assert evaluate(first, "--against", second).out == by_files
    assert "is a folder, and has no model.model" in evaluate("--model", tmp_path).err


def test_a_sweep_skips_what_is_finished(cli, write, tmp_path):
    config = write(
        'extends = "pcfg-plain"\n[sweep]\ngrammar.vertical = [1, 2]\nseed = [0]', "s.toml"
    )
    first = cli("sweep", config, *DATA, "--out", out := tmp_path / "runs")
    rows = [row.split("|")[1:-1] for row in first.out.splitlines()]
    assert len(rows) == 4 and "0 of 2 runs" in first.err
    alone = cli(
        "train", "pcfg-plain", *DATA, "--set", "grammar.vertical=2", "--out", tmp_path / "m"
    )
    assert alone.out.startswith(f"dev F1 {rows[3][4].strip()} ")
    next(out.glob("vertical=1*/metrics.json")).unlink()
    assert cli("sweep", config, *DATA, "--out", out).err.count("trained on") == 1
    changed = cli("sweep", config, *DATA[:2], "--dev", SAMPLE / "train.mrg", "--out", out)
    assert "0 of 2 runs" in changed.err and len(list(out.glob("*/"))) == 4
    assert "run it with spanwise sweep" in cli("train", config, *DATA).err


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("[sweep]\ngrammar.vertical = 2", "s.toml:2: 'sweep.grammar.vertical': should be a list"),
        ("[sweep]\ngrammar.vertical = [1, 0]", "'grammar.vertical': should be greater"),
        ("[sweep]\ngrammar.vertcal = [1]", "did you mean 'vertical'"),
        ("[sweep]\nseed = []", "'sweep.seed': should be a list"),
    ],
)
def test_a_bad_grid_is_refused_before_any_run(table, message, cli, write, tmp_path):
    run = cli("sweep", write(table, "s.toml"), *DATA, "--out", tmp_path / "runs")
    assert run.code == 2 and message in run.err and not (tmp_path / "runs").exists()


def test_the_penn_config_takes_the_standard_sections(write, tmp_path):
    for name in ("ptb", "span"):
        write((REPO / f"configs/{name}.toml").read_text(), f"configs/{name}.toml")
    for section in range(25):
        write(f"( (S (NN w{section})) )", f"data/treebanks/ptb/{section:02}/wsj_{section:02}01.mrg")
    settings = {"training.epochs": 0, "encoder.min_count": 1}
    parser = spanwise.train(tmp_path / "configs/ptb.toml", settings)
    words = {f for f in saved(parser).vocabularies["encoder"]["features"] if f.startswith("w")}
    assert words == {f"ww{section}" for section in range(2, 22)}
    assert saved(parser).config["data"]["dev"][0].endswith("22")


@pytest.mark.parametrize("style", ["json", "html"])
def test_an_interrupted_parse_resumes(style, cli, sample_model, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "SHARE_CHARACTERS", 300)
    command = (
        "parse",
        "--model",
        sample_model,
        "--input",
        "tokens",
        "--format",
        style,
        "--samples=1",
        "--jobs=1",
    )
    expected, decode, calls = cli(*command, stdin=TEXT).out, PcfgModel.decode, []

    def failing(*arguments):
        calls.append(arguments[1][0].number)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return decode(*arguments)

    monkeypatch.setattr(PcfgModel, "decode", failing)
    (out := tmp_path / "out").write_text("old")
    assert cli(*command, "--out", out, stdin=TEXT).code == 130 and out.read_text() == "old"
    with (tmp_path / "out.partial").open("a") as file:
        file.write("half a li")
    assert cli(*command, "--out", out, stdin=TEXT).code == 0
    assert out.read_text("utf-8") == expected and calls[3] == calls[4] > 0
    assert [path.name for path in tmp_path.iterdir()] == ["out"]

    calls.clear()
    cli(*command, "--out", out, stdin=TEXT)
    cli(*command, "--out", out, stdin="Other words\n" + TEXT)
    assert (
        calls[4] == 0 and out.read_text("utf-8") == cli(*command, stdin="Other words\n" + TEXT).out
    )


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_a_failed_write_leaves_the_old_file(failure, cli, sample_model, tmp_path, monkeypatch):
    def fail(_):
        raise failure

    (out := tmp_path / "old").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    for command in (
        ["train", "sample", "--out", out],
        ["parse", "--model", sample_model, "--out", out],
        ["evaluate", SAMPLE / "dev.mrg", SAMPLE / "dev.mrg", "--html", out],
    ):
        assert cli(*command, stdin=TEXT).code in (2, 130) and out.read_text() == "old"
    assert [path.name for path in tmp_path.iterdir()] == ["old"]


def test_info(cli, sample_model):
    found = json.loads(cli("info", sample_model, "--json").out)
    assert found["model"]["kind"] == "pcfg" and found["model"]["config"]["grammar.vertical"] == 2
    assert "backends: cpu, torch" in found["machine"]["devices"]["cpu"]
    assert "english" in cli("info").out


def test_training_the_config_english_says_that_it_is_not_the_model(cli, tmp_path):
    small = "--test", SAMPLE / "dev.mrg", "--set=training.epochs=0", "--out", tmp_path / "m"
    lines = cli("train", "english", *DATA[:2], *small).err.splitlines()
    assert sum("--from" in line for line in lines) == 1 and len(set(lines)) == len(lines)


def test_no_research_recipe_has_a_time_budget():
    assert not [
        file for file in (REPO / "configs").rglob("*.toml") if read_config(file).training.minutes
    ]
