"""Accuracy against speed, for every kind of model."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import spanwise
from benchmarks.measure import median_seconds, show, warmed
from benchmarks.setting import ONE_CORE, Setting

_ROUNDS = 3
_CONFIGS = [
    *("pcfg", "lexicalized", "recursive", "recursive-greedy", "recursive-greedy-plain"),
    *("span", "hybrid"),
]


def kinds(setting: Setting) -> None:
    """A model that is not in the folder is trained first. The models take turns, against drift."""
    models = {name: setting.model(name) for name in _CONFIGS} | {"english": Path("english")}
    sentences = setting.sentences
    rows = list[list[Any]]()
    parsers = [warmed(model, sentences, ONE_CORE) for model in models.values()]
    rounds = [
        [_timed(parser, sentences, setting.gold) for parser in parsers] for _ in range(_ROUNDS)
    ]
    for name, (seconds, f1, attachment) in zip(models, np.median(rounds, axis=0), strict=True):
        rate = len(sentences) / seconds
        stanford = setting.stanford_rate
        rows.append(
            [name, f"{f1:.2f}", rate, rate / stanford if stanford else "", f"{attachment:.1f}"]
        )
    headers = ["Model", "F1", "Sentences/s", "Times Stanford", "PP attachment"]
    show(f"Kinds, {len(sentences)} sentences, one thread", headers, rows)


def _timed(
    parser: spanwise.Parser, sentences: list[list[str]], gold: list[spanwise.Tree]
) -> tuple[float, float, float]:
    seconds, results = median_seconds(partial(parser.parse, sentences), 0)
    trees = [result.tree for result in results]
    return seconds, spanwise.evaluate(gold, trees)["f1"], _attachment(gold, trees)


def _attachment(gold: Sequence[spanwise.Tree], predicted: Sequence[spanwise.Tree]) -> float:
    """The percentage of gold PPs whose head word depends on the right word."""
    right = []
    for expected, found in zip(gold, predicted, strict=True):
        wanted, given = expected.dependencies(), found.dependencies()
        heads = {
            word
            for label, start, end in expected.spans()
            for word in range(start, end if label == "PP" else start)
            if wanted[word] not in range(start, end)
        }
        right += [wanted[word] == given[word] for word in heads]
    return 100 * sum(right) / max(len(right), 1)
