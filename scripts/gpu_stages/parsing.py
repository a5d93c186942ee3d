"""Timing the shipped models from tokens, and the whole command from raw text."""

import subprocess
import sys
import time
from collections.abc import Callable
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

Sentences = list[list[str]]

_COMPARED_SENTENCES = {"english": 2000, "english-pcfg": 500, "english-recursive": 300}
_LEAST_AGREEMENT = 0.98  # Devices round differently, which may decide a near tie.
_LARGEST_GAP = 0.05  # Between two scores of the same tree, in all but the rest of the sentences.
_FEWEST_TIMED_SENTENCES = 1 << 8
_MOST_TIMED_SENTENCES = 1 << 14
_SENTENCES_ALONE = 10
_SENTENCES_FOR_EACH_JOB = {"cpu": 9000, DEVICE: 20_000}
_SENTENCES_IN_A_PARAGRAPH = 4
_KERNELS_SHOWN = 25


def parse(model: str) -> None:
    """Compare one model's trees with the CPU's, time it on both, and profile it on the device."""
    sentences = [tree.leaves() for tree in spanwise.read_trees(TREES)]
    load, name = partial(spanwise.load, model), f"`{model}`"
    is_large, is_pcfg = model == "english-large", model == "english-pcfg"
    if is_large and not real_encoder():
        load, name = partial(with_random_encoder), f"{name} with random weights"
        report_fact(
            "The encoder of `english-large` is not here, so one of the same shape with random "
            "weights is timed in its place. Its words are cut into subwords by their length, and "
            "its flat scores make the search for trees slower than the real one's."
        )
    # Triton's interpreter would take hours over a large grammar.
    backend = "torch" if IS_REHEARSAL and is_pcfg else "auto"
    ours, on_cpu = load(device=DEVICE, backend=backend), load(device="cpu")
    if IS_REHEARSAL:
        sentences = sorted(sentences, key=len)[:3]
    compared = sentences[: _COMPARED_SENTENCES.get(model, 50)]
    pair = [ours, on_cpu]
    if is_large:  # Only the torch backend leaves a transformer in float32.
        pair = [load(device=device, backend="torch") for device in (DEVICE, "cpu")]
    # Only the CPU prunes a PCFG.
    found, expected = (parser.parse(compared, exact=is_pcfg) for parser in pair)
    same = sum(
        own.tree == other.tree and not abs(own.score - other.score) > _LARGEST_GAP
        for own, other in zip(found, expected, strict=True)
    )
    report_fact(f"{name} gives the CPU's tree and score for {same} of {len(compared)} sentences.")
    rate, timed = _rate(ours.parse, sentences)
    report_rate(f"{name}, from tokens", "sentences/s", rate, _rate(on_cpu.parse, sentences)[0])
    if is_large:
        in_float32, _ = _rate(pair[0].parse, sentences)
        report_rate(f"{name}, `--backend torch`", "sentences/s", in_float32, None)
    if is_pcfg:
        exact, _ = _rate(partial(on_cpu.parse, exact=True), sentences)
        report_rate(f"{name}, exact", "sentences/s", rate, exact)
    alone = (_rate_alone(parser, sentences[:_SENTENCES_ALONE]) for parser in (ours, on_cpu))
    report_rate(f"{name}, one sentence a call", "sentences/s", *alone)
    _profile(ours, timed[:3000], model)
    assert same >= _LEAST_AGREEMENT * len(compared), "too many trees differ from the CPU's"


def _rate(parse: Callable[[Sentences], object], sentences: Sentences) -> tuple[float, Sentences]:
    """Take more and more sentences until they keep a parser busy. Return those too."""
    some = sentences[:_FEWEST_TIMED_SENTENCES]
    parse(some)
    # Launching a batch's work can take a tenth of a second, however few sentences it has.
    while len(some) < _MOST_TIMED_SENTENCES and seconds_of(partial(parse, some)) < ENOUGH_SECONDS:
        some = list(islice(cycle(sentences), 4 * len(some)))
    return len(some) / typical_seconds(partial(parse, some)), some


def _rate_alone(parser: spanwise.Parser, sentences: Sentences) -> float:
    return len(sentences) / typical_seconds(lambda: [parser.parse([own]) for own in sentences])


def _profile(parser: spanwise.Parser, sentences: Sentences, model: str) -> None:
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
    first = {device: _seconds_to_first_tree(device) for device in (DEVICE, "cpu", "auto")}
    times = ", ".join(f"{seconds:.1f} s with `{device}`" for device, seconds in first.items())
    report_fact(f"For a single sentence, the whole command takes {times}.")
    for jobs in (1, 2) if IS_REHEARSAL else sorted({1, max(cores() // 2, 2), max(cores(), 2)}):
        ours, on_cpu = _command_rates(DEVICE, jobs), _command_rates("cpu", jobs)
        for part, *rates in zip(("whole", "its last two thirds"), ours, on_cpu, strict=True):
            report_rate(f"The command, `english`, `--jobs {jobs}`, {part}", "sentences/s", *rates)


def _seconds_to_first_tree(device: str) -> float:
    arguments = [sys.executable, "-m", "spanwise", "parse", f"--device={device}"]
    return seconds_of(partial(subprocess.run, arguments, input=b"We left early.", check=True))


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
