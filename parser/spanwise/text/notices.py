"""Noticing plain text that will be misread: HTML, and sentences that a page break cuts in two."""

import logging
import re
from collections import deque
from collections.abc import Iterable, Iterator

from spanwise.text.markup.kinds import looks_like_html

log = logging.getLogger(__name__)

_PAGE_NUMBER = re.compile(
    r"(?i)\s*+(?:[-\[] ?|page |p\. ?)?\d{1,4}(?: ?(?:of|/) ?\d{1,4})?(?: ?[-\]])?\s*+"
)
_LONGEST_PAGE_NUMBER = 120  # With the blanks that centre it.
_SHORTEST_CUT_LINE = 20  # A shorter line may be a heading, or a cell of a table.
_OF_PAGE_BREAKS = (
    "this text has page breaks, which may cut its sentences in two, and any page numbers and "
    "headers are read as text; remove those, or give the PDF itself"
)


class TextNotices:
    """Gives each notice once. `for_html` is the option that reads HTML."""

    def __init__(self, for_html: str) -> None:
        self._of_html = (
            f"this looks like HTML, whose tags are read as words unless you add {for_html}"
        )
        self._given: set[str] = set()

    def checked(self, lines: Iterable[str], name: str, has_lines: bool = True) -> Iterator[str]:
        """Pass on the lines of a plain text. A notice gives the line's number if it `has_lines`."""
        last_words = previous = ""
        for number, line in enumerate(lines, 1):
            if "<" in line and looks_like_html(line):
                self._give(self._of_html, name, number if has_lines else None)
            if "\f" in line or (not previous and _is_page_number(line, last_words)):
                self._give(_OF_PAGE_BREAKS, name, number if has_lines else None)
            previous = line.strip()
            last_words = previous or last_words
            yield line

    def check(self, text: str, place: str) -> None:
        """Give the notices that a whole text calls for."""
        if "<" in text or "\n" in text or "\f" in text:  # Most cells of a table have none.
            deque(self.checked(text.split("\n"), place, has_lines=False), maxlen=0)

    def _give(self, notice: str, name: str, line: int | None) -> None:
        if notice not in self._given:
            self._given.add(notice)
            log.warning("%s: %s", f"{name}:{line}" if line else name, notice)


def _is_page_number(line: str, last_words: str) -> bool:
    """Say whether a line after a blank one is a number that interrupts a sentence."""
    is_cut = len(last_words) >= _SHORTEST_CUT_LINE and (
        last_words[-1].islower() or last_words[-1] in ",-"
    )
    return is_cut and len(line) <= _LONGEST_PAGE_NUMBER and bool(_PAGE_NUMBER.fullmatch(line))
