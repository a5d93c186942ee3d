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


class TextNotices:
    """Gives each notice once. `for_html` is the option that reads HTML."""

    def __init__(self, for_html: str) -> None:
        self._for_html = for_html
        self._has_seen_html = self._has_seen_page_break = False

    def checked(self, lines: Iterable[str], name: str, has_lines: bool = True) -> Iterator[str]:
        """Pass on the lines of a plain text. A notice gives the line's number if it `has_lines`."""
        last_words = previous = ""
        for number, line in enumerate(lines, 1):
            if "<" in line or "\f" in line or not previous:
                place = f"{name}:{number}" if has_lines else name
                self._check_for_html(line, place)
                self._check_for_page_break(line, "" if previous else last_words, place)
            previous = line.strip()
            last_words = previous or last_words
            yield line

    def check(self, text: str, place: str) -> None:
        """Give the notices that a whole text calls for."""
        deque(self.checked(text.split("\n"), place, has_lines=False), maxlen=0)

    def _check_for_html(self, text: str, place: str) -> None:
        if not self._has_seen_html and looks_like_html(text):
            self._has_seen_html = True
            message = "%s: this looks like HTML, whose tags are read as words unless you add %s"
            log.warning(message, place, self._for_html)

    def _check_for_page_break(self, line: str, last_words: str, place: str) -> None:
        is_cut = len(last_words) >= _SHORTEST_CUT_LINE and (
            last_words[-1].islower() or last_words[-1] in ",-"
        )
        is_number = len(line) <= _LONGEST_PAGE_NUMBER and _PAGE_NUMBER.fullmatch(line)
        if not self._has_seen_page_break and ("\f" in line or (is_cut and is_number)):
            self._has_seen_page_break = True
            log.warning(
                "%s: this text has page breaks, which may cut its sentences in two, and any page "
                "numbers and headers are read as text; remove those, or give the PDF itself",
                place,
            )
