"""A chunked sentence, which can also be written as IOB tags or as a flat tree."""

from collections.abc import Sequence
from typing import NamedTuple

from spanwise.trees.tree import ROOT, Tree

Chunk = tuple[str, int, int]
OUTSIDE = "O"
NO_TAG = "_"  # Where a column file gives no part of speech.


class Chunked(NamedTuple):
    """A sentence's flat phrases, as `Parser.chunk` returns them.

    Attributes:
        tokens: The words.
        tags: The part of speech of each word.
        chunks: The (label, start, end) of each chunk, in order. `end` is exclusive.
        status: "ok", or the reason why the sentence was not chunked.
    """

    tokens: list[str]
    tags: list[str]
    chunks: list[Chunk]
    status: str = "ok"

    @property
    def iob(self) -> list[str]:
        """Each word's IOB tag. B-X begins a chunk, I-X continues it, and O is outside any."""
        iob_tags = [OUTSIDE] * len(self.tokens)
        for label, start, end in self.chunks:
            iob_tags[start:end] = [f"B-{label}", *[f"I-{label}"] * (end - start - 1)]
        return iob_tags

    @property
    def tree(self) -> Tree:
        """A tree whose root has the chunks, and the words outside them, as its children."""
        nodes = [Tree(tag, [word]) for tag, word in zip(self.tags, self.tokens, strict=True)]
        for label, start, end in reversed(self.chunks):
            nodes[start:end] = [Tree(label, nodes[start:end])]
        return Tree(ROOT, nodes)


def from_flat_tree(tree: Tree) -> Chunked:
    """Undo `Chunked.tree`."""
    return Chunked(tree.leaves(), tree.tags(), tree.spans()[1:])


def chunks_of(iob: Sequence[str]) -> list[Chunk]:
    """Read IOB tags as conlleval does. I-X begins a chunk unless it follows a chunk of type X."""
    chunks: list[Chunk] = []
    for position, iob_tag in enumerate(iob):
        if iob_tag == OUTSIDE:
            continue
        label = iob_tag[2:]
        if iob_tag[0] == "I" and chunks:
            last_label, last_start, last_end = chunks[-1]
            if last_label == label and last_end == position:
                chunks[-1] = (label, last_start, position + 1)
                continue
        chunks.append((label, position, position + 1))
    return chunks
