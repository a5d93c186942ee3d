"""The recommended PCFG on every backend, and what each query costs."""

from functools import partial
from typing import Any

import numpy as np

from benchmarks.measure import f1, isolated, median_seconds, run_spanwise, show, warmed
from benchmarks.setting import ONE_CORE, Setting, name_of

_ROUNDS = 5
_QUERIES: list[dict[str, Any]] = [
    {"probabilities": True},
    {"marginals": True},
    {"decode": "brackets"},
    {"k_best": 50},
    {"samples": 50},
]


def backends(setting: Setting) -> None:
    never_pruning = [ONE_CORE | {"backend": "torch"}, *setting.accelerated()]
    rows = []
    for exact in (False, True):
        choices = [ONE_CORE, *never_pruning] if exact else [ONE_CORE]
        runs = [
            isolated(
                run_spanwise, setting.model("pcfg"), setting.sentences, hardware, {"exact": exact}
            )
            for hardware in choices
        ]
        for hardware, run in zip(choices, runs, strict=True):
            rows.append(
                [
                    "exact" if exact else "default",
                    name_of(hardware),
                    run.rate,
                    f1(setting.gold, run),
                    run.peak_mb,
                    run.rate / runs[0].rate,
                    run.rate / setting.stanford_rate if setting.stanford_rate else "",
                    sum(a != b for a, b in zip(run.trees, runs[0].trees, strict=True)),
                ]
            )
    headers = [
        "Search",
        "Backend",
        "Sentences/s",
        "F1",
        "Peak MB",
        "Times first row",
        "Times Stanford",
        "Trees that differ",
    ]
    show(f"configs/pcfg.toml, {len(setting.gold)} sentences", headers, rows)


def threads(setting: Setting) -> None:
    """A shared machine drifts, so the thread counts take turns and each round gives a ratio."""
    model = setting.model("pcfg")
    sentences = setting.sentences
    rows = []
    for exact in (False, True):
        parsers = [
            warmed(model, sentences, ONE_CORE | {"threads": count}, exact=exact)
            for count in setting.thread_counts
        ]
        seconds = np.array(  # [round, thread count]
            [
                [median_seconds(partial(p.parse, sentences, exact=exact), 0)[0] for p in parsers]
                for _ in range(_ROUNDS)
            ]
        )
        for count, column in zip(setting.thread_counts[1:], seconds.T[1:], strict=True):
            ratios = seconds[:, 0] / column
            spread = f"{ratios.min():.2f} to {ratios.max():.2f}"
            rate = len(sentences) / np.median(column)
            rows.append(["exact" if exact else "default", count, rate, np.median(ratios), spread])
    show("Threads", ["Search", "Threads", "Sentences/s", "Times one thread", "Range"], rows)


def queries(setting: Setting) -> None:
    rows = []
    for query in _QUERIES:
        run = isolated(run_spanwise, setting.model("pcfg"), setting.sentences, ONE_CORE, query)
        name = ", ".join(f"`{key}={value!r}`" for key, value in query.items())
        rows.append([name, run.rate, f1(setting.gold, run), run.peak_mb])
    show("Queries, one thread", ["Query", "Sentences/s", "F1", "Peak MB"], rows)
