"""Text that is put together from pieces of a source, and knows where each character came from."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise

Change = tuple[int, int, str]  # A start, an end, and what replaces the text between them.


class MappedText:
    """Add every piece before reading `text`.

    If the source is itself a `MappedText`, give that as `within`. Offsets then lead through both.
    """

    def __init__(self, within: "MappedText | None" = None) -> None:
        self.length = 0
        self._within = within
        self._pieces: list[str] = []
        self._places: list[int] = []  # Where each piece starts in `text`.
        self._spans: list[tuple[int, int]] = []  # What it stands for in the source.

    @cached_property
    def text(self) -> str:
        """The pieces, joined."""
        return "".join(self._pieces)

    def add(self, piece: str, start: int, end: int | None = None) -> None:
        """Add a piece that stands for part of the source. By default that is as long as it."""
        if piece:
            self._pieces.append(piece)
            self._places.append(self.length)
            self._spans.append((start, start + len(piece) if end is None else end))
            self.length += len(piece)

    def add_replacing(self, source: str, start: int, end: int, changes: Iterable[Change]) -> None:
        """Add part of the source, with some changes, which are given in order."""
        for change_start, change_end, replacement in changes:
            self.add(source[start:change_start], start)
            self.add(replacement, change_start, change_end)
            start = change_end
        self.add(source[start:end], start)

    def add_part_of(self, other: "MappedText", start: int, end: int) -> None:
        """Add part of another text that was made from the same source."""
        for piece_start, piece_end in pairwise([start, *other.seams(start, end), end]):
            if piece := other.text[piece_start:piece_end]:
                self.add(piece, *other.source_span(piece_start, piece_end))

    def seams(self, start: int, end: int) -> list[int]:
        """List the positions between two others at which a new piece starts."""
        return self._places[bisect_right(self._places, start) : bisect_left(self._places, end)]

    def source_span(self, start: int, end: int) -> tuple[int, int]:
        """Return the offsets in the source of one or more characters."""
        first = bisect_right(self._places, start) - 1
        last = bisect_right(self._places, end - 1, first) - 1
        span = self._character(first, start)[0], self._character(last, end - 1)[1]
        return self._within.source_span(*span) if self._within else span

    def _character(self, piece: int, position: int) -> tuple[int, int]:
        start, end = self._spans[piece]
        if end - start != len(self._pieces[piece]):  # Such as the & that stands for &amp;.
            return start, end
        start += position - self._places[piece]
        return start, start + 1


def changed(text: str, changes: Iterable[Change], within: MappedText | None) -> MappedText | None:
    """Make some changes to a text. If there are none, return `within`, which that text is of."""
    if not (changes := list(changes)):
        return within
    mapped = MappedText(within)
    mapped.add_replacing(text, 0, len(text), changes)
    return mapped
