"""Whole processes: the time to a first tree, the host's work for a GPU, jobs and formats."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle, islice, product
from pathlib import Path

from benchmarks.installs import CHECKOUT, environment_of, run_python
from benchmarks.measure import show
from benchmarks.setting import Setting
from spanwise.support.files.reading import read_lines

_ROUNDS = 3
_HOST_SENTENCES = 3_000
_JOBS_SENTENCES = 100_000
_FORMATS_SENTENCES = 15_000
_SENTENCES_IN_A_PARAGRAPH = 4
_SCRIPTS = Path(__file__).parents[1]
_FIRST_TREE = """import sys, spanwise
spanwise.load(sys.argv[1], device="cpu").parse(["Owls hunt mice."])
print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024)"""
_COMMAND = """import os, sys
from spanwise.cli.commands import run
assert run(sys.argv[1:]) == 0
times = os.times()
print(sum(times[:2]) / sum(times[:4]))"""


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
    show(
        f"One sentence from a new process, `{model.stem}` on one core",
        ["", "Now", "Earlier", "Ratio"],
        rows,
    )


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


def jobs(setting: Setting, text: Path | None) -> None:
    """Run `--jobs 2` beside two separate commands, each on half of the text. It needs Linux."""
    prose = _prose(setting, text, _JOBS_SENTENCES)
    paragraphs = prose.read_text("utf-8").split("\n\n")
    halves = [setting.folder / f"half{side}.txt" for side in range(2)]
    for side, half in enumerate(halves):  # Taking turns makes the halves equally hard.
        half.write_text("\n\n".join(paragraphs[side::2]), "utf-8")
    first_part = setting.folder / "part.txt"
    first_part.write_text("\n\n".join(paragraphs[: len(paragraphs) // 20]), "utf-8")
    rows = []
    for model, style in product((Path("english"), setting.model("pcfg")), ("bracket", "json")):
        options = ["--device=cpu", "--threads=1", f"--model={model}", f"--format={style}"]
        _run_together([[first_part, *options]], setting)  # This compiles the kernels.
        ours, parents_share = _run_together([[prose, *options, "--jobs=2"]], setting)
        theirs, _ = _run_together([[half, *options] for half in halves], setting)
        figures = _JOBS_SENTENCES / ours, 100 * theirs / ours, 100 * parents_share
        rows.append([f"`{model.stem}`", style, *figures])
    headers = ["Model", "Format", "Sentences/s", "% of two commands", "The parent's % of CPU time"]
    show(f"`--jobs 2`, from {_JOBS_SENTENCES:,} sentences of raw text to a file", headers, rows)


def formats(setting: Setting, text: Path | None) -> None:
    """Time whole commands by turns, to see what dependencies cost beside function tags."""
    prose = _prose(setting, text, _FORMATS_SENTENCES)
    options = ["--function-tags", "--format=ud", "--format=predicates"]

    def seconds(option: str) -> float:
        with _on_cores(1):
            return _run_together([[prose, "--device=cpu", option]], setting)[0]

    _, *rounds = ([seconds(option) for option in options] for _ in range(1 + _ROUNDS))
    rows = [
        [
            f"`{option}`",
            _FORMATS_SENTENCES / statistics.median(own[index] for own in rounds),
            100 * statistics.median(own[0] / own[index] for own in rounds),
        ]
        for index, option in enumerate(options)
    ]
    title = f"`english` on one core, from {_FORMATS_SENTENCES:,} sentences of raw text to a file"
    show(title, ["Option", "Sentences/s", "% of the first"], rows)


def _run_together(commands: list[list[str | Path]], setting: Setting) -> tuple[float, float]:
    """Return the seconds until all have ended, and the first one's own share of its CPU time."""
    began = time.perf_counter()
    with _on_cores(2):
        processes = [
            subprocess.Popen(
                [sys.executable, "-c", _COMMAND, "parse", *arguments, f"--out={number}.out"],
                cwd=setting.folder,
                env=environment_of(CHECKOUT),
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
            for number, arguments in enumerate(commands)
        ]
    shares = [float(process.communicate()[0]) for process in processes]
    return time.perf_counter() - began, shares[0]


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
