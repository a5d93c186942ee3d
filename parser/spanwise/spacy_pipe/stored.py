"""Keeping trees in a document's `user_data`, as plain values that spaCy can serialize.

The constituents of all sentences are in one list, in preorder. As in benepar, a unary chain is one
constituent with several labels, and a word that is no phrase is a constituent with none.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from spacy.tokens import Doc, Span

from spanwise.errors import SpanwiseError
from spanwise.trees.tree import Tree

_KEY = "spanwise"
NO_PARENT = -1


class Constituent(NamedTuple):
    """One entry of the list. Positions count the document's tokens, whitespace included."""

    start: int
    end: int
    labels: Sequence[str]
    tag: str  # Only a word has one.
    parent: int


def word_indices(span: Span) -> list[int]:
    """List the tokens of a span that are not whitespace."""
    return [token.i for token in span if not token.is_space]


def store_trees(doc: Doc, trees: Iterable[tuple[Span, Tree]]) -> None:
    """Store the tree of each sentence of a document."""
    constituents: list[Constituent] = []
    # For each token, its word's constituent or else its sentence's.
    owners = [NO_PARENT] * len(doc)
    for sentence, tree in trees:
        root = len(constituents)
        owners[sentence.start : sentence.end] = [root] * len(sentence)
        words = word_indices(sentence)
        pending = [(tree.to_dict(), NO_PARENT)]
        while pending:
            node, parent = pending.pop()
            labels = []
            while len(node.get("children", ())) == 1:
                labels.append(node["label"])
                (node,) = node["children"]
            tag = node["label"] if "word" in node else ""
            if tag:
                owners[words[node["start"]]] = len(constituents)
            else:
                labels.append(node["label"])
                pending += [(child, len(constituents)) for child in reversed(node["children"])]
            if parent == NO_PARENT:  # A sentence keeps its outer whitespace, and loses TOP.
                own = Constituent(sentence.start, sentence.end, labels[1:], tag, parent)
            else:
                own = Constituent(
                    words[node["start"]], words[node["end"] - 1] + 1, labels, tag, parent
                )
            constituents.append(own)
    doc.user_data[_KEY] = {
        "constituents": [tuple(constituent) for constituent in constituents],
        "owners": owners,
    }


class StoredTrees:
    """Reads what `store_trees` has put in a document."""

    def __init__(self, doc: Doc) -> None:
        stored: dict[str, Any] | None = doc.user_data.get(_KEY)
        if stored is None:
            raise SpanwiseError(
                "this document has no trees; run it through a pipeline with spanwise in it, and "
                "save it with DocBin(store_user_data=True). Doc.from_docs and Span.as_doc leave "
                "the trees behind, so run the component again on what they give"
            )
        if len(stored["owners"]) != len(doc):
            raise SpanwiseError(
                "this document's tokens have changed since it was parsed; "
                "put spanwise after any step that merges or splits tokens"
            )
        self._constituents = stored["constituents"]
        self._owners = stored["owners"]

    def __getitem__(self, index: int) -> Constituent:
        return Constituent(*self._constituents[index])

    def smallest_around(self, start: int, end: int) -> int:
        """Find the smallest constituent that covers some tokens, or return NO_PARENT."""
        index = self._owners[start] if start < len(self._owners) else NO_PARENT
        while index != NO_PARENT and self[index].end < end:
            index = self[index].parent
        return index

    def within(self, index: int) -> range:
        """Return the indices of a constituent and of all those below it."""
        end = self[index].end
        after = index + 1
        while after < len(self._constituents) and self[after].start < end:
            after += 1
        return range(index, after)
