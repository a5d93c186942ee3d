"""Passing over a terminal's colour codes, while offsets still count them."""

import re
from bisect import bisect_right

# Colours and cursor moves, then links and titles, and then the choice of a character set.
_CODE = re.compile(r"\x1b(?:\[[0-?]{0,64}[ -/]?[@-~]|\][^\x07\x1b]*+(?:\x07|\x1b\\)|[()][0-9A-Z])")
ESCAPE = "\x1b"


class VisibleText:
    """Some text without its codes, which knows where each of its characters came from."""

    def __init__(self, typed: str) -> None:
        self.text = _CODE.sub("", typed)
        self._places: list[int] = []  # Where in `text` each code was.
        self._removed = [0]  # How many characters the codes before each of those took.
        for match in _CODE.finditer(typed):
            self._places.append(match.start() - self._removed[-1])
            self._removed.append(self._removed[-1] + len(match[0]))

    def typed_span(self, start: int, end: int) -> tuple[int, int]:
        """Return the offsets in the typed text of some visible characters."""
        before_first = self._removed[bisect_right(self._places, start)]
        before_last = self._removed[bisect_right(self._places, end - 1)]
        return start + before_first, end + before_last
