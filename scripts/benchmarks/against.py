"""This checkout against an earlier commit. They take turns, on the same models and sentences."""

import compileall
import json
import statistics
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import spanwise
from benchmarks import whole_runs
from benchmarks.installs import CHECKOUT, environment_of, install_commit, run_python
from benchmarks.measure import show
from benchmarks.setting import Setting

_ROUNDS = 9
_WARM_UP = 33  # So many sentences fill whole batches and leave one alone, for every kernel.


class Case(NamedTuple):
    model: str
    query: dict[str, Any]
    step: int  # The slower cases take only every so many sentences.
    is_text: bool = False
    ours: str | None = None  # A shipped model for this checkout to run, in place of `model`.
    is_one_by_one: bool = False  # Whether each sentence gets a call of its own.


CASES = {
    "default": Case("pcfg", {}, 1),
    "exact": Case("pcfg", {"exact": True}, 1),
    "probabilities": Case("pcfg", {"probabilities": True}, 6),
    "marginals": Case("pcfg", {"marginals": True}, 6),
    "k-best": Case("pcfg", {"k_best": 50}, 6),
    "english-pcfg": Case("english-pcfg", {}, 1),
    "english-pcfg-exact": Case("english-pcfg", {"exact": True}, 2),
    "english": Case("english", {}, 1),
    "english-one-by-one": Case("english", {}, 6, is_one_by_one=True),
    "english-from-text": Case("english", {}, 2, is_text=True),
    "shipped-english": Case("english", {}, 1, ours="english"),
    "shipped-one-by-one": Case("english", {}, 6, ours="english", is_one_by_one=True),
    "shipped-k-best": Case("english", {"k_best": 5}, 6, ours="english"),
    "shipped-marginals": Case("english", {"marginals": True}, 6, ours="english"),
    "english-large": Case("english", {}, 2, ours="english-large"),
}
WHOLE_RUNS = ("start-up", "large-start-up", "host")


def against(setting: Setting, commit: str, names: tuple[str, ...], text: Path | None) -> None:
    """The earlier commit trains the PCFG and gives the shipped models, so both can open them."""
    names = names or (*CASES, *WHOLE_RUNS)
    theirs = install_commit(commit)
    compileall.compile_dir(CHECKOUT, quiet=1)  # As pip has done for the other.
    installs = [CHECKOUT, theirs]
    models = {path.stem: path for path in (theirs / "spanwise/models").glob("*.model")}
    models["pcfg"] = theirs / "pcfg.model"
    cases = {name: case for name, case in CASES.items() if name in names}
    if any(case.model == "pcfg" for case in cases.values()):
        trees = Path(setting.train).resolve()
        trained_on = theirs / "pcfg.trees"
        if not trained_on.exists() or trained_on.read_text() != str(trees):
            options = "--train", trees, "--out", models["pcfg"]
            run_python(theirs, "-m", "spanwise", "train", "pcfg", *options)
            trained_on.write_text(str(trees))
    rows = [[name, *_compare(setting, installs, models, case)] for name, case in cases.items()]
    headers = ["Case", "Sentences/s", "Earlier", "Ratio", "F1", "Earlier", "Trees that differ"]
    headers += ["Largest gap", "Peak MB", "Earlier"]
    if rows:
        show(f"Against {commit}, one thread", headers, rows)
    if "start-up" in names:
        whole_runs.start_up(installs, models["english"])
    if "large-start-up" in names:
        whole_runs.start_up(installs, models["english-large"])
    if "host" in names:
        whole_runs.host(installs, models["english"], setting, text)


@contextmanager
def _worker(install: Path) -> Iterator[Any]:
    """Start a process, and give a function that sends it one request."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("against_worker.py"))]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=environment_of(install), **pipes) as process:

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
    request: dict[str, Any] = {
        "model": str(models[case.model]),
        "sentences": sentences,
        "query": case.query,
    }
    request["is_one_by_one"] = case.is_one_by_one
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
