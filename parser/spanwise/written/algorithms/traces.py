"""The tables that a textbook would draw to show each algorithm's work."""

from collections.abc import Sequence
from typing import Any

from spanwise.written.algorithms.dotted import DottedRules
from spanwise.written.forests.cky_table import CkyTable
from spanwise.written.forests.packed import Chart, ForestNode


def triangle(table: CkyTable) -> str:
    """Draw the CKY table, with a row for each start and a column for each end."""

    def entries(start: int, end: int) -> str:
        lines = []
        for label, best, inside, backpointers in table.cells[start, end]:
            lines.append(f"{label} {' / '.join(filter(None, [best, inside]))}".rstrip())
            lines += [f"< {backpointer}" for backpointer in backpointers[:1]]
        return "\n".join(lines) or "-"

    ends = range(1, len(table.words) + 1)
    rows = [
        [start, *(entries(start, end) if start < end else "" for end in ends)]
        for start in range(len(table.words))
    ]
    headers = ["", *(f"{word}\n{end}" for end, word in enumerate(table.words, 1))]
    return f"{_table(rows, headers, 'grid')}\n{table.legend}" if rows else ""


def item_table(
    rules: DottedRules,
    chart: Chart,
    items: Sequence[ForestNode],
    operations: tuple[str, str, str],
    probabilities: Sequence[float] | None = None,
) -> str:
    """Draw a numbered list of a chart's dotted rules, with the steps that made each.

    Args:
        rules: The grammar's dotted rules.
        chart: The finished chart.
        items: The dotted rules to show, in the order in which they were made.
        operations: The algorithm's names for starting a rule, passing a word and passing a phrase.
        probabilities: One for each item, to show in a column of their own.
    """
    starts_rule, passes_word, passes_phrase = operations
    numbers = {item: number for number, item in enumerate(items, 1)}

    def origin(children: tuple[ForestNode, ...]) -> str:
        if not children:
            return starts_rule
        before, child = children
        if rules.grammar.is_word[child[0]]:
            return f"{passes_word} {numbers[before]}"
        _, (completed,) = chart[child][0]  # The first dotted rule that completed this phrase.
        return f"{passes_phrase} {numbers[before]} + {numbers[completed]}"

    headers = ["", "item", "span", "made by"]
    rows = []
    for item, number in numbers.items():
        made_by = "; ".join(origin(children) for _, children in chart[item])
        rows.append([number, rules.spell(item[0]), f"{item[1]}-{item[2]}", made_by])
    if probabilities:
        headers.append("probability")
        for row, probability in zip(rows, probabilities, strict=True):
            row.append(f"{probability:.3g}")
    return _table(rows, headers)


def step_table(rows: Sequence[tuple[str, str, str]], accepted: int) -> str:
    """Draw the steps up to `accepted`, the last that gave a parse. If that is 0, draw them all."""
    shown = rows[:accepted] if accepted else rows
    numbered = [[number, *row] for number, row in enumerate(shown, 1)]
    table = _table(numbered, ["step", "action", "stack", "input"])
    if len(shown) < len(rows):
        table += f"\n{len(rows) - len(shown)} more step(s) of backtracking found no other parse."
    return table


def _table(rows: Sequence[Sequence[Any]], headers: list[str], style: str = "simple") -> str:
    from tabulate import tabulate

    return tabulate(rows, headers, style, disable_numparse=True) if rows else ""
