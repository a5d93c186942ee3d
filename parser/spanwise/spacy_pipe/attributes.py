"""The `._.` attributes of spans and tokens. They have the names and meanings of benepar's."""

from collections.abc import Iterator

from spacy.tokens import Span, Token

from spanwise.errors import SpanwiseError
from spanwise.spacy_pipe.stored import NO_PARENT, StoredTrees, word_indices
from spanwise.trees.tree import ROOT, Tree

_OTHER_BRACKETS = str.maketrans({"[": "-LSB-", "]": "-RSB-", "{": "-LCB-", "}": "-RCB-"})


def register_attributes() -> None:
    """Add the attributes. This waits for a component, since other packages use the same names."""
    for getter in (labels, parse_string, parent):
        Token.set_extension(getter.__name__, getter=getter, force=True)
    for of_span in (labels, parse_string, parent, children, constituents):
        Span.set_extension(of_span.__name__, getter=of_span, force=True)


def _find(given: Span | Token) -> tuple[StoredTrees, int | None]:
    """Find the constituent with the same words. Whitespace alone gives None."""
    span = given.doc[given.i : given.i + 1] if isinstance(given, Token) else given
    trees = StoredTrees(span.doc)
    words = word_indices(span)
    if not words:
        return trees, None
    index = trees.smallest_around(words[0], words[-1] + 1)
    if index == NO_PARENT or word_indices(_span_of(given, trees, index)) != words:
        raise SpanwiseError(f"this span is not a constituent: {span.text!r:.80}")
    return trees, index


def _span_of(given: Span | Token, trees: StoredTrees, index: int) -> Span:
    return given.doc[trees[index].start : trees[index].end]


def labels(given: Span | Token) -> tuple[str, ...]:
    """Return the phrase labels of exactly these words, outermost first."""
    trees, index = _find(given)
    return () if index is None else tuple(trees[index].labels)


def parse_string(given: Span | Token) -> str:
    """Return the subtree in bracket notation. It has TOP only if nothing else joins its parts."""
    trees, index = _find(given)
    if index is None:
        return ""
    below: dict[int, list[Tree]] = {}
    for inner in reversed(trees.within(index)):
        own = trees[inner]
        nodes = below.pop(inner, [])[::-1]
        if own.tag:
            (word,) = word_indices(_span_of(given, trees, inner))
            nodes = [Tree(own.tag, [given.doc[word].text.translate(_OTHER_BRACKETS)])]
        for label in reversed(own.labels):
            nodes = [Tree(label, nodes)]
        below.setdefault(own.parent, []).extend(nodes)
    return str(nodes[0] if len(nodes) == 1 else Tree(ROOT, nodes))


def parent(given: Span | Token) -> Span | None:
    """Return the next larger constituent. A whole sentence has none, and nor has whitespace."""
    trees, index = _find(given)
    if index is None or trees[index].parent == NO_PARENT:
        return None
    return _span_of(given, trees, trees[index].parent)


def children(span: Span) -> Iterator[Span]:
    """Return the constituents directly below, from left to right."""
    trees, index = _find(span)
    inner = () if index is None else trees.within(index)
    return (_span_of(span, trees, phrase) for phrase in inner if trees[phrase].parent == index)


def constituents(span: Span) -> Iterator[Span]:
    """Return this constituent and all those below it, parents first."""
    trees, index = _find(span)
    inner = () if index is None else trees.within(index)
    return (_span_of(span, trees, phrase) for phrase in inner)
