"""Chart parsers on a large written grammar, against NLTK's."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import nltk

import spanwise
from benchmarks.measure import show
from spanwise.support.files.reading import read_lines

_TRIAL_SENTENCES = 4
_NLTK = [
    *("LeftCornerChartParser", "BottomUpLeftCornerChartParser", "BottomUpChartParser"),
    *("TopDownChartParser", "EarleyChartParser", "IncrementalLeftCornerChartParser"),
    "IncrementalBottomUpLeftCornerChartParser",
]
_CLOSE = 3  # A parser within this factor of the fastest in the trial gets all the sentences.


def grammars(path: Path | None) -> None:
    """Sentences are lines of "COUNT : words". NLTK only fills its chart, and counts no trees."""
    if path is None:
        raise spanwise.SpanwiseError("the section 'grammars' needs --grammar")
    lines = read_lines(path.with_name(f"{path.stem}_sentences.txt"))
    cases = [line.split(" : ") for line in lines if line[:1].isdigit()]
    counts, sentences = [int(count) for count, _ in cases], [text.split() for _, text in cases]
    rows: list[list[Any]] = []
    for algorithm in ("earley", "cky", "chart-top-down", "chart-bottom-up"):
        loading, ours = _timed(spanwise.Grammar.read, path)
        seconds, found = _timed(list, (f.count for f in ours.parse_all(sentences, algorithm)))
        right = sum(a == b for a, b in zip(found, counts, strict=True))
        rows.append([f"spanwise `{algorithm}`", loading, seconds, f"{right} of {len(counts)}"])
    loading, theirs = _timed(nltk.CFG.fromstring, "\n".join(read_lines(path)))
    words = {symbol for rule in theirs.productions() for symbol in rule.rhs()}
    covered = [sentence for sentence in sentences if words.issuperset(sentence)]

    def fill(name: str, some: list[list[str]]) -> float:
        parser = getattr(nltk.parse, name, None) or getattr(nltk.parse.earleychart, name)
        return _timed(lambda own: [own.chart_parse(s).num_edges() for s in some], parser(theirs))[0]

    trials = {name: fill(name, covered[:_TRIAL_SENTENCES]) for name in _NLTK}
    close = [name for name in _NLTK if trials[name] < _CLOSE * min(trials.values())]
    rows += [[f"NLTK `{name}`", loading, fill(name, covered), ""] for name in close]
    fastest = min(row[2] for row in rows[-len(close) :])
    headers = ["Parser", "Loading, s", "Parsing, s", "Counts right", "Times NLTK's fastest"]
    show(path.name, headers, [[*row, fastest / row[2]] for row in rows])


def _timed(work: Callable[[Any], Any], argument: Any) -> tuple[float, Any]:
    began = time.perf_counter()
    value = work(argument)
    return time.perf_counter() - began, value
