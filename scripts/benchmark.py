#!/usr/bin/env python3
"""Measure spanwise and its peers in one run. docs/performance.md gives the method."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click

import spanwise
from benchmarks.against import CASES, WHOLE_RUNS, against
from benchmarks.setting import CONFIGS, Setting
from spanwise.chart.backends import Hardware, choose_backend

CRAFT = CONFIGS.parent / "data/treebanks/craft"
SECTIONS = ("shipped", "backends", "threads", "peers", "peak", "growth", "scale", "queries")
ON_REQUEST = (
    *("kinds", "grammars", "search", "dense", "tree-crf", "surprisal", "supar", "server"),
    *("device-costs", "kernels", "jobs", "formats"),
)
# These can do without CRAFT.
WORK_ON_THE_SAMPLE = {"dense", "tree-crf", "device-costs", "kernels"}
SAMPLE = CONFIGS.parent / "data/sample"


@click.command()
@click.option("--train", metavar="PATH", help="By default, CRAFT's training set.")
@click.option("--dev", metavar="PATH", help="By default, CRAFT's. Up to 40 words are used.")
@click.option("--device", default="cpu", help="For backends: cuda or mps. See also gpu_report.py.")
@click.option("--only", type=click.Choice(SECTIONS + ON_REQUEST), multiple=True)
@click.option("--against", "commit", metavar="COMMIT", help="Take turns with this commit instead.")
@click.option(
    "--case", type=click.Choice([*CASES, *WHOLE_RUNS]), multiple=True, help="For --against."
)
@click.option("--text", type=Path, help="For jobs, formats and the case host: a sentence a line.")
@click.option("--json", "as_json", is_flag=True, help="For device-costs: print JSON.")
@click.option("--stanford-rate", type=float, help="Its sentences/s on one core of this machine.")
@click.option("--plot", type=Path, help="Where to draw the growth curves.")
@click.option("--models", type=Path, help="Where CONFIG.model files are kept from run to run.")
@click.option("--grammar", type=Path, help="For grammars: G.cfg, with G_sentences.txt beside it.")
@click.option("--supar-python", type=Path, help="For supar: a Python that has SuPar installed.")
def benchmark(
    train: str | None,
    dev: str | None,
    device: str,
    only: tuple[str, ...],
    commit: str | None,
    case: tuple[str, ...],
    text: Path | None,
    as_json: bool,
    stanford_rate: float | None,
    plot: Path | None,
    models: Path | None,
    grammar: Path | None,
    supar_python: Path | None,
) -> None:
    """Print sentences/s, F1, peak memory and ratios, as Markdown. Run nothing else meanwhile."""
    # Imported here because each measuring process imports this file, and should stay small.
    from benchmarks import (
        device_costs,
        grammars,
        growth,
        kinds,
        peak,
        peers,
        research,
        scale,
        searching,
        serving,
        shipped,
        speed,
        supar_peer,
        whole_runs,
    )

    if as_json and only != ("device-costs",):
        raise click.UsageError("--json needs --only device-costs, and no other section")
    chosen = only or (SECTIONS if device == "cpu" else ("backends",))
    if commit:
        chosen = (*only, "against")
    if not CRAFT.exists() and WORK_ON_THE_SAMPLE.issuperset(chosen):
        if not dev:
            click.echo(
                "CRAFT has not been fetched, so this uses the small sample treebank", err=True
            )
        train = train or str(SAMPLE / "train.mrg")
        dev = dev or str(SAMPLE / "dev.mrg")
    train = train or str(CRAFT / "train")
    dev = dev or str(CRAFT / "dev")
    sections: dict[str, Callable[[Setting], None]] = {
        "shipped": shipped.shipped,
        "server": serving.serving,
        "backends": speed.backends,
        "threads": speed.threads,
        "peers": peers.peers,
        "peak": peak.peak,
        "growth": partial(growth.growth, plot=plot),
        "scale": scale.scale,
        "queries": speed.queries,
        "kinds": kinds.kinds,
        "grammars": lambda _: grammars.grammars(grammar),
        "search": searching.searching,
        "dense": research.dense,
        "tree-crf": research.tree_crf,
        "surprisal": research.surprisal,
        "supar": lambda setting: supar_peer.supar_peer(setting, supar_python),
        "device-costs": partial(device_costs.device_costs, as_json=as_json),
        "against": lambda setting: against(setting, str(commit), case, text),
        "kernels": _kernels,
        "jobs": partial(whole_runs.jobs, text=text),
        "formats": partial(whole_runs.formats, text=text),
    }
    try:
        choose_backend(Hardware(device), 1)
        gold = [tree for tree in spanwise.read_trees(dev) if len(tree.leaves()) <= 40]
        with tempfile.TemporaryDirectory() as folder:
            setting = Setting(
                train, gold, Path(folder), models or Path(folder), device, stanford_rate
            )
            for name in chosen:
                sections[name](setting)
    except spanwise.SpanwiseError as error:
        raise click.UsageError(str(error)) from None


def _kernels(_: Setting) -> None:
    from benchmarks.kernels import kernels  # It imports Triton, which only Linux has.

    kernels()


if __name__ == "__main__":
    benchmark()
