"""report.html: the results of a run or a sweep, as one page that needs no script and no network."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from statistics import fmean, stdev

import numpy as np

from spanwise.evaluation.bootstrap import f1_of
from spanwise.parsing.config import Config
from spanwise.training.records import REPORT, RunFolder
from spanwise.training.reports.charts import Line, line_chart, swatch
from spanwise.training.reports.results import BRACKETS, SystemResults, reported_split
from spanwise.training.reports.rows import Row, rows_of
from spanwise.training.reports.table import Column, columns_of
from spanwise.treebanks.brackets import LocatedTree
from spanwise.trees.drawing.html_page import PAGE_CLOSING, page_opening

_STYLE = """
body { max-width: 76em; margin: 2em auto; padding: 0 1em } h1 { font-size: 1.6em }
h1, li, dl { overflow-wrap: anywhere }
h2 { margin: 1.6em 0 .2em } p { margin: .2em 0 .8em; color: #555; max-width: 56em }
.scrolls { overflow-x: auto; max-width: 100% }
table { font-size: 14px; font-variant-numeric: tabular-nums }
th { text-align: left; vertical-align: bottom; line-height: 1.25 } th, td { padding: .3em .6em }
.number { text-align: right } td { white-space: nowrap }
.long { white-space: normal; min-width: 18em }
.charts { display: flex; flex-wrap: wrap; gap: 1em 2em; align-items: start }
.chart { width: 560px; max-width: 100%; font-size: 13px }
.legend { display: flex; flex-wrap: wrap; gap: 0 1.5em; list-style: none; padding: 0 }
summary { cursor: pointer } dt { margin-top: .6em } dd { margin-left: 1.5em }
dd small { display: inline-block; width: 5.5em } .chart text { fill: #444 }
"""
_CURVES = {"dev_f1": "Dev F1", "dev_perplexity": "Dev perplexity", "loss": "Training loss a word"}
_LENGTH_STEP = 10
_LENGTH_BANDS = 6  # The last has all the longer sentences.
_DASH = "\u2013\u2060"  # The second character keeps a range on one line.
_LONG_CELL = 28  # Characters. A longer cell may wrap.
_STOP_REASONS = {
    "epochs": "its epochs were done",
    "patience": "its dev score no longer improved",
    "time": "its time budget was spent",
}

Numbered = list[tuple[int, SystemResults]]  # A system's number gives it its colour.


def write_run_report(
    folder: RunFolder, config: Config, gold: Mapping[str, Sequence[LocatedTree]]
) -> None:
    """Write the page of a finished run. `gold` has the trees of each set that it was scored on."""
    name = folder.path.resolve().name
    system = SystemResults(name, {}, config, [folder.path], gold.get(reported_split(config), []))
    folder.files[REPORT].write(report_page(f"Results in {name}", [system], rows_of([system])))


def report_page(title: str, systems: Sequence[SystemResults], rows: Sequence[Row]) -> bytes:
    """Write the table, the learning curves, F1 by length and the kinds of error."""
    numbered = list(enumerate(systems))
    parsers = [(n, own) for n, own in numbered if own.gold and own.unit == BRACKETS]
    parts = [
        f"{page_opening(title, _STYLE)}<h1>{escape(title)}</h1>",
        f"<p>{escape(_introduction(systems))}</p>",
        _table(columns_of(rows)),
        *_learning_curves(numbered),
        *(_by_length(parsers) + _kinds_of_error(parsers) if parsers else []),
        PAGE_CLOSING,
    ]
    return "\n".join(parts).encode(errors="replace")


def _introduction(systems: Sequence[SystemResults]) -> str:
    sets = dict.fromkeys(f"{len(own.gold):,} {own.split} sentences" for own in systems if own.gold)
    text = f"Scored on {' or '.join(sets)}." if sets else "There are no gold trees to score on."
    if any(len(own.folders) > 1 for own in systems):
        text += " A score is the mean over a system's seeds, ± their standard deviation."
    elif len(systems) == 1 and (training := systems[0].metrics[0].get("training")):
        text += (
            f" Training did {training['epochs_done']} of {training['epochs_planned']} epochs, and "
            f"stopped because {_STOP_REASONS[training['stopped']]}. "
            f"The model has the weights of epoch {training['kept_epoch']}."
        )
    return text


def _learning_curves(systems: Numbered) -> list[str]:
    charts = []
    shown: dict[int, Line] = {}
    for key, title in _CURVES.items():
        lines = []
        for number, system in systems:
            by_epoch = defaultdict(list)
            for line in (line for history in system.histories for line in history):
                if math.isfinite(line.get(key, math.nan)):
                    by_epoch[line["epoch"]].append(line[key])
            if by_epoch:
                lines.append(Line(system.name, number, by_epoch))
            elif key == "dev_f1" and system.unit == BRACKETS and (f1 := system.values("dev", "f1")):
                lines.append(Line(system.name, number, {0: f1}, is_level=True))
        if not all(line.is_level for line in lines):
            charts.append(line_chart(lines, "Epoch", title))
            shown |= {line.number: line for line in lines}
    heading = "<h2>Learning curves</h2>"
    if not charts:
        return [heading, "<p>Nothing here was trained in epochs.</p>"]
    note = "Each epoch is scored before any weight of a grammar is tuned."
    if any(len(system.folders) > 1 for _, system in systems):
        note += " A line is the mean over the seeds, in a band from the lowest to the highest."
    if any(line.is_level for line in shown.values()):
        note += " A system with no epochs is a level line."
    if len({system.config.model.kind for number, system in systems if any(system.histories)}) > 1:
        note += " Each kind of model has its own loss."
    legend = _legend([shown[number] for number in sorted(shown)])
    return [heading, f"<p>{note}</p>", legend, f'<div class="charts">{"".join(charts)}</div>']


def _by_length(systems: Numbered) -> list[str]:
    names = [f"{n * _LENGTH_STEP + 1}{_DASH}{(n + 1) * _LENGTH_STEP}" for n in range(_LENGTH_BANDS)]
    names[-1] = f"{(_LENGTH_BANDS - 1) * _LENGTH_STEP + 1}+"
    lines, sizes = [], []
    for number, system in systems:
        bands = np.clip((system.lengths - 1) // _LENGTH_STEP, 0, _LENGTH_BANDS - 1)  # [sentence]
        f1 = {
            band: f1_of(system.counts[:, bands == band].sum(axis=1)).tolist()
            for band in np.unique(bands).tolist()
        }
        lines.append(Line(system.name, number, f1))
        sizes.append(np.bincount(bands, minlength=_LENGTH_BANDS).tolist())
    columns = [
        Column("Words", ["Number of sentences", *(line.name for line in lines)], is_number=False)
    ]
    for band in sorted({band for line in lines for band in line.values}):
        counts = " or ".join(dict.fromkeys(str(own[band]) for own in sizes))
        cells = [_mean_and_spread(line.values.get(band, [])) for line in lines]
        columns.append(Column(names[band], [counts, *cells], is_number=True))
    chart = line_chart(lines, "Words in the sentence", "F1", names)
    return [
        "<h2>F1 by length</h2>",
        _legend(lines),
        f'<div class="charts">{chart}{_table(columns)}</div>',
    ]


def _kinds_of_error(systems: Numbered) -> list[str]:
    titles = {kind: own["name"] for _, s in systems for kind, own in s.errors[0].items()}
    columns = [Column("System", [system.name for _, system in systems], is_number=False)]
    for kind, title in [*titles.items(), (None, "All")]:
        cells = [
            _mean_and_spread([_wrong_brackets(run, kind) for run in system.errors], digits=0)
            for _, system in systems
        ]
        columns.append(Column(title, cells, is_number=True))
    parts = [
        "<h2>Kinds of error</h2>",
        "<p>Each count is of the missing and extra brackets that errors of that kind cause.</p>",
        _table(columns),
        "<h2>An example of each kind</h2>",
    ]
    for _, system in systems:
        entries = [
            f"<dt>{kind['name']} <small>{escape(Path(example['place']).name)}</small></dt>"
            f"<dd><small>Gold</small><code>{escape(example['gold'])}</code></dd>"
            f"<dd><small>Predicted</small><code>{escape(example['predicted'])}</code></dd>"
            for kind in system.errors[0].values()
            if (example := kind["example"])
        ]
        opening = "<details open>" if len(systems) == 1 else "<details>"
        listed = f"<dl>{''.join(entries)}</dl>" if entries else "<p>There is no error to show.</p>"
        parts.append(f"{opening}<summary>{escape(system.name)}</summary>{listed}</details>")
    return parts


def _wrong_brackets(errors: Mapping[str, Mapping[str, int]], kind: str | None) -> int:
    return sum(own["brackets"] for name, own in errors.items() if kind in (name, None))


def _mean_and_spread(values: Sequence[float], digits: int = 1) -> str:
    figures = [fmean(values), stdev(values)] if len(values) > 1 else values
    return " ± ".join(f"{figure:.{digits}f}" for figure in figures)


def _legend(lines: Sequence[Line]) -> str:
    entries = "".join(f"<li>{swatch(line.number)} {escape(line.name)}</li>" for line in lines)
    return f'<ul class="legend">{entries}</ul>' if len(lines) > 1 else ""


def _table(columns: Sequence[Column]) -> str:
    def cell(tag: str, column: Column, text: str) -> str:
        kind = "number" if column.is_number else "long" if len(text) > _LONG_CELL else "short"
        return f'<{tag} class="{kind}">{escape(text)}</{tag}>'

    rows = [[cell("th", own, own.title.replace(", s", ",\u00a0s")) for own in columns]]
    rows += [
        [cell("td", own, own.cells[n]) for own in columns] for n in range(len(columns[0].cells))
    ]
    body = "".join(f"<tr>{''.join(row)}</tr>" for row in rows)
    return f'<div class="scrolls"><table>{body}</table></div>'
