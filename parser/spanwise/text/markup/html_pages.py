"""Finding the blocks of text in HTML."""

import html
import logging
import re
from html.parser import HTMLParser
from typing import NamedTuple

from spanwise.text.mapped import MappedText

log = logging.getLogger(__name__)


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


_BLOCKS = _names(
    "address article aside blockquote body button caption center dd details dialog div dl dt "
    "fieldset figcaption figure footer form h1 h2 h3 h4 h5 h6 head header hgroup hr html legend li "
    "main menu nav noscript ol p pre section select summary table td textarea th title tr ul"
)
_LEFT_OUT = _names("iframe math noscript pre rp rt script select style svg template textarea title")
_CODE = _names("code kbd samp tt")
_BETWEEN_WORDS = _names("img input label math svg")
_REFERENCE = re.compile(r"&(?:#[0-9]{1,8};?|#[xX][0-9a-fA-F]{1,8};?|[A-Za-z][A-Za-z0-9]{0,31};)")


class Block(NamedTuple):
    """A paragraph, a heading, a cell or the like."""

    mapped: MappedText
    code: list[tuple[int, int]]  # The parts of its text that are inline code.


def blocks_of(page: str, name: str, within: MappedText | None = None) -> list[Block]:
    """List a page's blocks. If it was made from another source, `within` leads to that."""
    reader = _Reader(page, within)
    # With no & to resolve, the library gives each piece of text at its true length. And it fails on
    # a <![ that it does not know, which browsers take for a comment.
    reader.feed(page.replace("&", "_").replace("<![", "<!_"))
    reader.close()
    if reader.left_out:
        log.warning(
            "%s: a <%s> is never closed, so all after it is left out", name, reader.left_out
        )
    return [block for block in reader.blocks if block.mapped.text.strip()]


class _Reader(HTMLParser):
    def __init__(self, page: str, within: MappedText | None) -> None:
        super().__init__()
        self.blocks = [Block(MappedText(within), [])]
        self.left_out = ""  # The element whose content is being passed over.
        self._open = 0  # How many elements of that name are open.
        self._page = page
        self._within = within
        self._line_starts = [0, *(end.end() for end in re.finditer("\n", page))]
        self._code_start: int | None = None  # In the present block.
        self._follows_line_break = False

    def handle_starttag(self, tag: str, attrs: object) -> None:
        if self.left_out:
            self._open += tag == self.left_out and tag not in ("rp", "rt")
            return
        mapped = self.blocks[-1].mapped
        if tag in _BLOCKS or (tag == "br" and self._follows_line_break):
            self._end_block()
        elif tag == "br" or tag in _BETWEEN_WORDS:
            mapped.add("\n" if tag == "br" else " ", self._offset())
            self._follows_line_break = tag == "br"
        elif tag in _CODE and self._code_start is None:
            self._code_start = mapped.length
        if tag in _LEFT_OUT:
            self.left_out, self._open = tag, 1

    def handle_endtag(self, tag: str) -> None:
        if self.left_out:
            # The end of a ruby also ends the reading that is written above it.
            self._open -= tag == self.left_out or (tag == "ruby" and self.left_out in ("rp", "rt"))
            if not self._open:
                self.left_out = ""
        elif tag in _BLOCKS:
            self._end_block()
        elif tag in _CODE and self._code_start is not None:
            mapped, code = self.blocks[-1]
            code.append((self._code_start, mapped.length))
            self._code_start = None

    def handle_data(self, data: str) -> None:
        if self.left_out:
            return
        start = self._offset()
        end = start + len(data)
        changes = (
            (*reference.span(), meaning.replace("\xad", ""))
            for reference in _REFERENCE.finditer(self._page, start, end)
            if (meaning := html.unescape(reference[0])) != reference[0]
        )
        self.blocks[-1].mapped.add_replacing(self._page, start, end, changes)
        self._follows_line_break &= data.isspace()

    def _offset(self) -> int:
        line, column = self.getpos()
        return self._line_starts[line - 1] + column

    def _end_block(self) -> None:
        if self.blocks[-1].mapped.length:
            self.blocks.append(Block(MappedText(self._within), []))
        self._code_start = None
        self._follows_line_break = False
