"""Counting the words that a reader of markup leaves out, so that none is lost in silence."""

import logging
import re

log = logging.getLogger(__name__)

_WORD = re.compile(r"[^\W_]+(?:['\u2019][^\W_]+)?")
_PLAIN = r"[^\W\d_]{1,30}+(?:['\u2019][^\W\d_]{1,2})?+"
# Five words in a row, or two with a final mark, or a final mark of Chinese or Japanese.
_LIKE_PROSE = re.compile(
    rf"(?<![\w./-]){_PLAIN}(?:(?:,?+ {_PLAIN}){{4}}|,?+\s{_PLAIN}[.!?](?![\w./]))|\u3002"
)


class LeftOut:
    """The words that one document loses, by their cause. Offsets are those of its `source`."""

    def __init__(self, source: str, name: str) -> None:
        self._source = source
        self._name = name
        self._causes: dict[str, tuple[int, int]] = {}  # The first offset and the count of each.

    def add(self, text: str, offset: int, cause: str) -> None:
        """Count the words of a text. `cause` completes "left out 5 words"."""
        if words := len(_WORD.findall(text)):
            first, count = self._causes.get(cause, (offset, 0))
            self._causes[cause] = min(first, offset), count + words

    def add_if_prose(self, text: str, offset: int, cause: str) -> None:
        """Count a text that is left out on purpose, such as code, only if it reads like prose."""
        if _LIKE_PROSE.search(text):
            self.add(text, offset, cause)

    def report(self) -> None:
        """Give a notice for each cause."""
        for cause, (offset, count) in sorted(self._causes.items(), key=lambda item: item[1]):
            line = self._source.count("\n", 0, offset) + 1
            log.warning("%s:%d: left out %d word(s) %s", self._name, line, count, cause)
