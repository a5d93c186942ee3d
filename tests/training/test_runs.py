import csv
import errno
import hashlib
import json
import os
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

import spanwise
from helpers import REPO, SAMPLE, sample_sentences
from spanwise.documents import sources
from spanwise.kinds.pcfg.model import PcfgModel
from spanwise.treebanks.corpora import fetch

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
    assert "0 of 2 runs" in changed.err and len(list(out.iterdir())) == 4
    assert "run it with spanwise sweep" in cli("train", config, *DATA).err


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("[sweep]\ngrammar.vertical = 2", "s.toml:2: 'sweep.grammar.vertical': should be a list"),
        ("[sweep]\ngrammar.vertical = [1, 0]", "'grammar.vertical': should be greater"),
        ("[sweep]\ngrammar.vertcal = [1]", "did you mean 'vertical'"),
        ("seed = 1", "has no [sweep] table"),
    ],
)
def test_a_bad_grid_is_refused_before_any_run(table, message, cli, write, tmp_path):
    run = cli("sweep", write(table, "s.toml"), *DATA, "--out", tmp_path / "runs")
    assert run.code == 2 and message in run.err and not (tmp_path / "runs").exists()


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A folder, served on loopback."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (folder := tmp_path / "mirror").mkdir()
    server = ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)
    )
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield folder, f"http://127.0.0.1:{server.server_port}"
    server.shutdown()
    server.server_close()


def test_fetch_saves_only_what_matches(mirror, cli, write, tmp_path, monkeypatch):
    (folder, url), out = mirror, tmp_path / "craft"
    sums = [hashlib.sha256(content).hexdigest() for content in (b"one", b"two")]
    monkeypatch.setattr(fetch, "CHECKSUMS", write(f"{sums[0]} train/1.tree\n{sums[1]} dev/2.tree"))
    run = partial(cli, "fetch", "craft", "--source", url, "--out", out)
    (folder / "1.tree").write_text("one")
    assert "2.tree: HTTP Error 404" in run().err
    (folder / "1.tree").unlink()
    (folder / "2.tree").write_text("tw")
    assert "checksum is wrong" in run().err and not (out / "dev/2.tree").exists()
    (folder / "2.tree").write_text("two")
    assert run().code == 0 and (out / "dev/2.tree").read_text() == "two"
    (out / "dev/2.tree").write_text("mine")
    assert "differs from CRAFT's" in run().err and (out / "dev/2.tree").read_text() == "mine"


def test_fetch_gives_the_benchmarks_split(shared, mirror, cli, tmp_path):
    craft = shared / "treebanks/craft"
    for file in craft.glob("*/*.tree"):
        (mirror[0] / file.name).symlink_to(file)
    out = tmp_path / "c"
    assert cli("fetch", "craft", "--source", mirror[1], "--out", out).code == 0
    assert {f.relative_to(out) for f in out.glob("*/*")} == {
        f.relative_to(craft) for f in craft.glob("*/*")
    }


@pytest.mark.parametrize("layout", ["{file}", "{repository}/{commit}/{path}"])
def test_fetch_builds_masc_from_its_sources(layout, shared, mirror, cli, tmp_path):
    raw, full = shared / "treebanks/masc-raw", shared / "treebanks/masc-full"
    rows = list(csv.DictReader((raw / "sources.tsv").read_text().splitlines(), delimiter="\t"))
    out = tmp_path / "masc"
    if layout == "{file}":  # Mending it all once is enough.
        shutil.copytree(full / "train", out / "train")
    for row in rows:
        served = mirror[0] / layout.format(**row)
        served.parent.mkdir(parents=True, exist_ok=True)
        served.symlink_to(raw / row["file"])
    assert cli("fetch", "masc", "--source", mirror[1], "--out", out).code == 0

    def contents(folder):
        return {file.relative_to(folder): file.read_bytes() for file in folder.glob("*/*")}

    assert contents(out) == contents(full)


def test_fetch_mends_masc_and_checks_both_forms(mirror, cli, write, tmp_path, monkeypatch):
    raw = (
        b'( (CODE <TURN>))\n( (S (" ") (REF (NP-SBJ (NN and$$or) (CODE <bracket>) (NN x)))\n'
        b'  (CODE <$$bracket>) (VP (BES RSQUOs) (SU /)) (" ")))'
    )
    mended = (
        b'( (S (`` ") (NP-SBJ (NN and/or) (-LRB- -LSB-) (NN x) (-RRB- -RSB-)) '
        b"(VP (VBZ 's)) ('' \")))\n"
    )
    sums = "\t".join(hashlib.sha256(content).hexdigest() for content in (raw, mended))
    monkeypatch.setattr(fetch, "MASC_SOURCES", write(f"dev/a.mrg\tit's.mrg\t{sums}\n"))
    run = partial(cli, "fetch", "masc", "--source", mirror[1], "--out", tmp_path / "out")
    assert "a.mrg: HTTP Error 404" in run().err
    (mirror[0] / "it's.mrg").write_bytes(raw + b" ")
    assert "checksum is wrong" in run().err
    (mirror[0] / "it's.mrg").write_bytes(raw)
    assert run().code == 0 and (tmp_path / "out/dev/a.mrg").read_bytes() == mended
    assert "1 files, 0 of them new" in run().err


def test_the_penn_config_takes_the_standard_sections(write, tmp_path):
    for name in ("ptb", "span"):
        write((REPO / f"configs/{name}.toml").read_text(), f"configs/{name}.toml")
    for section in range(25):
        write(f"( (S (NN w{section})) )", f"data/treebanks/ptb/{section:02}/wsj_{section:02}01.mrg")
    settings = {"training.epochs": 0, "encoder.min_count": 1}
    parser = spanwise.train(tmp_path / "configs/ptb.toml", settings)
    words = {
        f for f in parser._model.to_parts().vocabularies["encoder"]["features"] if f.startswith("w")
    }
    assert words == {f"ww{section}" for section in range(2, 22)}
    assert parser._model.config.data.dev[0].endswith("22")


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
    run = cli("train", "english", "--train", tmp_path / "none.mrg", "--out", tmp_path / "m")
    assert "to start from the shipped model, use --from" in run.err
