"""Warnings that count the sentences which they are about, and are given once, at the end."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass

log = logging.getLogger(__name__)


@dataclass
class CountedWarning:
    """`message` has a place for each of the other three fields, in their order."""

    message: str
    count: int = 0
    sentences: int = 0  # All that were looked at.
    first: str = ""

    def note(self, description: str) -> None:
        """Count a sentence that the warning is about."""
        self.count += 1
        self.first = self.first or description

    def counts(self) -> "CountedWarning":
        """Return a plain copy, which another process can unpickle without a subclass's imports."""
        return CountedWarning(self.message, self.count, self.sentences, self.first)

    def report(self) -> None:
        """Give the warning, if any sentence called for it."""
        if self.count:
            log.warning(self.message, self.count, self.sentences, self.first)


class WarningTotals:
    """Adds up the counts of one part of the input after another."""

    def __init__(self) -> None:
        self.by_message: dict[str, CountedWarning] = {}

    def add(self, warnings: Iterable[CountedWarning]) -> None:
        """Add the counts of the next part."""
        for later in warnings:
            total = self.by_message.setdefault(later.message, CountedWarning(later.message))
            total.count += later.count
            total.sentences += later.sentences
            total.first = total.first or later.first

    def report(self) -> None:
        """Give each warning that any sentence called for."""
        for total in self.by_message.values():
            total.report()
