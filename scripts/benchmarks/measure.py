"""Timing and memory, measured alike for every system."""

import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from tabulate import tabulate

import spanwise

Value = TypeVar("Value")

_ENOUGH_SECONDS, _MOST_REPEATS = 6.0, 31


class Run(NamedTuple):
    rate: float  # sentences a second
    trees: list[spanwise.Tree]
    scores: list[float]
    peak_mb: float


def median_seconds(
    work: Callable[[], Value], enough: float = _ENOUGH_SECONDS
) -> tuple[float, Value]:
    """Wall-clock time, repeated until `enough` seconds are spent, and the last value."""
    times: list[float] = []
    while True:
        began = time.perf_counter()
        value = work()
        times.append(time.perf_counter() - began)
        if sum(times) >= enough or len(times) == _MOST_REPEATS:
            return statistics.median(times), value
        del value


def peak_mb() -> float:
    """This process's peak resident memory. Linux's ru_maxrss would include the parent's."""
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def isolated(function: Callable[..., Value], *arguments: Any) -> Value:
    """Run in a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def warmed(
    model: Path, sentences: list[list[str]], hardware: dict[str, Any], **query: Any
) -> spanwise.Parser:
    """Start-up is not timed: load the kernels for a full batch and for a lone sentence."""
    parser = spanwise.load(model, **hardware)
    parser.parse(sentences[:1] * 33, **query)
    return parser


def run_spanwise(
    model: Path, sentences: list[list[str]], hardware: dict[str, Any], query: dict[str, Any]
) -> Run:
    """Tokens in to trees out. The parser keeps nothing from one call to the next but its tables."""
    parser = warmed(model, sentences, hardware, **query)
    seconds, results = median_seconds(lambda: parser.parse(sentences, **query))
    trees, scores = [result.tree for result in results], [result.score for result in results]
    return Run(len(sentences) / seconds, trees, scores, peak_mb())


def f1(gold: Sequence[spanwise.Tree], run: Run) -> str:
    return f"{spanwise.evaluate(gold[: len(run.trees)], run.trees)['f1']:.2f}"


def rounded(value: float) -> str:
    """Three figures: timings do not repeat more closely."""
    return f"{float(f'{value:.3g}'):,.10g}"


def show(title: str, headers: list[str], rows: Sequence[Sequence[Any]]) -> None:
    cells = [[rounded(cell) if isinstance(cell, float) else cell for cell in row] for row in rows]
    print(
        f"\n## {title}\n\n{tabulate(cells, headers, 'github', disable_numparse=True)}", flush=True
    )
