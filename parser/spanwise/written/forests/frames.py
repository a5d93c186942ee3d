"""Lexical preference: how well a tree gives each verb the frame that it usually takes."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Self

from spanwise.errors import SpanwiseError
from spanwise.support.files.reading import PathLike, find_files, name_of, read_lines
from spanwise.treebanks.brackets import parse_brackets
from spanwise.treebanks.clean import Cleaning
from spanwise.treebanks.reading import cleaned
from spanwise.trees.tree import Tree

Frame = tuple[str, ...]  # The labels of a verb's sisters to the right, in upper case.

_UNSEEN_SHARE = 0.5  # An unseen frame counts as this much of the verb's rarest.


class Frames:
    """How often each verb takes each subcategorization frame."""

    def __init__(self, uses: Iterable[tuple[str, Frame, float]]) -> None:
        self._counts: dict[str, dict[Frame, float]] = defaultdict(lambda: defaultdict(float))
        for verb, frame, count in uses:
            self._counts[verb.lower()][tuple(label.upper() for label in frame)] += count

    @classmethod
    def read(cls, source: PathLike | Mapping[str, str], encoding: str | None = None) -> Self:
        """Read frames from a table's file, a treebank, or a dict such as {"put": "NP PP"}."""
        if isinstance(source, Mapping):
            return cls((verb, tuple(frame.split()), 1) for verb, frame in source.items())
        frames = cls(use for file in find_files([source]) for use in _read(file, encoding))
        if not frames._counts:
            raise SpanwiseError(f"{source}: holds no frames, and no word with a tag that begins V")
        return frames

    def cost(self, tree: Tree) -> float:
        """Return how much less likely a tree's frames are than each verb's usual one, in nats."""
        total = 0.0
        for _, word, frame in _tagged_with_sisters(tree):
            if counts := self._counts.get(word.lower()):
                seen = counts.get(frame) or _UNSEEN_SHARE * min(counts.values())
                total += math.log(max(counts.values()) / seen)
        return total


def _tagged_with_sisters(tree: Tree) -> Iterator[tuple[str, str, Frame]]:
    """Yield (tag, word, frame) for each word. Frames leave out punctuation and empty phrases."""
    for node in tree.subtrees():
        phrases = [child for child in node.children if isinstance(child, Tree) and child.children]
        labels = [child.label.upper() for child in phrases]
        for place, child in enumerate(phrases, 1):
            if child.is_tag:
                frame = tuple(label for label in labels[place:] if label[:1].isalpha())
                yield child.label, str(child.children[0]), frame


def _read(file: str, encoding: str | None) -> Iterator[tuple[str, Frame, float]]:
    lines = list(read_lines(file, encoding))
    if any(line.lstrip().startswith("(") for line in lines):
        for located in cleaned(parse_brackets(lines, name_of(file)), Cleaning()):
            for tag, word, frame in _tagged_with_sisters(located.tree):
                if tag.upper().startswith("V"):
                    yield word, frame, 1
        return
    for number, line in enumerate(lines, 1):
        if (fields := line.split()) and not fields[0].startswith("#"):
            count = int(fields.pop()) if len(fields) > 1 and fields[-1].isdecimal() else 1
            if not count or not all(label[0].isalpha() and "," not in label for label in fields):
                raise SpanwiseError(
                    f"{name_of(file)}:{number}: expected a verb, its sisters' labels and, "
                    "if you like, a count from 1, with blanks between"
                )
            yield fields[0], tuple(fields[1:]), count
