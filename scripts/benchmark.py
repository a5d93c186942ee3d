#!/usr/bin/env python3
"""Measure spanwise and its peers in one run. docs/performance.md gives the method."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click

import spanwise
from benchmarks.setting import CONFIGS, Setting
from spanwise.chart.backends import Hardware, choose_backend

CRAFT = CONFIGS.parent / "data/treebanks/craft"
SECTIONS = ("backends", "threads", "peers", "peak", "growth", "scale", "queries")
ON_REQUEST = ("kinds", "grammars")


@click.command()
@click.option("--train", metavar="PATH", default=str(CRAFT / "train"))
@click.option("--dev", metavar="PATH", default=str(CRAFT / "dev"), help="Up to 40 words are used.")
@click.option("--device", default="cpu", help="cuda or mps adds that GPU's backends.")
@click.option("--only", type=click.Choice(SECTIONS + ON_REQUEST), multiple=True)
@click.option("--stanford-rate", type=float, help="Its sentences/s on one core of this machine.")
@click.option("--plot", type=Path, help="Where to draw the growth curves.")
@click.option("--models", type=Path, help="Where CONFIG.model files are kept from run to run.")
@click.option("--grammar", type=Path, help="For grammars: G.cfg, with G_sentences.txt beside it.")
def benchmark(
    train: str,
    dev: str,
    device: str,
    only: tuple[str, ...],
    stanford_rate: float | None,
    plot: Path | None,
    models: Path | None,
    grammar: Path | None,
) -> None:
    """Print sentences/s, F1, peak memory and ratios, as Markdown. Run nothing else meanwhile."""
    # Imported here because each measuring process imports this file, and should stay small.
    from benchmarks import grammars, growth, kinds, peak, peers, scale, speed

    sections: dict[str, Callable[[Setting], None]] = {
        "backends": speed.backends,
        "threads": speed.threads,
        "peers": peers.peers,
        "peak": peak.peak,
        "growth": partial(growth.growth, plot=plot),
        "scale": scale.scale,
        "queries": speed.queries,
        "kinds": kinds.kinds,
        "grammars": lambda _: grammars.grammars(grammar),
    }
    try:
        choose_backend(Hardware(device), 1)
        gold = [tree for tree in spanwise.read_trees(dev) if len(tree.leaves()) <= 40]
        with tempfile.TemporaryDirectory() as folder:
            setting = Setting(
                train, gold, Path(folder), models or Path(folder), device, stanford_rate
            )
            for name in only or SECTIONS:
                sections[name](setting)
    except spanwise.SpanwiseError as error:
        raise click.UsageError(str(error)) from None


if __name__ == "__main__":
    benchmark()
