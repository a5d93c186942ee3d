"""How the rate changes with sentence length, batch size, grammar size and threads."""

from pathlib import Path

import spanwise
from benchmarks.measure import median_seconds, show, warmed
from benchmarks.setting import ONE_CORE, Setting, load_pcfg

Curves = dict[str, list[tuple[int, float, float]]]  # axis -> (value, default rate, exact rate)

_SENTENCES = 1024
_COLOURS = {"default": "#0b6fa4", "exact": "#c8581c"}


def growth(setting: Setting, plot: Path | None) -> None:
    model = setting.model("pcfg")
    some = setting.sentences[:_SENTENCES]
    # Only the training set has enough long sentences; they are timed here, and never scored.
    pool = [tree.leaves() for tree in spanwise.read_trees(setting.train)]
    curves: Curves = {"Words": [], "Sentences a call": [], "Phrase pairs": [], "Threads": []}
    for length in (5, 10, 20, 40, 80):
        near = sorted(pool, key=lambda tokens: abs(len(tokens) - length))[: 2560 // length]
        curves["Words"].append((length, *_rates(model, [near])))
    for size in (1, 16, 64, 256, _SENTENCES):
        chosen = some[: max(size, 256)]
        calls = [chosen[first : first + size] for first in range(0, len(chosen), size)]
        curves["Sentences a call"].append((size, *_rates(model, calls)))
    for config in ("pcfg-bare", "pcfg-plain", "pcfg-parents", "pcfg"):
        pcfg = load_pcfg(setting.model(config))
        pairs = pcfg.search.grammar.layout.wide_pairs
        curves["Phrase pairs"].append((pairs, *_rates(setting.model(config), [some])))
    curves["Phrase pairs"].sort()
    for threads in setting.thread_counts:
        curves["Threads"].append((threads, *_rates(model, [setting.sentences], threads)))
    rows = [[axis, *point] for axis, points in curves.items() for point in points]
    show("Growth, in sentences/s", ["Varying", "Value", "Default", "Exact"], rows)
    if plot:
        _draw(curves, plot)


def _rates(model: Path, calls: list[list[list[str]]], threads: int = 1) -> tuple[float, float]:
    def rate(exact: bool) -> float:
        parser = warmed(model, calls[0], ONE_CORE | {"threads": threads}, exact=exact)
        seconds, _ = median_seconds(lambda: [parser.parse(c, exact=exact) for c in calls], 3.0)
        return sum(map(len, calls)) / seconds

    return rate(False), rate(True)


def _draw(curves: Curves, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.2), layout="constrained")
    panels = figure.subplots(1, len(curves), sharey=True)
    for panel, (axis, points) in zip(panels, curves.items(), strict=True):
        values, *rates = zip(*points, strict=True)
        for (name, colour), series in zip(_COLOURS.items(), rates, strict=True):
            panel.loglog(values, series, "o-", color=colour, label=name)
        ticks = [300, 1000, 3000] if axis == "Phrase pairs" else values
        panel.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
        panel.set_xticks([], minor=True)
        panel.set_xlabel(axis)
        panel.yaxis.set_major_formatter("{x:,.0f}")
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("Sentences/s")
    panels[0].legend(frameon=False)
    figure.savefig(path, dpi=110)
