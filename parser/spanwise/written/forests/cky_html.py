"""The CKY table for a notebook. It needs no script, since notebooks often remove those."""

import uuid
from html import escape

from spanwise.text.sentences import OK
from spanwise.written.forests.cky_table import CkyTable, Entry

# The colours are translucent, so that they suit a dark notebook too.
_STYLE = """
.spanwise-cky { border-collapse: collapse }
.spanwise-cky caption { caption-side: top; text-align: left; color: inherit }
.spanwise-cky th { text-align: center; padding: .3em .6em }
.spanwise-cky tbody tr, .spanwise-cky tbody tr:hover { background: none !important }
.spanwise-cky td.cell { border: 1px solid #8888; padding: 2px; vertical-align: top }
.spanwise-cky td div { padding: .15em .5em; text-align: left; white-space: nowrap; cursor: pointer }
.spanwise-cky td div:focus { background: #2563eb44; outline: none }
.spanwise-cky small { display: block; opacity: .75 }
"""
_LIT = "background: #f59e0b66"


def as_html(table: CkyTable, status: str) -> str:
    """Draw the table. Choosing an entry lights up the children of its best backpointer."""
    prefix = f"t{uuid.uuid4().hex[:8]}-"  # The styles of all a notebook's outputs are shared.
    numbers: dict[tuple[str, int, int], int] = {}
    lighting = []

    def name_of(label: str, start: int, end: int) -> str:
        return f"{prefix}{numbers.setdefault((label, start, end), len(numbers))}"

    def entry_html(entry: Entry, start: int, end: int) -> str:
        name = name_of(entry.label, start, end)
        best_way = entry.backpointers[0]
        for child in best_way.children:
            lit = name_of("" if child.is_word else child.label, child.start, child.end)
            lighting.append(f"table:has(.{name}:focus) .{lit}")
        values = " / ".join(filter(None, [entry.best, entry.inside]))
        return (
            f'<div class="{name}" tabindex="0"><b>{escape(entry.label)}</b> {values}'
            f"<small>{escape(str(best_way))}</small></div>"
        )

    def cell_html(start: int, end: int) -> str:
        if end <= start:
            return "<td></td>"
        entries = "".join(entry_html(entry, start, end) for entry in table.cells[start, end])
        return f'<td class="cell">{entries}</td>'

    ends = range(1, len(table.words) + 1)
    headers = "".join(
        f'<th class="{name_of("", end - 1, end)}">{escape(word)}<small>{end}</small></th>'
        for end, word in zip(ends, table.words, strict=True)
    )
    rows = "".join(
        f"<tr><th>{start}</th>{''.join(cell_html(start, end) for end in ends)}</tr>"
        for start in range(len(table.words))
    )
    problem = "" if status == OK else f"<b>{escape(status)}</b><br/>"
    # MathJax would read the text between two labels such as PRP$ as a formula.
    return (
        f"<style>{_STYLE}{', '.join(lighting) or 'none'} {{ {_LIT} }}</style>"
        '<table class="spanwise-cky tex2jax_ignore mathjax_ignore">'
        f"<caption>{problem}{table.legend}</caption>"
        f"<thead><tr><th></th>{headers}</tr></thead><tbody>{rows}</tbody></table>"
    )
