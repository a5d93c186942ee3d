"""This checkout against an earlier commit. They take turns, on the same models and sentences."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import spanwise
from benchmarks.measure import show
from benchmarks.setting import CONFIGS, Setting

REPO = CONFIGS.parent
_ROUNDS = 5
_WARM_UP = 33  # So many sentences fill whole batches and leave one alone, for every kernel.


class Case(NamedTuple):
    model: str
    query: dict[str, Any]
    step: int  # The slower cases take only every so many sentences.
    is_text: bool = False
    ours: str | None = None  # A shipped model for this checkout to run, in place of `model`.


CASES = {
    "default": Case("pcfg", {}, 1),
    "exact": Case("pcfg", {"exact": True}, 1),
    "probabilities": Case("pcfg", {"probabilities": True}, 6),
    "marginals": Case("pcfg", {"marginals": True}, 6),
    "k-best": Case("pcfg", {"k_best": 50}, 6),
    "english": Case("english", {}, 2),
    "english-from-text": Case("english", {}, 2, is_text=True),
    "shipped-english": Case("english", {}, 1, ours="english"),
    "english-large": Case("english", {}, 2, ours="english-large"),
}
START_UP = "start-up"


def against(setting: Setting, commit: str, names: tuple[str, ...]) -> None:
    """The earlier commit trains the PCFG and gives `english`, so that both can open them."""
    names = names or (*CASES, START_UP)
    theirs = _install(commit)
    installs = [REPO / "parser", theirs]
    models = {"english": theirs / "spanwise/models/english.model", "pcfg": theirs / "pcfg.model"}
    cases = {name: case for name, case in CASES.items() if name in names}
    if any(case.model == "pcfg" for case in cases.values()):
        trees = Path(setting.train).resolve()
        trained_on = theirs / "pcfg.trees"
        if not trained_on.exists() or trained_on.read_text() != str(trees):
            _spanwise(theirs, "train", "pcfg", "--train", trees, "--out", models["pcfg"])
            trained_on.write_text(str(trees))
    rows = [[name, *_compare(setting, installs, models, case)] for name, case in cases.items()]
    headers = ["Case", "Sentences/s", "Earlier", "Ratio", "F1", "Earlier", "Trees that differ"]
    headers += ["Largest gap", "Peak MB", "Earlier"]
    show(f"Against {commit}, one thread", headers, rows)
    if START_UP in names:
        show(
            "One sentence from a new process",
            ["", "Seconds", "Earlier", "Ratio"],
            _start_up(installs),
        )


def _install(commit: str) -> Path:
    """Install a commit under build/, where it stays for later runs. Its dependencies are ours."""
    found = subprocess.run(
        ["git", "rev-parse", "--verify", f"{commit}^{{commit}}"],
        cwd=REPO,
        capture_output=True,
        text=True,
    )
    if found.returncode:
        raise spanwise.SpanwiseError(f"--against: this repository has no commit {commit!r}")
    target = REPO / "build/against" / found.stdout[:12]
    if not (target / "spanwise").exists():
        with tempfile.TemporaryDirectory() as source:
            archive = subprocess.check_output(["git", "archive", commit], cwd=REPO)
            subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
            pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target"]
            subprocess.run([*pip, str(target), source], check=True, stdout=sys.stderr)
    return target


def _environment(install: Path, **more: str) -> dict[str, str]:
    return {**os.environ, "PYTHONPATH": str(install), **more}


def _spanwise(install: Path, *arguments: Any, text: str = "", **environment: str) -> float:
    """Run the command, and return its seconds."""
    command = [sys.executable, "-m", "spanwise", *map(str, arguments)]
    began = time.perf_counter()
    done = subprocess.run(
        command, input=text, text=True, capture_output=True, cwd=install,
        env=_environment(install, **environment),
    )  # fmt: skip
    if done.returncode:
        raise spanwise.SpanwiseError(f"{install}: {done.stderr.strip()}")
    return time.perf_counter() - began


@contextmanager
def _worker(install: Path) -> Iterator[Any]:
    """Start a process, and give a function that sends it one request."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("against_worker.py"))]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=_environment(install), **pipes) as process:

        def ask(request: dict[str, Any], wants_results: bool = False) -> Any:
            assert process.stdin and process.stdout
            print(
                json.dumps(request | {"wants_results": wants_results}),
                file=process.stdin,
                flush=True,
            )
            return json.loads(process.stdout.readline())

        yield ask


def _compare(
    setting: Setting, installs: list[Path], models: dict[str, Path], case: Case
) -> list[Any]:
    gold = setting.gold[:: case.step]
    sentences: list[Any] = [tree.leaves() for tree in gold]
    if case.is_text:
        sentences = list(map(" ".join, sentences))
    request = {"model": str(models[case.model]), "sentences": sentences, "query": case.query}
    requests = [request | {"model": case.ours or request["model"]}, request]
    warm_up = {"sentences": sentences[:1] * _WARM_UP}
    # Compiling, in a process of its own, then adds nothing to the peak.
    for install, request in zip(installs, requests, strict=True):
        with _worker(install) as ask:
            ask(request | warm_up)
    with _worker(installs[0]) as ask_ours, _worker(installs[1]) as ask_theirs:
        sides = list(zip((ask_ours, ask_theirs), requests, strict=True))
        for ask, request in sides:
            ask(request | warm_up)
        rounds = [
            [ask(request, wants_results=number == _ROUNDS) for ask, request in sides]
            for number in range(1, _ROUNDS + 1)
        ]
    last = rounds[-1]
    seconds = [statistics.median(pair[side]["seconds"] for pair in rounds) for side in range(2)]
    ratio = statistics.median(theirs["seconds"] / ours["seconds"] for ours, theirs in rounds)
    row: list[Any] = [len(sentences) / own for own in seconds] + [ratio]
    if case.is_text:  # The two may cut the text into different tokens.
        row += [""] * 4
    else:
        row += [f"{spanwise.evaluate(gold, own['trees'])['f1']:.2f}" for own in last]
        row.append(sum(a != b for a, b in zip(last[0]["trees"], last[1]["trees"], strict=True)))
        gaps = [
            abs(ours.get(name, 0) - theirs.get(name, 0))
            for ours, theirs in zip(last[0]["values"], last[1]["values"], strict=True)
            for name in ours.keys() | theirs.keys()
            if ours.get(name) != theirs.get(name)
        ]
        row.append(f"{max(gaps, default=0):.0e}" if gaps else "0")
    return row + [own["peak_mb"] for own in last]


def _start_up(installs: list[Path]) -> list[list[Any]]:
    """An empty cache of compiled code stands for a new install."""
    runs = []
    for install in installs:
        with tempfile.TemporaryDirectory() as cache:
            options = {"text": "Owls hunt mice.", "NUMBA_CACHE_DIR": cache}
            first, *later = (_spanwise(install, "parse", **options) for _ in range(1 + _ROUNDS))
        runs.append((first, statistics.median(later)))
    rows = zip(("In a new install", "Afterwards"), *runs, strict=True)
    return [[name, ours, theirs, theirs / ours] for name, ours, theirs in rows]
