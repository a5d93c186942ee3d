"""Joining the text of a web page into blocks."""

import re
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from spanwise.text.mapped import Change, MappedText
from spanwise.text.markup.html_layout import (
    HIDDEN,
    SELDOM_PROSE,
    Gap,
    Layout,
    Run,
    Setting,
    read_page,
)
from spanwise.text.markup.left_out import LeftOut
from spanwise.text.tokenizer import DIRECTION_MARKS

_NEVER_DRAWN = re.compile(rf"[\0\xad\u2060{DIRECTION_MARKS}]")
_TAG = re.compile(r"</?\w++(?:\s++[\w-]++=[^<>\s]*+)*+>")
_ENDING_OF_A_WORD = re.compile("st|nd|rd|th|e|er|re|me|lle|nos?|o")  # As in 1st and Mme.


class Block(NamedTuple):
    """A paragraph, a heading, a cell or the like. The lists hold positions in its text."""

    mapped: MappedText
    code: list[tuple[int, int]]
    raised: list[tuple[int, int]]  # Such as a footnote's mark, or an exponent.
    line_breaks: list[int]


def blocks_of(page: str, left_out: LeftOut, within: MappedText | None = None) -> list[Block]:
    """List a page's blocks. If it was made from another source, `within` leads to that."""

    def in_source(offset: int) -> int:
        return within.source_span(offset, offset + 1)[0] if within else offset

    runs, swallowed = read_page(page)
    for offset, text, cause in swallowed:
        left_out.add(_TAG.sub(" ", text), in_source(offset), cause)
    for setting, group in groupby(runs, lambda pair: pair[1].setting):
        if setting.left_out_by:
            own = [run for run, _ in group]
            text = " ".join(page[run.start : run.end] for run in own)
            _count(left_out, text, in_source(own[0].start), setting)
    blocks = [block for group in _by_element(runs) for block in _joined(page, group, within)]
    return [block for block in blocks if block.mapped.text.strip()]


def _by_element(runs: list[tuple[Run, Layout]]) -> Iterator[list[tuple[Run, Layout]]]:
    """Group the runs that are shown by their paragraph, heading or cell."""
    group: list[tuple[Run, Layout]] = []
    follows_shown = False
    for run, layout in runs:
        # A browser ignores a <td> outside a table, but a piece of a page may well have one.
        follows_tag = follows_shown and run.follows_block_tag
        follows_shown = not layout.setting.left_out_by
        if follows_shown:
            if group and (layout.block != group[-1][1].block or follows_tag):
                yield group
                group = []
            group.append((run, layout))
    yield group


def _count(left_out: LeftOut, text: str, offset: int, setting: Setting) -> None:
    name = setting.left_out_by
    # A second opening tag shows that the end tag which was found belongs to that one.
    if setting.is_unclosed or (name != HIDDEN and f"<{name}" in text.lower()):
        left_out.add(text, offset, f"after a <{name}> that is never closed")
    elif name == HIDDEN:
        left_out.add(text, offset, "that the page hides")
    elif name in SELDOM_PROSE:
        left_out.add_if_prose(text, offset, f"in <{name}>")


def _joined(
    page: str, runs: list[tuple[Run, Layout]], within: MappedText | None
) -> Iterator[Block]:
    """Join the runs of one element. Two line breaks in a row start a new block."""
    block = Block(MappedText(within), [], [], [])
    last, before = "", Setting()  # The last character so far, and its setting.
    line_breaks = 0
    for run, (_, setting, gap) in runs:
        changes = _changes_in(page, run)
        text = _drawn(page, run, changes)
        line_breaks += gap.line_breaks
        if line_breaks > 1 and text.strip():
            yield block
            block = Block(MappedText(within), [], [], [])
        mapped = block.mapped
        if setting.raised_or_lowered == "sup" and _continues_word(last, text):
            setting = setting._replace(raised_or_lowered="")
        if gap.line_breaks:
            block.line_breaks.append(mapped.length)
            mapped.add("\n", run.start, run.start)
        elif gap.is_blank or _are_two_words(last, text, before, setting, gap):
            mapped.add(" ", run.start, run.start)
        start = mapped.length
        mapped.add_replacing(page, run.start, run.end, changes)
        if setting.is_code:
            _mark(block.code, start, mapped.length)
        if setting.raised_or_lowered == "sup":
            _mark(block.raised, start, mapped.length)
        last, before = text[-1:] or last, setting
        line_breaks *= not text.strip()
    yield block


def _changes_in(page: str, run: Run) -> list[Change]:
    """List the changes that resolve a run's references, and remove what is never drawn."""
    changes = [(start, end, _NEVER_DRAWN.sub("", text)) for start, end, text in run.references]
    changes += [(*found.span(), "") for found in _NEVER_DRAWN.finditer(page, run.start, run.end)]
    return sorted(changes)


def _drawn(page: str, run: Run, changes: list[Change]) -> str:
    if not changes:
        return page[run.start : run.end]
    drawn = MappedText()
    drawn.add_replacing(page, run.start, run.end, changes)
    return drawn.text


def _continues_word(last: str, raised: str) -> bool:
    return (last.isdigit() or last.isupper()) and bool(_ENDING_OF_A_WORD.fullmatch(raised.strip()))


def _are_two_words(last: str, text: str, before: Setting, setting: Setting, gap: Gap) -> bool:
    """Say whether a text begins a new word, though only tags part it from the `last` character."""
    first = text[:1]
    starts_anew = gap.parts_elements and first.isupper() and text[1:2].islower()
    if last in (".", "!", "?"):
        return starts_anew
    if not (last.isalnum() and first.isalnum()):
        return False
    if setting.raised_or_lowered != before.raised_or_lowered:  # H<sub>2</sub>O is one word.
        is_raised = "sup" in (setting.raised_or_lowered, before.raised_or_lowered)
        return is_raised or (last.isdigit() and first.isdigit())
    return gap.parts_words or (starts_anew and not last.isupper())


def _mark(spans: list[tuple[int, int]], start: int, end: int) -> None:
    if spans and spans[-1][1] == start:
        start = spans.pop()[0]
    spans.append((start, end))
