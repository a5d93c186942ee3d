"""Turning Markdown into the bare HTML that holds its text, with a map back to the source.

The library says on which lines a block lies, but not where its words are. So they are looked up in
order: each line of a block in the source, and then each piece of text in the block.
"""

import html
import logging
import re
from collections.abc import Callable
from functools import cache, partial

from markdown_it import MarkdownIt, rules_inline
from markdown_it.rules_inline import StateInline
from markdown_it.token import Token

from spanwise.errors import SpanwiseError
from spanwise.text.mapped import MappedText

log = logging.getLogger(__name__)

_DEEPEST_NESTING = 100  # The library drops whatever lies deeper.
_LINE = re.compile(r"[^\r\n]*+(?:\r\n?|\n|$)")
_FRONT_MATTER = re.compile(
    r"\A(?:---[ \t]*\r?\n(?=(?:#.*\n)*+[\w\"'][^\n:]*:\s)(?s:.*?)\n(?:---|\.\.\.)"
    r"|\+\+\+\r?\n(?s:.*?)\n\+\+\+)[ \t]*\r?$",
    re.MULTILINE,
)
_SPECIAL = re.compile("[<&]")
# These are also a footnote's mark, a task's box, an alert's kind, and a heading's attributes.
_SPECIAL_OR_MARK = re.compile(r"[<&]|\[\^[\w-]{1,50}\]:?|^\[(?:[ xX]|![A-Z]+)\]|\{#[\w-]{1,99}\}$")
_LIKE_PROSE = re.compile(r"[A-Z][a-z]*+(?:[ ,]++[A-Za-z']++){8}")


def as_html(source: str, name: str) -> MappedText:
    """Return a page with a <p> for each block, and with the HTML that the source itself has."""
    if front := _FRONT_MATTER.match(source):
        source = re.sub(r"[^\r\n]", " ", front[0]) + source[front.end() :]
    source = source.replace("\0", "\ufffd")  # As the library does.
    lines = [line.span() for line in _LINE.finditer(source)]
    page = MappedText()
    position = 0  # All the source before this has been looked up.
    in_cell = has_warned = False
    for token in _library().parse(source):
        line = token.map[0] if token.map else 0
        if token.level >= _DEEPEST_NESTING - 1:
            cause = f"lists and quotations may be nested {_DEEPEST_NESTING // 2 - 1} deep at most"
            raise SpanwiseError(f"{name}:{line + 1}: {cause}")
        if token.type == "code_block" and _LIKE_PROSE.match(token.content) and not has_warned:
            has_warned = True
            message = "%s:%d: in Markdown an indented paragraph is code, so it is left out"
            log.warning(message, name, line + 1)
        if token.type in ("inline", "html_block") and token.content:
            spans = lines[line : line + token.content.count("\n") + 1]
            content, position = _located(token.content, source, spans, position, in_cell)
            page.add("<p>", position, position)
            if token.type == "inline":
                _add_inline(page, token, content)
            else:
                _add(page, content, 0, content.length, None)
        in_cell = token.type in ("th_open", "td_open")
    return page


def _located(
    content: str, source: str, lines: list[tuple[int, int]], position: int, in_cell: bool
) -> tuple[MappedText, int]:
    """Find a block's content on its lines. Also return the position at which it ends."""
    located = MappedText()
    for number, (text, (start, end)) in enumerate(zip(content.split("\n"), lines, strict=False)):
        if number:
            located.add("\n", start - 1)
        bare = text.lstrip(" \t")  # The library turns some tabs into spaces.
        located.add(text[: len(text) - len(bare)], start, start)
        if in_cell:  # A line has several cells, in which a | was written with a backslash.
            for piece in re.split(r"(?=\|)", bare):
                position = source.index(piece, max(position, start))
                located.add(piece, position)
                position += len(piece)
        else:  # The marks of quotations and lists come first on a line, and may look like text.
            position = source.rindex(bare, start, end)
            located.add(bare, position)
            position += len(bare)
    return located, position


def _add_inline(page: MappedText, inline: Token, content: MappedText) -> None:
    text, position = inline.content, 0
    in_address = False
    for token in inline.children or ():
        if token.type in ("softbreak", "hardbreak"):
            position = text.index("\n", position) + 1
            page.add("\n", *content.source_span(position - 1, position))
        elif "end" in token.meta:  # This is the end of a link, or all of an image or of some code.
            start, position = token.meta["start"], token.meta["end"]
            in_address = False
            if token.type == "code_inline":
                page.add("<code>", 0, 0)
                _add(page, content, start + len(token.markup), position - len(token.markup))
                page.add("</code>", 0, 0)
            elif token.markup == "autolink":
                _add(page, content, start + 1, position - 1)
        elif token.type == "link_open":
            position = text.index("<" if token.markup == "autolink" else "[", position) + 1
            in_address = token.markup == "autolink"
        elif in_address:
            continue  # The library has respelled it, so the link's end adds it as it was typed.
        elif written := token.markup or token.content:
            start = text.index(written, position)
            position = start + len(written)
            if token.type == "text_special" and token.content != written:  # As for \* and &copy;.
                page.add(html.escape(token.content), *content.source_span(start, position))
            elif token.type in ("text", "text_special"):
                _add(page, content, start, position, _SPECIAL_OR_MARK)
            elif token.type == "html_inline":
                _add(page, content, start, position, None)


def _add(
    page: MappedText,
    content: MappedText,
    start: int,
    end: int,
    special: re.Pattern[str] | None = _SPECIAL,
) -> None:
    """Copy part of a block's content. Of its `special` parts, escape < and &, and drop the rest."""
    for found in special.finditer(content.text, start, end) if special else ():
        page.add_part_of(content, start, found.start())
        page.add(
            html.escape(found[0]) if len(found[0]) == 1 else "", *content.source_span(*found.span())
        )
        start = found.end()
    page.add_part_of(content, start, end)


@cache
def _library() -> MarkdownIt:
    library = MarkdownIt("commonmark", {"maxNesting": _DEEPEST_NESTING})
    library.enable(["table", "strikethrough"]).disable("text_join")
    for name, rule in {
        "backticks": rules_inline.backtick,
        "link": rules_inline.link,
        "image": rules_inline.image,
        "autolink": rules_inline.autolink,
    }.items():
        library.inline.ruler.at(name, partial(_noting_position, rule))
    return library


def _noting_position(
    rule: Callable[[StateInline, bool], bool], state: StateInline, silent: bool
) -> bool:
    """Run one of the library's rules, and note on its last token what it has read."""
    start, count = state.pos, len(state.tokens)
    is_read = rule(state, silent)
    if is_read and len(state.tokens) > count:
        state.tokens[-1].meta.update(start=start, end=state.pos)
    return is_read
