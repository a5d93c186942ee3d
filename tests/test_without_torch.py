"""What a slim install, which has no torch, can do. Here a hook hides torch from each process."""

import json
import os
import subprocess
import sys
from urllib.request import ProxyHandler, Request, build_opener

import pytest

from helpers import REPO

pytestmark = pytest.mark.slow

# It takes torch's folders out of every listing, so that neither imports nor metadata find them.
HOOK = """
import importlib.machinery, os
finder = importlib.machinery.PathFinder
find_spec, listdir = finder.find_spec, os.listdir
finder.find_spec = lambda name, *rest: None if name == "torch" else find_spec(name, *rest)
os.listdir = lambda *path: [name for name in listdir(*path) if not name.startswith("torch-")]
"""
COMMAND = [sys.executable, "-m", "spanwise"]
TEXT = "The train was late."
TREE = "(TOP (S (NP (DT The) (NN train)) (VP (VBD was) (ADJP (JJ late))) (. .)))"
MODELS = pytest.mark.parametrize("model", ["english", "english-pcfg"])


@pytest.fixture
def options(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(HOOK)
    return {"env": os.environ | {"PYTHONPATH": str(tmp_path)}, "cwd": tmp_path, "text": True}


@pytest.fixture
def run(options):
    return lambda *words: subprocess.run(
        [*COMMAND, *words], input=TEXT, capture_output=True, **options
    )


@MODELS
def test_parse_measure_and_info_work(model, run):
    assert run("parse", "--model", model).stdout == f"{TREE}\n"
    assert run("parse", "--model", model, "--jobs", "2").stdout == f"{TREE}\n"
    assert run("measure", "--model", model).stdout.splitlines()[1].split(",")[1:3] == ["4", "1"]
    machine = json.loads(run("info", model, "--json").stdout)["machine"]
    assert machine["versions"]["torch"] == "not installed"
    assert machine["devices"]["cpu"].endswith("backends: cpu")


@MODELS
def test_the_server_works(model, options):
    command = [*COMMAND, "serve", "--model", model, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, **options) as server:
        try:
            url = next(word for word in server.stdout.readline().split() if "://" in word)
            for route in ("parse", "page/trees"):
                body, headers = json.dumps({"text": TEXT}), {"Content-Type": "application/json"}
                request = Request(f"{url.rstrip('/')}/{route}", body.encode(), headers)
                assert b"(ADJP" in build_opener(ProxyHandler({})).open(request).read()
        finally:
            server.terminate()


def test_a_pcfg_can_be_trained(run):
    assert run("train", REPO / "configs/sample.toml", "--out", "run/").returncode == 0


@pytest.mark.parametrize(
    "words",
    [
        ("train", "span", "--train", REPO / "data/sample/train.mrg", "--out", "m"),
        ("parse", "--device", "cuda"),
        ("parse", "--backend", "torch", "--jobs", "2"),
    ],
)
def test_the_rest_give_one_line(words, run):
    done = run(*words)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert done.stderr.splitlines()[-1].startswith("spanwise: error: this needs torch")
