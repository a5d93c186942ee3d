"""No output may overwrite an input, whatever names the two go by."""

import ast
import os
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import spanwise
from helpers import FIXTURES, REPO, SAMPLE, tiny
from spanwise import SpanwiseError


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The current folder, with an input of every kind."""
    monkeypatch.chdir(tmp_path)
    Path("trees/inner").mkdir(parents=True)
    for name in ("trees/inner/a.mrg", "b.mrg", "m.checkpoint", "t.partial", "t.progress"):
        shutil.copy(SAMPLE / "dev.mrg", name)
    shutil.copy(FIXTURES / "pcfg.model", "my.model")
    Path("symbolic").symlink_to("trees/inner/a.mrg")
    Path("linked").symlink_to("trees")
    Path("hard").hardlink_to("trees/inner/a.mrg")
    Path("text.txt").write_text("The sailor painted the boat.\n")
    Path("vectors.txt").write_text("the 1 2\n")
    Path("my.prm").write_text("LABELED 1\n")
    Path("base.toml").write_text('[grammar.head_rules]\nS = ["left"]')
    Path("my.toml").write_text('extends = "base.toml"\n[data]\ntrain = "trees"\ndev = "b.mrg"')
    Path("run").mkdir()
    Path("run/config.toml").write_text('# Written by hand.\ndata.train = "../b.mrg"')
    shutil.copy("b.mrg", "run/predictions.mrg")
    return tmp_path


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    "command",
    [
        "train pcfg --train b.mrg --out b.mrg",
        "train pcfg --train b.mrg --out ./missing/../b.mrg",
        "train pcfg --train trees --out trees/inner/a.mrg",
        "train pcfg --train trees/**/*.mrg --out trees/inner/a.mrg",
        "train pcfg --train linked --out trees/inner/a.mrg",
        "train pcfg --train trees --out linked/inner/a.mrg",
        "train pcfg --train trees --out symbolic",
        "train pcfg --train symbolic --out trees/inner/a.mrg",
        "train pcfg --train trees --out hard",
        "train pcfg --train trees --dev b.mrg --out b.mrg",
        "train my.toml --out trees/inner/a.mrg",
        "train my.toml --out my.toml",
        "train my.toml --out base.toml",
        "train span --train b.mrg --set encoder.vectors=vectors.txt --out vectors.txt",
        "train span --train m.checkpoint --out m",
        "train run/config.toml --run run",
        "train pcfg --train run/predictions.mrg --run run",
        "train pcfg --train b.mrg --run new --out b.mrg",
        "parse text.txt --out text.txt",
        "parse symbolic --out hard",
        "parse t.partial --out t",
        "parse t.progress --out t",
        "parse text.txt --model my.model --out my.model",
        "parse text.txt --head-rules my.toml --out base.toml",
        "evaluate b.mrg trees --html b.mrg",
        "evaluate b.mrg trees --html symbolic",
        "evaluate b.mrg --model my.model --html my.model",
        "evaluate b.mrg b.mrg --against hard --html hard",
        "evaluate b.mrg b.mrg --prm my.prm --html my.prm",
    ],
)
def test_a_command_refuses_before_any_work(command, cli, folder):
    before = contents(folder)
    run = cli(*command.split())
    assert (run.code, run.out, run.err.count("\n")) == (2, "", 1)
    assert "would overwrite the input" in run.err
    assert contents(folder) == before


def test_standard_input_may_be_the_output_file_too(folder):
    command = [sys.executable, "-m", "spanwise", "parse", "--out", "text.txt"]
    with Path("text.txt").open() as text:
        done = subprocess.run(command, stdin=text, capture_output=True, text=True)
    assert done.returncode == 2 and "would overwrite the input <stdin>" in done.stderr
    assert Path("text.txt").read_text() == "The sailor painted the boat.\n"


def test_a_shipped_model_is_an_input_too(cli, folder, monkeypatch):
    shipped = {"english": folder / "my.model"}
    for module in ("spanwise.support.shipped", "spanwise.cli.evaluate"):
        monkeypatch.setattr(import_module(module), "shipped_models", lambda: shipped)
    for command in (
        "parse text.txt --out my.model",
        "evaluate b.mrg --model english --html my.model",
    ):
        assert "would overwrite the input" in cli(*command.split()).err


def test_python_calls_refuse_too(folder, monkeypatch):
    before = contents(folder)
    parser = spanwise.train("my.toml")
    monkeypatch.chdir("trees")
    for path in ("inner/a.mrg", "../b.mrg", "../base.toml"):
        with pytest.raises(SpanwiseError, match="would overwrite the input"):
            parser.save(path)
    with pytest.raises(SpanwiseError, match="would overwrite the input"):
        tiny("span", {"data.train": "inner"}, checkpoint="../symbolic")
    assert contents(folder) == before


def test_other_files_may_still_be_replaced(cli, folder):
    parser = spanwise.train("my.toml")
    for _ in range(2):  # The second time, the file is in the folder of training trees.
        parser.save("trees/new.model")
    Path("trees/new.model").unlink()
    spanwise.load("my.model").save("my.model")
    assert cli("train", "my.toml", "--out", "my.model").code == 0
    assert cli("parse", "text.txt", "--model", "my.model", "--out", "hard").code == 0
    assert Path("hard").read_text().startswith("(TOP")
    assert Path("trees/inner/a.mrg").read_bytes() == (SAMPLE / "dev.mrg").read_bytes()


def test_a_run_may_be_repeated_in_its_own_folder(cli, folder):
    assert cli("train", "my.toml", "--run", "first").code == 0
    model = Path("first/model.model").read_bytes()
    assert cli("train", "first/config.toml", "--run", "first").code == 0
    assert spanwise.load("first/model.model").parse(["a boat"])[0].status == "ok"
    assert len(Path("first/model.model").read_bytes()) == pytest.approx(len(model), rel=0.05)


def test_a_device_may_be_both_input_and_output(cli, sample_model):
    assert cli("parse", os.devnull, "--model", sample_model, "--out", os.devnull).code == 0


def writing_calls(source):
    """Yield the line of each call that could create, change or delete a file."""
    writers = {"write_text", "write_bytes", "unlink", "rename", "touch", "rmtree", "save_file"}
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call):
            name = getattr(node.func, "attr", getattr(node.func, "id", ""))
            arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
            strings = [str(each.value) for each in arguments if isinstance(each, ast.Constant)]
            has_writing_mode = any(text[:1] in ("w", "a", "x") for text in strings)
            if name in writers or (name == "open" and has_writing_mode):
                yield node.lineno


def test_only_one_module_writes_files():
    package = REPO / "parser/spanwise"
    files = [file for file in package.rglob("*.py") if any(writing_calls(file.read_text("utf-8")))]
    # The other writes only its cache of compiled code, under names that no user chooses.
    assert sorted(files) == [
        package / "support/files/output.py",
        package / "support/jit/standalone.py",
    ]
