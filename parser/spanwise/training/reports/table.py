"""Writing the rows of results as Markdown, LaTeX, CSV or JSON."""

import csv
import io
import json
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from tabulate import tabulate

from spanwise.training.reports.rows import Row

_SCORE_TITLES = {
    "precision": "precision",
    "recall": "recall",
    "f1": "F1",
    "short_f1": "F1, up to 40 words",
    "sentence_f1": "F1 by sentence",
}
# An underscore inside a word, and a bracket that opens no link, are already text.
_MARKDOWN_SIGN = re.compile(r"[\\`*|<>&~$]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[])")
_LATEX_SIGNS = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    # At the start of a row, these two would be read as arguments of the last row's end.
    "[": "{[}",
    "*": "{*}",
}
_LATEX_NUMBER_SIGNS = {"±": r"$\pm$", "-": "$-$", "+": "$+$", "<": "$<$"}


class Column(NamedTuple):
    """One column of the table as people read it."""

    title: str
    cells: list[str]
    is_number: bool  # Any other column may hold the user's own text.


def columns_of(rows: Sequence[Row]) -> list[Column]:
    """Choose and round what a reader needs of the rows."""

    def text(title: str, key: str) -> Column:
        cells = ["" if row[key] is None else " ".join(str(row[key]).split()) for row in rows]
        return Column(title, cells, is_number=False)

    def number(title: str, key: str, write: Callable[[float], str] = "{:.2f}".format) -> Column:
        values = ((row[key], row.get(f"{key}_sd")) for row in rows)
        cells = [" ± ".join(write(own) for own in pair if own is not None) for pair in values]
        return Column(title, cells, is_number=True)

    keys = list(rows[0])
    grid_keys = keys[keys.index("system") + 1 : keys.index("seeds")]
    columns = [text(key, key) for key in grid_keys]
    if not grid_keys or len({row["system"] for row in rows}) > 1:
        columns.insert(0, text("System", "system"))
    if any(row["seeds"] > 1 for row in rows):
        columns.append(number("Seeds", "seeds", str))
    split, prefix = ("test", "test ") if "test_f1" in keys else ("dev", "")
    if split == "test" and any(row["dev_f1"] is not None for row in rows):
        columns.append(number("Dev F1", "dev_f1"))
    for name, title in _SCORE_TITLES.items():
        if f"{split}_{name}" in keys:
            title = prefix + title
            columns.append(number(title[0].upper() + title[1:], f"{split}_{name}"))
    columns.append(number("Training, s", "training_seconds", "{:.0f}".format))
    columns.append(number("Sentences/s", "sentences_per_second", "{:.0f}".format))
    if "difference" in keys:
        columns.append(number("Difference", "difference", "{:+.2f}".format))
        columns.append(number("p", "p_value", lambda p: "<0.001" if p < 0.001 else f"{p:.3f}"))
    if any(row["note"] for row in rows):
        columns.append(text("Note", "note"))
    return columns


def format_table(rows: Sequence[Row], form: str) -> str:
    """Write the rows in a form that --format names. CSV and JSON have every key, unrounded."""
    if form == "json":
        return json.dumps(rows, ensure_ascii=False)
    if form == "csv":
        return _csv(rows)
    return _latex(columns_of(rows)) if form == "latex" else _markdown(columns_of(rows))


def as_markdown_text(text: str) -> str:
    """Escape whatever Markdown would take for markup, within one line."""
    return _MARKDOWN_SIGN.sub(r"\\\g<0>", " ".join(text.split()))


def _markdown(columns: list[Column]) -> str:
    cells = [own.cells if own.is_number else [*map(as_markdown_text, own.cells)] for own in columns]
    titles = [as_markdown_text(own.title) for own in columns]
    sides = ["right" if own.is_number else "left" for own in columns]
    lines = list(zip(*cells, strict=True))
    return tabulate(lines, titles, "github", disable_numparse=True, colalign=sides)


def _latex(columns: list[Column]) -> str:
    """Write a tabular for booktabs. Tabulate's own leaves several signs unescaped."""

    def escaped(text: str, is_number: bool = False) -> str:
        signs = _LATEX_NUMBER_SIGNS if is_number else _LATEX_SIGNS
        # TeX would join two hyphens, or two quotes, into one sign.
        return re.sub(r"([-'])(?=\1)", r"\1{}", text.translate(str.maketrans(signs)))

    cells = [
        [escaped(own.title), *(escaped(c, own.is_number) for c in own.cells)] for own in columns
    ]
    heading, *body = (" & ".join(line) + r" \\" for line in zip(*cells, strict=True))
    sides = "".join("r" if own.is_number else "l" for own in columns)
    opening = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule", heading, r"\midrule"]
    return "\n".join([*opening, *body, r"\bottomrule", r"\end{tabular}"])


def _csv(rows: Sequence[Row]) -> str:
    def cell(value: Any) -> Any:
        return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([list(rows[0]), *(map(cell, row.values()) for row in rows)])
    return text.getvalue().removesuffix("\n")
