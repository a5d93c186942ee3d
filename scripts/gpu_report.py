#!/usr/bin/env python3
"""Check and time spanwise on a GPU, beside the CPU. docs/gpu.md says how to read the report."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import click
from tabulate import tabulate

REPO = Path(__file__).resolve().parents[1]
# Each has the weight of its stage.
MODELS = {"english": 20, "english-pcfg": 25, "english-recursive": 55, "english-large": 40}
TRAINED = ("span", "span-crf", "hybrid", "recursive-greedy", "recursive", "chunker", "transformer")
_SHARE_FOR_CHECKS = 0.36  # Of the whole time. The checks are not timed, so they run at once.
_LEEWAY = 1.8  # A stage may take so many times its even share of the time that is left.
_LEAST_SECONDS = 8  # This much is kept for each stage that is still to come.


class Stage(NamedTuple):
    """`arguments` are for Python. `weight` is about the seconds that it takes on a large card."""

    name: str
    arguments: list[str]
    weight: float = 0


def own_stage(function: str, *arguments: str, weight: float = 0) -> Stage:
    name = " ".join([function, *arguments]).replace("_", " ")
    return Stage(name, ["-m", "gpu_stages", function, *arguments], weight)


def checks(is_pretend: bool) -> list[Stage]:
    """List the stages that are not timed. They also compile the kernels that the others need."""
    pytest = ["-m", "pytest", "-q", "-m", "gpu", "-p", "no:cacheprovider"]
    folders = ["tests/chart", "tests/kinds", "tests/parsing"]
    tests = [Stage(f"pytest {Path(folder).name}", [*pytest, folder]) for folder in folders]
    tests.append(Stage("pytest others", [*pytest, *(f"--ignore={folder}" for folder in folders)]))
    if is_pretend:  # `make test-pretend-gpu` runs them all, which the interpreter makes slow.
        files = "tests/chart/test_failing_card.py", "tests/neural/test_transformers_on_cuda.py"
        tests = [Stage("pytest cuda", [*pytest, *files])]
    first = [own_stage(name) for name in ("machine", "inputs", "kernels", "warm_up")]
    return [*first, *tests]


def timings() -> list[Stage]:
    return [
        *(own_stage("parse", model, weight=weight) for model, weight in MODELS.items()),
        own_stage("command", weight=105),
        own_stage("dense_chart", weight=8),
        *(own_stage("train", kind, weight=20 if kind == "transformer" else 10) for kind in TRAINED),
    ]


def run(stage: Stage, seconds: float, out: Path, environment: dict[str, str]) -> dict[str, Any]:
    """Run a stage, and return how it went. The rows that it wrote before any failure are kept."""
    stem = out / "stages" / stage.name.replace(" ", "-")
    rows_file, log_file = stem.with_suffix(".jsonl"), stem.with_suffix(".log")
    rows_file.write_text("")
    began = time.monotonic()
    with log_file.open("wb") as log:
        process = subprocess.Popen(
            [sys.executable, *stage.arguments],
            cwd=REPO,
            env=environment | {"SPANWISE_REPORT_ROWS": str(rows_file)},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        try:
            outcome = "failed" if process.wait(max(seconds, 0)) else "ok"
        except subprocess.TimeoutExpired:
            outcome = "out of time"
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
    last_line = log_file.read_text("utf-8", "replace").strip().rpartition("\n")[2]
    taken = time.monotonic() - began
    click.echo(f"{stage.name}: {outcome}, {taken:.0f} s", err=True)
    return {
        "stage": stage.name,
        "outcome": outcome,
        "seconds": round(taken, 1),
        "last_line": last_line[:200] if outcome != "ok" or "pytest" in stage.name else "",
        "rows": list(map(json.loads, rows_file.read_text("utf-8").splitlines())),
    }


def as_markdown(stages: list[dict[str, Any]], device: str, is_pretend: bool) -> str:
    def table(cells: list[list[Any]], headers: list[str]) -> str:
        return tabulate(cells, headers, "github", disable_numparse=True)

    def shown(number: float | None) -> str:
        return "" if number is None else f"{float(f'{number:.3g}'):,.10g}"

    rows = [row for stage in stages for row in stage["rows"]]
    facts = [f"- {row['fact']}" for row in rows if "fact" in row]
    rates = [
        [row["what"], row["unit"], shown(ours), shown(cpu), shown(ours and cpu and ours / cpu)]
        for row in rows
        if "what" in row
        for ours, cpu in [(row["device"], row["cpu"])]
    ]
    outcomes = [
        [
            own["stage"],
            own["outcome"],
            f"{own['seconds']:.0f}",
            own["last_line"].replace("|", "\\|"),
        ]
        for own in stages
    ]
    title = "# spanwise on a GPU"
    if is_pretend:
        title += "\n\n**This is a rehearsal on a pretend device. Its timings mean nothing.**"
    parts = [
        title,
        "\n".join(facts),
        table(rates, ["Work", "Unit", device, "CPU", "Ratio"]),
        table(outcomes, ["Stage", "Outcome", "Seconds", "Its last line"]),
    ]
    return "\n\n".join(parts) + "\n"


@click.command()
@click.option("--device", default="cuda", show_default=True, help="Or cuda:N, or mps.")
@click.option("--out", type=Path, default=Path("build/gpu-report"), show_default=True)
@click.option(
    "--text",
    type=click.Path(exists=True, dir_okay=False, resolve_path=True),
    help="English prose to parse. By default it is the manual.",
)
@click.option(
    "--only", multiple=True, metavar="TEXT", help="Run the stages with this in their names."
)
@click.option("--seconds", default=465, show_default=True, help="The limit for the whole report.")
@click.option("--pretend", is_flag=True, help="Rehearse on the tests' pretend device.")
def gpu_report(
    device: str, out: Path, text: str | None, only: tuple[str, ...], seconds: int, pretend: bool
) -> None:
    """Write report.md, report.json, a profile of each model and a log of each stage to --out.

    It needs no network, and spanwise need not be installed. The exit code is 1 if a stage failed.
    """
    deadline = time.monotonic() + seconds
    out = out.resolve()
    (out / "stages").mkdir(parents=True, exist_ok=True)
    folders = [REPO / "parser", REPO / "scripts", *[REPO / "tests/pretend_gpu"] * pretend]
    setting = {"device": device, "out": str(out), "text": text, "is_rehearsal": pretend}
    environment = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join(filter(None, [*map(str, folders), os.getenv("PYTHONPATH")])),
        "HF_HUB_OFFLINE": "1",
        "SPANWISE_REPORT": json.dumps(setting),
    }

    def chosen(stages: list[Stage]) -> list[Stage]:
        wanted = ("machine", "inputs", *only) if only else ("",)
        return [stage for stage in stages if any(part in stage.name for part in wanted)]

    untimed, waiting = chosen(checks(pretend)), chosen(timings())
    limit = seconds * (_SHARE_FOR_CHECKS if waiting else 1)
    one_thread = environment | {"OMP_NUM_THREADS": "1"}
    with ThreadPoolExecutor(len(untimed)) as pool:
        done = list(pool.map(lambda stage: run(stage, limit, out, one_thread), untimed))
    while waiting:
        left, weights = deadline - time.monotonic(), sum(stage.weight for stage in waiting)
        stage = waiting.pop(0)
        even_share = left * stage.weight / weights
        limit = max(min(_LEEWAY * even_share, left - _LEAST_SECONDS * len(waiting)), even_share)
        done.append(run(stage, limit, out, environment))
    report = as_markdown(done, device, pretend)
    (out / "report.md").write_text(report, "utf-8")
    (out / "report.json").write_text(json.dumps(setting | {"stages": done}, indent=1), "utf-8")
    click.echo(report)
    sys.exit(any(stage["outcome"] != "ok" for stage in done))


if __name__ == "__main__":
    gpu_report()
