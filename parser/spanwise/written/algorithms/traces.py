"""What a textbook would draw of each algorithm's work."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from spanwise.written.algorithms.dotted import DottedRules
from spanwise.written.forests.packed import Chart, ForestNode
from spanwise.written.rules.cfg import Cfg
from spanwise.written.rules.writing import spell


def triangle(
    grammar: Cfg, words: Sequence[int], cell: Callable[[int, int], Mapping[int, float]]
) -> str:
    """The CKY table: a row for each start, and a column for each end."""

    def entries(start: int, end: int) -> str:
        found = sorted(entry for entry in cell(start, end).items() if not grammar.is_word[entry[0]])
        lines = [
            spell(grammar.names[symbol]) + f" {math.exp(score):.3g}" * grammar.weighted
            for symbol, score in found
        ]
        return "\n".join(lines) or "-"

    ends = range(1, len(words) + 1)
    rows = [
        [start, *(entries(start, end) if start < end else "" for end in ends)]
        for start in range(len(words))
    ]
    headers = ["", *(f"{grammar.names[words[end - 1]].text}\n{end}" for end in ends)]
    return _table(rows, headers, "grid")


def item_table(
    rules: DottedRules,
    chart: Chart,
    items: Sequence[ForestNode],
    operations: tuple[str, str, str],
    chances: Sequence[float] | None = None,
) -> str:
    """Numbered items. `operations` name a rule's beginning, a word's step and a phrase's."""
    numbers, rows = {item: number for number, item in enumerate(items, 1)}, []

    def origin(children: tuple[ForestNode, ...]) -> str:
        if not children:
            return operations[0]
        before, child = children
        if rules.grammar.is_word[child[0]]:
            return f"{operations[1]} {numbers[before]}"
        return f"{operations[2]} {numbers[before]} + {numbers[chart[child][0][1][0]]}"

    for item, number in numbers.items():
        made_by = "; ".join(origin(children) for _, children in chart[item])
        rows.append([number, rules.spell(item[0]), f"{item[1]}-{item[2]}", made_by])
        if chances:
            rows[-1].append(f"{chances[number - 1]:.3g}")
    return _table(rows, ["", "item", "span", "made by", *["probability"] * bool(chances)])


def step_table(rows: Sequence[tuple[str, str, str]], accepted: int) -> str:
    """Steps up to the last one that gave a parse, `accepted`; with none, all of them."""
    shown = [[number, *row] for number, row in enumerate(rows[: accepted or None], 1)]
    table = _table(shown, ["step", "action", "stack", "input"])
    rest = len(rows) - len(shown)
    return table + f"\n{rest} more step(s) of backtracking found no other parse." * bool(rest)


def _table(rows: Sequence[Sequence[Any]], headers: list[str], style: str = "simple") -> str:
    from tabulate import tabulate

    return tabulate(rows, headers, style, disable_numparse=True) if rows else ""
