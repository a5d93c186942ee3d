"""Turning Markdown into the bare HTML that holds its text, with a map back to the source.

The library says on which lines a block lies, but not where its words are. So they are looked up in
order: each line of a block in the source, and then each piece of text in the block.
"""

import html
import re
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from markdown_it import MarkdownIt, rules_inline
from markdown_it.rules_inline import StateInline
from markdown_it.token import Token

from spanwise.errors import SpanwiseError
from spanwise.text.mapped import MappedText
from spanwise.text.markup.left_out import LeftOut

_DEEPEST_NESTING = 100  # The library drops whatever lies deeper.
_LINE = re.compile(r"[^\r\n]*+(?:\r\n?|\n|$)")
_FRONT_MATTER = re.compile(
    r"\A(?:---[ \t]*\r?\n(?P<yaml>(?s:.*?))\n(?:---|\.\.\.)|\+\+\+\r?\n(?s:.*?)\n\+\+\+)[ \t]*\r?$",
    re.MULTILINE,
)
_YAML_KEY = re.compile(r"""(?:[\w-]+(?: [\w-]+)?|"[^"\n]*"|'[^'\n]*'):(?:\s|$)""")
_OPENING_TAG = re.compile(r"<([A-Za-z][\w-]*)[^=]*(?<!/)>")
_CLOSING_TAG = re.compile(r"</([A-Za-z][\w-]*)")
_NEEDS_NO_END = ("br", "hr", "img", "input", "li", "p", "wbr")
_TAG_AFTER = {"link_close": "</a>", "image": "<img>"}
_TAG_BEFORE = {"link_open": "<a>", "s_open": "<del>", "s_close": "</del>"}
_SPECIAL = re.compile("[<&]")
# These are also a footnote's mark, a task's box, an alert's kind, and a heading's attributes.
_SPECIAL_OR_MARK = re.compile(r"[<&]|\[\^[\w-]{1,50}\]:?|^\[(?:[ xX]|![A-Z]+)\]|\{#[\w-]{1,99}\}$")
_NO_ADDRESS = re.compile(r"(?:\w|%\w\w)+[.!?]?")  # As in "[Ann]: Hello."


def as_html(source: str, name: str, left_out: LeftOut) -> MappedText:
    """Return a page with a <p> for each block, and with the HTML that the source itself has."""
    if (front := _FRONT_MATTER.match(source)) and _is_yaml(front["yaml"]):
        left_out.add_if_prose(front[0], 0, "in the front matter")
        source = re.sub(r"[^\r\n]", " ", front[0]) + source[front.end() :]
    source = source.replace("\0", "\ufffd")  # As the library does.
    lines = [line.span() for line in _LINE.finditer(source)]
    page = MappedText()
    position = row_end = 0  # All the source before `position` has been looked up.
    in_cell = False
    found: dict[str, Any] = {}
    for token in _library().parse(source, found):
        line = token.map[0] if token.map else 0
        if token.level >= _DEEPEST_NESTING - 1:
            cause = f"lists and quotations may be nested {_DEEPEST_NESTING // 2 - 1} deep at most"
            raise SpanwiseError(f"{name}:{line + 1}: {cause}")
        if token.type in ("code_block", "fence"):
            _count_code(token, lines[line][0], left_out)
        elif token.type == "tr_open":
            position, row_end = lines[line]
        elif token.type == "tr_close":
            left_out.add(source[position:row_end], position, "in cells that have no heading")
        elif token.type in ("inline", "html_block") and token.content:
            spans = lines[line : line + token.content.count("\n") + 1]
            content, position = _located(token.content, source, spans, position, in_cell)
            start, _ = content.source_span(0, 1)
            page.add("<p>", start, start)
            if token.type == "inline":
                _add_inline(page, token, content)
            else:
                _add(page, content, 0, content.length, None)
        in_cell = token.type in ("th_open", "td_open")
    for link in [*found.get("references", {}).values(), *found.get("duplicate_refs", ())]:
        start, end = lines[link["map"][0]][0], lines[link["map"][1] - 1][1]
        if _NO_ADDRESS.fullmatch(link["href"]) or source.startswith("[^", start):
            left_out.add(source[start:end], start, "in what Markdown takes for a link's address")
    return page


def _is_yaml(text: str | None) -> bool:
    """Tell front matter from prose between two rules. `text` is None for TOML."""
    if text is None:
        return True
    outer = [line for line in text.splitlines() if line[:1].strip() and line[0] not in "#-]}"]
    is_remark = len(outer) == 1 and outer[0][0].isupper() and outer[0].rstrip()[-1] in ".!?"
    return bool(outer) and not is_remark and all(map(_YAML_KEY.match, outer))


def _count_code(token: Token, offset: int, left_out: LeftOut) -> None:
    assert token.map
    if token.type == "code_block":
        left_out.add(token.content, offset, "in an indented paragraph, which in Markdown is code")
    elif token.map[1] - token.map[0] < len(re.findall(".*\n|.+", token.content)) + 2:
        left_out.add(f"{token.info} {token.content}", offset, "after a fence that is never closed")
    else:
        left_out.add_if_prose(f"{token.info} {token.content}", offset, "in a block of code")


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
    closed = {name.lower() for name in _CLOSING_TAG.findall(text)}
    for token in inline.children or ():
        page.add(_TAG_BEFORE.get(token.type, ""), 0, 0)
        if token.type in ("softbreak", "hardbreak"):
            position = text.index("\n", position) + 1
            line_break = "<br>" if token.type == "hardbreak" else "\n"
            page.add(line_break, *content.source_span(position - 1, position))
        elif "end" in token.meta:  # This is the end of a link, or all of an image or of some code.
            start, position = token.meta["start"], token.meta["end"]
            in_address = False
            if token.type == "code_inline":
                page.add("<code>", 0, 0)
                _add(page, content, start + len(token.markup), position - len(token.markup))
                page.add("</code>", 0, 0)
            elif token.markup == "autolink":
                _add(page, content, start + 1, position - 1)
            page.add(_TAG_AFTER.get(token.type, ""), 0, 0)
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
                is_tag = _is_tag(written, closed)
                _add(page, content, start, position, None if is_tag else _SPECIAL)


def _is_tag(written: str, closed: set[str]) -> bool:
    """Tell HTML from a word such as <script> or <your name>, which its paragraph never closes."""
    opening = _OPENING_TAG.fullmatch(written)
    return not opening or opening[1].lower() in closed or opening[1].lower() in _NEEDS_NO_END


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
