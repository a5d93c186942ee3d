"""Timing the shipped models from tokens, and the whole command from raw text."""

import subprocess
import sys
import time
from functools import partial
from itertools import cycle, islice

from torch.profiler import ProfilerActivity, profile

import spanwise
from gpu_stages.common import (
    DEVICE,
    ENOUGH_SECONDS,
    IS_REHEARSAL,
    OUT,
    TEXT,
    TREES,
    report_fact,
    report_rate,
    seconds_of,
    typical_seconds,
)
from gpu_stages.random_encoder import real_encoder, with_random_encoder
from spanwise.support.limits import cores

_COMPARED_SENTENCES = {"english": 2000, "english-pcfg": 500, "english-recursive": 300}
_LEAST_AGREEMENT = 0.98  # Devices round differently, which may decide a near tie.
_LARGEST_GAP = 0.05  # Between two scores of the same tree, in all but the rest of the sentences.
_MOST_TIMED_SENTENCES = 1 << 14
_SENTENCES_FOR_EACH_JOB = {"cpu": 9000, DEVICE: 20_000}
_SENTENCES_IN_A_PARAGRAPH = 4
_KERNELS_SHOWN = 25


def parse(model: str) -> None:
    """Compare one model's trees with the CPU's, time it on both, and profile it on the device."""
    sentences = [tree.leaves() for tree in spanwise.read_trees(TREES)]
    load, name = partial(spanwise.load, model), f"`{model}`"
    if model == "english-large" and not real_encoder():
        load, name = partial(with_random_encoder), f"{name} with random weights"
        report_fact(
            "The encoder of `english-large` is not here, so one of the same shape with random "
            "weights is timed in its place. It runs in float32 on the CPU too, where the real one "
            "takes integers, and its words are cut into subwords by their length."
        )
    # Triton's interpreter would take hours over a large grammar.
    backend = "torch" if IS_REHEARSAL and model != "english" else "auto"
    ours, on_cpu = load(device=DEVICE, backend=backend), load(device="cpu")
    if IS_REHEARSAL:
        sentences = sorted(sentences, key=len)[:3]
    compared = sentences[: _COMPARED_SENTENCES.get(model, 50)]
    found = ours.parse(compared)
    # Only the CPU prunes a PCFG, and only its own backend rounds a transformer to 8 bits.
    reference = load(device="cpu", backend="torch") if model == "english-large" else on_cpu
    expected = reference.parse(compared, exact=model == "english-pcfg")
    same = sum(
        own.tree == other.tree and not abs(own.score - other.score) > _LARGEST_GAP
        for own, other in zip(found, expected, strict=True)
    )
    report_fact(f"{name} gives the CPU's tree and score for {same} of {len(compared)} sentences.")
    (rate, timed), (cpu_rate, _) = _rate(ours, sentences), _rate(on_cpu, sentences)
    report_rate(f"{name}, from tokens", "sentences/s", rate, cpu_rate)
    _profile(ours, timed[:3000], model)
    assert same >= _LEAST_AGREEMENT * len(compared), "too many trees differ from the CPU's"


def _rate(parser: spanwise.Parser, sentences: list[list[str]]) -> tuple[float, list[list[str]]]:
    """Take more and more sentences until they keep a parser busy. Return those too."""
    some = sentences[:32]
    parser.parse(some)
    while len(some) < _MOST_TIMED_SENTENCES:
        if seconds_of(partial(parser.parse, some)) >= ENOUGH_SECONDS / 3:
            break
        some = list(islice(cycle(sentences), 4 * len(some)))
    return len(some) / typical_seconds(partial(parser.parse, some)), some


def _profile(parser: spanwise.Parser, sentences: list[list[str]], model: str) -> None:
    sees_kernels = DEVICE != "mps" and not IS_REHEARSAL
    with profile(activities=[ProfilerActivity.CPU, *[ProfilerActivity.CUDA] * sees_kernels]) as run:
        seconds = seconds_of(partial(parser.parse, sentences))
    order = "self_device_time_total" if sees_kernels else "self_cpu_time_total"
    averages = run.key_averages()
    table = averages.table(sort_by=order, row_limit=_KERNELS_SHOWN, max_name_column_width=90)
    heading = f"{model}: {len(sentences)} sentences in {seconds:.2f} s, under the profiler"
    (OUT / f"profile-{model}.txt").write_text(f"{heading}\n{table}\n", "utf-8")


def command() -> None:
    """Time `spanwise parse` on raw text. Each job gets the same amount of it."""
    for jobs in (1, 2) if IS_REHEARSAL else sorted({1, max(cores() // 4, 2), max(cores(), 2)}):
        ours, on_cpu = _command_rates(DEVICE, jobs), _command_rates("cpu", jobs)
        for part, *rates in zip(("whole", "its last two thirds"), ours, on_cpu, strict=True):
            report_rate(f"The command, `english`, `--jobs {jobs}`, {part}", "sentences/s", *rates)


def _command_rates(device: str, jobs: int) -> tuple[float, float]:
    """Return the rate of a whole run, and that of its last two thirds, without the start."""
    sentences = jobs * (40 if IS_REHEARSAL else _SENTENCES_FOR_EACH_JOB[device])
    lines = islice(cycle(TEXT.read_text("utf-8").splitlines()), sentences)
    ends = cycle([*" " * (_SENTENCES_IN_A_PARAGRAPH - 1), "\n\n"])
    prose = OUT / "stages/prose.txt"
    prose.write_text("".join(map(str.__add__, lines, ends)), "utf-8")
    code = "from spanwise.cli import main; main()"
    if IS_REHEARSAL:
        code = f"from spanwise.documents import sources; sources.SHARE_CHARACTERS = 900; {code}"
    options = f"--device={device}", f"--jobs={jobs}", "--threads=1"
    began = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-c", code, "parse", prose, *options], stdout=subprocess.PIPE
    ) as process:
        assert process.stdout
        arrivals = [time.perf_counter() for _ in process.stdout]
    ended = time.perf_counter()
    prose.unlink()
    assert process.returncode == 0, f"the command failed on {device} with {jobs} job(s)"
    later = arrivals[len(arrivals) // 3 :]
    return len(arrivals) / (ended - began), len(later) / (ended - later[0])
