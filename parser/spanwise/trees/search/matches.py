"""What a search finds."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from spanwise.trees.tree import Tree, escape

Offsets = Sequence[Sequence[int]]  # The start and the end of each word.


class _MatchFields(NamedTuple):
    node: Tree | str
    start: int
    end: int
    named: "dict[str, Match]"


class Match(_MatchFields):
    """A node that matches a pattern. `str(match)` is the node in bracket notation.

    As a tuple, it has the first four of these attributes.

    Attributes:
        node: The subtree, or a string if the node is a word.
        start: Its first word, counted from 0.
        end: The position after its last word.
        named: The match of each node that the pattern names, as in `NP=subject`.
        char_start: The offset of its first character, if `Result.search` found it in a sentence
            that came as text. Otherwise it is None.
        char_end: The offset after its last character, or None likewise.
    """

    char_start: int | None = None
    char_end: int | None = None
    _typed: str | None = None

    @property
    def label(self) -> str:
        """The node's label, or the word itself."""
        return self.node if isinstance(self.node, str) else self.node.label

    @property
    def words(self) -> list[str]:
        """The node's words."""
        return [self.node] if isinstance(self.node, str) else self.node.leaves()

    @property
    def text(self) -> str:
        """The words as they were typed, if that is known, and otherwise with spaces between."""
        return " ".join(self.words) if self._typed is None else self._typed

    def __str__(self) -> str:
        return escape(self.node) if isinstance(self.node, str) else str(self.node)


def locate(matches: Iterable[Match], text: str, offsets: Offsets) -> None:
    """Give some matches their characters. `text` is the sentence, from its first word on."""
    for match in matches:
        for node in (match, *match.named.values()):
            typed, char_start, char_end = typed_span(text, offsets, node.start, node.end)
            vars(node).update(_typed=typed, char_start=char_start, char_end=char_end)


def typed_span(text: str, offsets: Offsets, start: int, end: int) -> tuple[str, int, int]:
    """Return the text and the offsets of some of a sentence's words."""
    origin, char_start, char_end = offsets[0][0], offsets[start][0], offsets[end - 1][1]
    return text[char_start - origin : char_end - origin], char_start, char_end
