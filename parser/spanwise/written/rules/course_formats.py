"""The two plain formats in which courses hand out grammars. Neither puts its words in quotes."""

import re
from typing import NamedTuple

NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"

_WEIGHT_FIRST = re.compile(rf"\s*+({NUMBER})\s++(?!-+>|→)([^\s#]++)([^#]*+)")
_WEIGHT_LAST = re.compile(rf"\s*+([^\s#]++)\s++(?:-+>|→)(\s.*?)?;\s*+({NUMBER})\s*+(?:#.*)?")
_ARROW = re.compile(r"->|→")
_PIECE = re.compile(r"\S+")

Piece = tuple[str, int]  # Some text, and its column from 1.


class CourseRule(NamedTuple):
    """A rule whose right side is split on blanks alone, so that "?" and "'s" are symbols."""

    left: Piece
    right: list[Piece]
    weight: Piece


def weight_first(line: str) -> CourseRule | None:
    """Read a line such as "3 NP Det Noun", whose weight is relative to its symbol's others."""
    match = _WEIGHT_FIRST.match(line)
    return _rule(match, 2, 3, 1) if match and not _ARROW.search(match[0]) else None


def weight_last(line: str) -> CourseRule | None:
    """Read a line such as "NP -> Det Noun ; 0.5"."""
    match = _WEIGHT_LAST.fullmatch(line) if line.count(";") < 10 else None
    return _rule(match, 1, 2, 3) if match and " | " not in (match[2] or "") else None


def _rule(match: re.Match[str], left: int, right: int, weight: int) -> CourseRule:
    pieces = _PIECE.finditer(match[right] or "")
    return CourseRule(
        (match[left], match.start(left) + 1),
        [(piece[0], match.start(right) + piece.start() + 1) for piece in pieces],
        (match[weight], match.start(weight) + 1),
    )
