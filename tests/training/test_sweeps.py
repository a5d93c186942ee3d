"""From configs to a table: several systems, seeds, a test set, the formats and the page."""

import csv
import io
import json
import re
import shutil
import statistics
import subprocess

import pytest
from markdown_it import MarkdownIt

import spanwise
from helpers import SAMPLE, TINY
from helpers.interruptions import interrupt_at
from helpers.pages import Page
from spanwise.training.reports.table import format_table

DATA = "--train", SAMPLE / "train.mrg", "--dev", SAMPLE / "dev.mrg"
SMALL = {key: value for key, value in TINY.items() if not key.startswith("data.")}
SMALL |= {"training.epochs": 3, "training.learning_rate": 0.03}
SET_SMALL = [f"--set={key}={value}" for key, value in SMALL.items()]
HOSTILE = "[a]<script>&amp;*b*_c_|`d`--\\input{e}$%#^~\"''"


@pytest.fixture(scope="module")
def splits(tmp_path_factory):
    """The sample, with the last of its training trees held out as a test set."""
    folder = tmp_path_factory.mktemp("splits")
    trees = [f"{tree}\n" for tree in spanwise.read_trees(SAMPLE / "train.mrg")]
    (folder / "train.mrg").write_text("".join(trees[:36]))
    (folder / "test.mrg").write_text("".join(trees[36:]))
    return {"train": folder / "train.mrg", "dev": SAMPLE / "dev.mrg", "test": folder / "test.mrg"}


@pytest.fixture(scope="module")
def swept(splits, tmp_path_factory):
    out = tmp_path_factory.mktemp("swept")
    settings = SMALL | {f"data.{split}": path for split, path in splits.items()}
    configs = ["pcfg", "recursive-greedy", "span"]
    return out, spanwise.sweep(configs, settings, seeds=3, against="pcfg", out=out, device="cpu")


def without_timings(rows):
    left_out = "training_seconds", "sentences_per_second", "runs"
    return [{key: own for key, own in row.items() if key not in left_out} for row in rows]


def test_the_one_command_resumes_and_prints_the_same_scores(
    swept, splits, cli, tmp_path, monkeypatch
):
    command = ["sweep", "pcfg", "recursive-greedy", "span", "--seeds", 3, "--against", "pcfg"]
    command += [f"--{split}={path}" for split, path in splits.items()]
    command += [*SET_SMALL, "--out", tmp_path, "--format", "json", "--device", "cpu"]
    with monkeypatch.context() as patch:
        interrupt_at(patch, epoch=2, seed=1)
        assert cli(*command).code == 130
    again = cli(*command)
    assert "2 of 7 runs are finished" in again.err and again.err.count("trained on") == 5
    assert "after 2 epoch(s)" in again.err
    assert without_timings(json.loads(again.out)) == without_timings(swept[1])
    third = cli(*command)
    assert third.out == again.out and "trained on" not in third.err
    (resumed,) = tmp_path.glob("recursive-greedy_seed=1_*")
    assert re.findall(r"epoch (\d):", (resumed / "train.log").read_text()) == ["1", "2", "3"]


def test_a_row_is_the_mean_and_the_deviation_of_its_runs(swept, splits):
    out, rows = swept
    assert [(row["system"], row["seeds"]) for row in rows] == [
        ("pcfg", 1), ("recursive-greedy", 3), ("span", 3)
    ]  # fmt: skip
    assert len({tuple(row) for row in rows}) == 1 and rows[0]["test_f1_sd"] is None
    for split in ("dev", "test"):
        gold = list(spanwise.read_trees(splits[split]))
        parsers = (spanwise.load(run, device="cpu") for run in rows[1]["runs"])
        parsed = (parser.parse([tree.leaves() for tree in gold]) for parser in parsers)
        f1 = [spanwise.evaluate(gold, results)["f1"] for results in parsed]
        assert rows[1][f"{split}_f1"] == pytest.approx(statistics.mean(f1))
        assert rows[1][f"{split}_f1_sd"] == pytest.approx(statistics.stdev(f1)) != 0
    assert all(row["sentences_per_second"] > 0 for row in rows)
    found = spanwise.compare(splits["test"], rows[1]["runs"], rows[0]["runs"])
    assert (found["difference"], found["p_value"]) == (rows[1]["difference"], rows[1]["p_value"])
    assert found["difference"] == pytest.approx(rows[1]["test_f1"] - rows[0]["test_f1"])
    assert len(list(out.glob("*/report.html"))) == 7


def test_a_test_set_chooses_nothing_and_can_be_added_later(swept, splits, cli, tmp_path):
    command = ["sweep", "span", *SET_SMALL, "--out", tmp_path, "--format=json", "--device=cpu"]
    command += "--train", splits["train"], "--dev", splits["dev"]
    (before,) = json.loads(cli(*command).out)
    assert "test_f1" not in before
    with_test = swept[1][2]["runs"][0]
    expected = json.loads((swept[0] / with_test / "metrics.json").read_text())
    assert before["dev_f1"] == expected["dev"]["f1"]
    for test, split in ((splits["test"], "test"), (splits["dev"], "dev")):
        added = cli(*command, "--test", test)
        assert "trained on" not in added.err and "on the test set" in added.err
        assert json.loads(added.out)[0]["test_f1"] == expected[split]["f1"]
    assert "is in both dev and test" in added.err
    assert "on the test set" not in cli(*command, "--test", test).err


def test_a_broken_test_set_is_found_before_any_training(cli, write, tmp_path):
    run = cli("sweep", "pcfg", *DATA, "--test", write("(S (N a)", "t.mrg"), "--out", tmp_path / "o")
    assert run.code == 2 and "t.mrg:1" in run.err and not (tmp_path / "o").exists()


def test_the_formats_agree(swept):
    rows = swept[1]
    cell = f"{rows[1]['test_f1']:.2f} ± {rows[1]['test_f1_sd']:.2f}"
    markdown = [line.split("|")[1:-1] for line in format_table(rows, "markdown").splitlines()]
    assert dict(zip(*(map(str.strip, markdown[n]) for n in (0, 3)), strict=True))["Test F1"] == cell
    assert cell.replace("±", r"$\pm$") in format_table(rows, "latex").splitlines()[5].split(" & ")
    table = list(csv.DictReader(io.StringIO(format_table(rows, "csv"))))
    assert list(table[1]) == list(rows[1]) and float(table[1]["test_f1"]) == rows[1]["test_f1"]


def test_the_page_has_its_parts_and_needs_no_network(swept):
    page = Page((swept[0] / "report.html").read_text("utf-8"))
    assert {"Learning curves", "F1 by length", "Kinds of error", "PP attachment"} < set(page.texts)
    assert f"{swept[1][1]['test_f1']:.2f} ± {swept[1][1]['test_f1_sd']:.2f}" in page.texts
    assert page.tags.count("polyline") == 3 + 2 + 3  # Dev F1, the loss, and F1 by length.
    assert "script" not in page.tags  # `Page` itself refuses any src or href.


@pytest.fixture
def hostile(write, tmp_path):
    trees = write(f"(S (<i> (NN {HOSTILE})) (VP (VBD left)))", "<b>.mrg")
    config = write('extends = "pcfg-plain"', f"{HOSTILE}.toml")
    data = {"data.train": SAMPLE / "train.mrg", "data.dev": trees}
    return spanwise.sweep(["pcfg-bare", config], data, out=tmp_path / "<u>")


def test_users_text_stays_text_in_html_and_markdown(hostile, tmp_path):
    reports = list((tmp_path / "<u>").rglob("report.html"))
    markdown = MarkdownIt().enable("table").render(format_table(hostile, "markdown"))
    assert len(reports) == 3 and HOSTILE in Page(markdown).texts
    for page in (Page(file.read_text("utf-8")) for file in reports):
        assert not {"script", "i", "b", "u"} & set(page.tags)
        assert any(HOSTILE in text for text in page.texts)


def test_users_text_stays_text_in_latex(hostile, tmp_path):
    table = format_table(hostile, "latex")
    assert table.splitlines()[5].startswith(
        r"{[}a]\textless{}script\textgreater{}\&amp;{*}b{*}\_c\_\textbar{}\textasciigrave{}d"
        r"\textasciigrave{}-{}-\textbackslash{}input\{e\}\$\%\#\textasciicircum{}"
        r"\textasciitilde{}\texttt{\char34}'{}' & "
    )
    if shutil.which("pdflatex"):
        document = r"\documentclass{article}\usepackage{booktabs}\begin{document}%s\end{document}"
        (tmp_path / "a.tex").write_text(document % table)
        subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    ("axis", "notice"),
    [
        ('model.kind = ["pcfg", "span"]', "gives every kind this one config's settings"),
        ("encoder.layers = [1, 2]", "the kind pcfg ignores encoder.layers"),
        ("decoding.bracket_cost = [0.1, 0.5]", "bracket_cost=0.5 gave the very same trees as"),
        ("grammar.vertical = [1, 2]", None),
    ],
)
def test_a_grid_that_would_mislead_gets_a_notice(axis, notice, write, tmp_path, caplog):
    config = write(f'extends = "pcfg-plain"\ntraining.epochs = 0\n[sweep]\n{axis}', "s.toml")
    data = {"data.train": SAMPLE / "dev.mrg", "data.dev": SAMPLE / "train.mrg"}
    spanwise.sweep(config, data, out=tmp_path)
    warnings = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert [notice in message for message in warnings] == ([True] if notice else [])


def test_what_cannot_be_tested_says_so(splits, tmp_path):
    settings = SMALL | {"data.train": splits["train"], "data.dev": splits["dev"]}
    settings |= {"induction": {"phrases": 3, "tags": 4, "size": 8}, "training.epochs": 1}
    configs = ["pcfg", "pcfg-bare", "span", "chunker", "neural-pcfg"]
    rows = spanwise.sweep(configs, settings, against="pcfg", out=tmp_path)
    assert [row["p_value"] is not None for row in rows] == [False, True, False, False, False]
    assert [row["note"] for row in rows[2:4]] == [
        "a p-value needs 2 seeds or more", "scored on chunks; not scored as the baseline is"
    ]  # fmt: skip
    assert rows[4]["dev_sentence_f1"] > 0 and rows[0]["dev_sentence_f1"] is None


@pytest.mark.parametrize("config", ["chunker", "neural-pcfg"])
def test_chunkers_and_induced_grammars_are_tested_on_their_own_scores(
    config, splits, write, tmp_path
):
    grid = write(f'extends = "{config}"\nsweep.training.epochs = [0, 2]', "grid.toml")
    settings = {"data.train": splits["train"], "data.dev": splits["dev"], "encoder.hidden_size": 8}
    settings["induction"] = {"phrases": 3, "tags": 4, "size": 8}
    first, second = spanwise.sweep(
        grid, settings, seeds=2, against="training.epochs=0", out=tmp_path
    )
    assert second["difference"] == pytest.approx(second["dev_f1"] - first["dev_f1"])


def test_a_counted_kind_takes_seeds_only_if_it_draws_trees(tmp_path):
    data = {"data.train": SAMPLE / "train.mrg", "data.dev": SAMPLE / "dev.mrg"}
    for weight, seeds in ((2, 1), (0.5, 2)):
        (row,) = spanwise.sweep("pcfg", data | {"data.weights": [weight]}, seeds=2, out=tmp_path)
        assert row["seeds"] == seeds


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["pcfg", "pcfg"], "pcfg: this config is given 2 times"),
        (["markovization", "--against", "grammar.vertical=1"], "fits 4 of the systems; name one"),
        (["pcfg", "--against", "span"], "fits 0 of the systems"),
        (["pcfg", "--test", "none.mrg"], "none.mrg: no such file"),
    ],
)
def test_a_bad_request_is_refused_before_any_run(arguments, message, cli, tmp_path):
    run = cli("sweep", *arguments, *DATA, "--out", tmp_path / "runs")
    assert run.code == 2 and message in run.err and not (tmp_path / "runs").exists()


def test_a_sweep_of_the_last_release_is_not_run_again(cli, write, tmp_path):
    config = write('extends = "pcfg-plain"\nsweep.grammar.vertical = [2]', "s.toml")
    command = "sweep", config, *DATA, "--out", tmp_path / "runs", "--format=json"
    (row,) = json.loads(cli(*command).out)
    folder = tmp_path / "runs/vertical=2_03ffbf2a17"  # As that release named it.
    metrics = json.loads((folder / "metrics.json").read_text())
    write(
        json.dumps({key: metrics[key] for key in ("training_seconds", "dev")}),
        folder / "metrics.json",
    )
    for name in ("train.log", "history.jsonl", "report.html"):
        (folder / name).unlink()
    again = cli(*command)
    assert json.loads(again.out) == [row | {"sentences_per_second": None}]
    assert "trained on" not in again.err and (folder / "report.html").exists()
    for damage in ("[]", '{"dev": {"f1": "high"}}', ""):
        write(damage, folder / "metrics.json")
        assert "metrics.json: damaged; remove the run's folder" in cli(*command).err


def test_a_run_stands_for_its_model_on_any_other_set(swept, splits, cli, write):
    out, rows = swept
    first, second = rows[0]["runs"][0], rows[1]["runs"][0]
    fresh = write("".join(splits["test"].read_text().splitlines(keepends=True)[:7]))
    for gold in (splits["dev"], splits["test"], fresh):
        by_models = "--model", f"{first}/model.model", "--against", f"{second}/model.model"
        expected = cli("evaluate", gold, *by_models, "--json")
        assert "two seeds of one config can differ" in expected.err
        assert cli("evaluate", gold, "--model", first, "--against", second, "--json") == expected
        assert cli("evaluate", gold, first, "--against", second, "--json") == expected
    assert "two seeds" not in cli("evaluate", fresh, first, "--against", first).err
    assert "the folder of a sweep, with 7 run(s)" in cli("evaluate", fresh, out).err
    assert "is not finished" in cli("evaluate", fresh, write("", "run/train.log").parent).err
