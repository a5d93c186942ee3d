"""Reading HTML as a browser does, and saying how each run of its text is shown.

The library's tokenizer gives offsets, but its tree does not. So the tree is built from a copy of
the page in which each run of text is replaced by its number.
"""

import re
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import turbohtml
from turbohtml import TokenType

from spanwise.text.mapped import Change


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


_BLOCKS = _names(
    "address article aside blockquote body button caption center dd details dialog dir div dl dt "
    "fieldset figcaption figure footer form h1 h2 h3 h4 h5 h6 header hgroup hr legend li main menu "
    "nav noscript ol option p pre search section select summary table td textarea th title tr ul"
)
_NEVER_PROSE = _names("datalist math rp rt script select style svg title")
SELDOM_PROSE = _names(
    "audio canvas iframe listing noembed noframes noscript object plaintext pre template textarea "
    "video xmp"
)
_CODE = _names("code kbd samp tt")
_BETWEEN_WORDS = _names("audio canvas embed iframe img input label math object svg video")
_WHOLE_WORDS = _names("a abbr cite data del ins q s small strike time")
# These may well have several attributes with no values. None stands for a doctype.
_WITH_SWITCHES = {None, *_names("audio details html input option script select textarea video")}
_STRUCK = _names("del s strike")
_UNSHOWN_STYLE = re.compile(r"(?i)(?:^|;)\s*+(?:display\s*+:\s*+none|visibility\s*+:\s*+hidden)")
# XHTML may write an empty <title/>, after which HTML would take the whole page for the title.
_EMPTY_RAW_ELEMENT = re.compile(
    r"(?i)<(?:title|script|style|textarea|iframe)(?:\s[^<>]*+(?<=/)|/)>"
)
_NUMBER_SIGN = "\ue000"
_NUMBER = re.compile(rf"{_NUMBER_SIGN}(\d+);")
HIDDEN = "hidden"


class Run(NamedTuple):
    """The text between two tags."""

    start: int
    end: int
    references: list[Change]  # Such as &amp;.
    follows_block_tag: bool


class Setting(NamedTuple):
    """What the elements around a run of text make of it."""

    left_out_by: str = ""  # The name of an element, or `HIDDEN`.
    is_unclosed: bool = False  # Whether that element lacks its end tag.
    is_code: bool = False
    raised_or_lowered: str = ""  # "sup" or "sub".


class Gap(NamedTuple):
    """What lies between a run of text and the one before it."""

    line_breaks: int = 0
    is_blank: bool = False  # Whether something is drawn there, such as a picture.
    parts_words: bool = False  # Whether letters on its two sides cannot be of one word.
    parts_elements: bool = False  # Whether one element ends there, and another begins.


class Layout(NamedTuple):
    """How one run of text is shown."""

    block: int  # The runs of one paragraph, heading or cell have the same number.
    setting: Setting
    gap: Gap


class Swallowed(NamedTuple):
    """Some text that a slip in the markup has made part of a tag or of a comment."""

    offset: int
    text: str
    cause: str


def read_page(page: str) -> tuple[list[tuple[Run, Layout]], list[Swallowed]]:
    """Return a page's runs of text in the order of its source, and what its slips have hidden."""
    runs, numbered, swallowed = _tokenized(page)
    layouts = dict(_layouts(turbohtml.parse(numbered, source_locations=True)))
    unplaced = Layout(0, Setting(HIDDEN), Gap())  # Such as the text among frames.
    return [(run, layouts.get(number, unplaced)) for number, run in enumerate(runs)], swallowed


def _tokenized(page: str) -> tuple[list[Run], str, list[Swallowed]]:
    """Return the runs, the page with their numbers in their places, and what was swallowed."""
    runs: list[Run] = []
    numbered: list[str] = []
    swallowed: list[Swallowed] = []
    end = 0
    follows_block_tag = False
    for token in turbohtml.tokenize(_tiled(page), resolve_references=False, capture_source=True):
        start, end = end, end + len(token.source or token.data or "")
        if token.type in (TokenType.TEXT, TokenType.CHARACTER_REFERENCE):
            if runs and runs[-1].end == start:
                runs[-1] = runs[-1]._replace(end=end)
            else:
                numbered.append(f"{_NUMBER_SIGN}{len(runs)};")
                runs.append(Run(start, end, [], follows_block_tag))
                follows_block_tag = False
            if token.type is TokenType.CHARACTER_REFERENCE:
                runs[-1].references.append((start, end, token.data or ""))
            continue
        source = page[start:end]
        follows_block_tag |= token.tag in _BLOCKS
        if token.type is TokenType.COMMENT:
            lost = _in_comment(source, start)
        else:
            numbered.append(source.replace(_NUMBER_SIGN, " "))
            lost = _in_tag(source, start, token)
        if lost:
            swallowed.append(lost)
            numbered.append("<img>")  # It keeps the words on its two sides apart.
    if end < len(page):
        swallowed.append(Swallowed(end, page[end:], "after a tag or a quote that is never closed"))
    return runs, "".join(numbered), swallowed


def _tiled(page: str) -> str:
    """Return a page of the same length, of which the tokenizer drops and merges no character."""
    page = page.replace("\r\n", " \n").replace("\r", "\n").replace("</>", "<!>")
    page = _EMPTY_RAW_ELEMENT.sub(lambda tag: f"<?{' ' * (len(tag[0]) - 3)}>", page)
    return page.replace("<![", "<!_")


def _in_comment(source: str, start: int) -> Swallowed | None:
    if source.startswith(("</", "<![CDATA[", "<! ")) and source != "</>":
        return Swallowed(
            start, source.removeprefix("<![CDATA["), "in what HTML takes for a comment"
        )
    is_closed = source.endswith(("-->", "--!>")) and "<!--" not in source[1:]
    if source.startswith("<!--") and not is_closed and not source.startswith("<!--[if"):
        return Swallowed(start, source, "in a comment that is never closed")
    return None


def _in_tag(source: str, start: int, tag: turbohtml.Token) -> Swallowed | None:
    """Notice a tag that has gone on past its intended end, or that was never meant as one."""
    cause = "in a tag that has an unclosed quote or a stray <"
    if source.count("<") == source.count(">") == 1:
        is_prose = (
            "=" not in source
            and len(source.rstrip("/>").split()) > 2
            and tag.tag not in _WITH_SWITCHES
        )
        return Swallowed(start, source, cause) if is_prose else None
    names = "".join(name for name, _ in tag.attrs or ())
    # Or a value that was never closed has ended at the quote that should open a later one.
    runs_on = any(">" in value and value.endswith("=") for _, value in tag.attrs or () if value)
    if tag.type is TokenType.START_TAG and set(names).isdisjoint("<\"'") and not runs_on:
        return None
    return Swallowed(start, source, cause)


def _layouts(document: turbohtml.Node) -> Iterator[tuple[int, Layout]]:
    """Yield the number and the layout of each run, in the order of the tree."""
    blocks = count()
    block, gap, last_closed = next(blocks), Gap(), ""
    # A name on the stack stands for the end of that element.
    stack: list[tuple[turbohtml.Node | str, Setting]] = [(document, Setting())]
    while stack:
        node, setting = stack.pop()
        if isinstance(node, turbohtml.Text):
            for number in _NUMBER.findall(node.data):
                yield int(number), Layout(block, setting, gap)
                if not setting.left_out_by:
                    gap, last_closed = Gap(), ""
            continue
        name = node if isinstance(node, str) else getattr(node, "tag", "")
        inner = _setting_inside(node, setting) if isinstance(node, turbohtml.Element) else setting
        if not setting.left_out_by and inner.left_out_by != HIDDEN:
            block = next(blocks) if name in _BLOCKS else block
            if isinstance(node, str):
                gap = _after_end(gap, name)
                last_closed = name if last_closed not in _WHOLE_WORDS else last_closed
            else:
                gap = _after_start(gap, name, last_closed)
                stack.append((name, setting))
        if not isinstance(node, str):
            stack += [(child, inner) for child in reversed(node.children)]


def _after_start(gap: Gap, name: str, last_closed: str) -> Gap:
    is_whole = name in _WHOLE_WORDS or last_closed in _WHOLE_WORDS
    return Gap(
        gap.line_breaks + (name == "br"),
        gap.is_blank or name in _BETWEEN_WORDS,
        gap.parts_words or (bool(last_closed) and is_whole),
        gap.parts_elements or bool(last_closed),
    )


def _after_end(gap: Gap, name: str) -> Gap:
    if name in _BETWEEN_WORDS:
        return gap._replace(is_blank=True)
    return gap._replace(parts_words=True) if name in _STRUCK else gap


def _setting_inside(element: turbohtml.Element, outer: Setting) -> Setting:
    name = element.tag
    if outer.left_out_by:
        return outer
    if name in _NEVER_PROSE or name in SELDOM_PROSE:
        location = element.source_location
        is_unclosed = name not in ("rp", "rt") and location is not None and not location.end_tag
        return Setting(name, is_unclosed)
    if name not in ("html", "body") and _is_hidden(element):  # A script will show a hidden body.
        return Setting(HIDDEN)
    if name in _CODE:
        return outer._replace(is_code=True)
    return outer._replace(raised_or_lowered=name) if name in ("sup", "sub") else outer


def _is_hidden(element: turbohtml.Element) -> bool:
    attributes = element.attrs
    if "hidden" in attributes:
        return attributes["hidden"] != "until-found"
    return "style" in attributes and bool(_UNSHOWN_STYLE.search(str(attributes["style"])))
