"""A chunked sentence, and its forms: IOB tags and a flat tree."""

from collections.abc import Sequence
from typing import NamedTuple

from spanwise.trees.tree import ROOT, Tree

Chunk = tuple[str, int, int]
OUTSIDE = "O"
NO_TAG = "_"  # Where a column file gives no part of speech.


class Chunked(NamedTuple):
    """`chunks` are (label, start, end), in order and apart; `end` is exclusive."""

    tokens: list[str]
    tags: list[str]
    chunks: list[Chunk]
    status: str = "ok"

    @property
    def iob(self) -> list[str]:
        """B-X begins each chunk, I-X goes on with it, and O is outside all."""
        marks = [OUTSIDE] * len(self.tokens)
        for label, start, end in self.chunks:
            marks[start:end] = [f"B-{label}", *[f"I-{label}"] * (end - start - 1)]
        return marks

    @property
    def tree(self) -> Tree:
        """The chunks, and the words outside them, under TOP."""
        nodes = [Tree(tag, [word]) for tag, word in zip(self.tags, self.tokens, strict=True)]
        for label, start, end in reversed(self.chunks):
            nodes[start:end] = [Tree(label, nodes[start:end])]
        return Tree(ROOT, nodes)


def from_flat_tree(tree: Tree) -> Chunked:
    return Chunked(tree.leaves(), tree.tags(), tree.spans()[1:])


def chunks_of(iob: Sequence[str]) -> list[Chunk]:
    """As conlleval reads tags: I-X begins a chunk unless it follows one of type X."""
    chunks: list[Chunk] = []
    for place, mark in enumerate(iob):
        if mark[0] == "I" and chunks and chunks[-1][::2] == (mark[2:], place):
            chunks[-1] = (*chunks[-1][:2], place + 1)
        elif mark != OUTSIDE:
            chunks.append((mark[2:], place, place + 1))
    return chunks
