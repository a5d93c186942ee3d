"""Whole processes: the time to a first tree, the host's work for a GPU, and a second core."""

import os
import statistics
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle, islice
from pathlib import Path

from benchmarks.installs import CHECKOUT, run_python
from benchmarks.measure import show
from benchmarks.setting import Setting
from spanwise.support.files import read_lines

_ROUNDS = 3
_HOST_SENTENCES = 3_000
_CORES_SENTENCES = 50_000
_SENTENCES_IN_A_PARAGRAPH = 4
_SCRIPTS = Path(__file__).parents[1]
_FIRST_TREE = """import sys, spanwise
spanwise.load(sys.argv[1], device="cpu").parse(["Owls hunt mice."])
print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024)"""


def start_up(installs: list[Path], model: Path) -> None:
    """An empty cache of compiled code stands for a new install."""
    programs: dict[str, tuple[str | Path, ...]] = {"Python": ("-c", _FIRST_TREE, model)}
    programs["The command"] = ("-m", "spanwise", "parse", "--device", "cpu", "--model", model)
    rows = []
    for name, arguments in programs.items():
        with tempfile.TemporaryDirectory() as folder, _on_cores(1):
            first, *later = (
                [
                    run_python(install, *arguments, text="Go.", NUMBA_CACHE_DIR=f"{folder}/{side}")
                    for side, install in enumerate(installs)
                ]
                for _ in range(1 + 2 * _ROUNDS)
            )
        rows.append(_row(f"{name}, seconds in a new install", [[run[0] for run in first]]))
        rows.append(_row(f"{name}, seconds afterwards", [[r[0] for r in runs] for runs in later]))
        if name == "Python":
            rows.append(_row("Python, peak MB", [[float(run[1]) for run in later[-1]]]))
    show("One sentence from a new process, on one core", ["", "Now", "Earlier", "Ratio"], rows)


def host(installs: list[Path], model: Path, setting: Setting, text: Path | None) -> None:
    prose = _prose(setting, text, _HOST_SENTENCES)

    def microseconds(install: Path, output_format: str) -> float:
        arguments = _SCRIPTS / "benchmarks/host_worker.py", model, prose, output_format
        path = os.pathsep.join(map(str, (install, _SCRIPTS)))
        return float(run_python(install, *arguments, PYTHONPATH=path, OMP_NUM_THREADS="1")[1])

    rows = [
        _row(name, [[microseconds(install, name) for install in installs] for _ in range(_ROUNDS)])
        for name in ("bracket", "json")
    ]
    title = "The host's microseconds for a sentence on the GPU path, from raw text to a file"
    show(title, ["Format", "Now", "Earlier", "Ratio"], rows)


def cores(model: Path, setting: Setting, text: Path | None) -> None:
    """Only this checkout runs. Each process is held to its cores, and starts with warm kernels."""
    prose, out = _prose(setting, text, _CORES_SENTENCES), setting.folder / "trees.mrg"
    command = "-m", "spanwise", "parse", "--device", "cpu", "--model", model
    run_python(CHECKOUT, *command, text="Go.")

    def seconds(count: int) -> float:
        with _on_cores(count):
            return run_python(CHECKOUT, *command, prose, "--out", out)[0]

    row = _row("Seconds", [[seconds(2), seconds(1)] for _ in range(_ROUNDS)])
    title = f"The whole command, from {_CORES_SENTENCES:,} sentences of raw text to a file"
    show(title, ["", "Two cores", "One core", "Ratio"], [row])


def _row(name: str, rounds: list[list[float]]) -> list[str | float]:
    """Return the median of each side, and that of the second side's ratio to the first."""
    medians = map(statistics.median, zip(*rounds, strict=True))
    return [name, *medians, statistics.median(second / first for first, second in rounds)]


def _prose(setting: Setting, text: Path | None, sentences: int) -> Path:
    """Write paragraphs of the lines of `text`, or else of the dev set, as often as it takes."""
    lines = cycle(read_lines(text) if text else map(" ".join, setting.sentences))
    ends = cycle([*" " * (_SENTENCES_IN_A_PARAGRAPH - 1), "\n\n"])
    path = setting.folder / "prose.txt"
    path.write_text("".join(map(str.__add__, islice(lines, sentences), ends)), encoding="utf-8")
    return path


@contextmanager
def _on_cores(count: int) -> Iterator[None]:
    """Hold this process, and so those that it starts, to some cores. It needs Linux."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)
