"""Telling the user that a chart is still growing, since a very ambiguous sentence takes minutes."""

import logging
import time

log = logging.getLogger(__name__)

_FIRST_SECONDS = 2.0
_LATER_SECONDS = 10.0


class SlowSentence:
    """Reports on one sentence now and then, and says nothing of one that is quick."""

    def __init__(self, words: int) -> None:
        self._words = words
        self._next_report = time.monotonic() + _FIRST_SECONDS

    def report(self, done: int, total: int, unit: str) -> None:
        """Say how far the algorithm has come, if that is due."""
        if time.monotonic() >= self._next_report:
            self._next_report = time.monotonic() + _LATER_SECONDS
            progress = f"{done:,} of {total:,} {unit}"
            log.warning("still parsing a sentence of %d words: %s", self._words, progress)
