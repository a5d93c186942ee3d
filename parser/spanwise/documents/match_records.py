"""Describing matches as records, for JSON and for CSV."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from spanwise.trees.dependencies import head_position, whole_word
from spanwise.trees.heads import HeadFinder
from spanwise.trees.search.matches import Match, Offsets, locate, typed_span
from spanwise.trees.tree import Tree

PLACE_COLUMNS = ("file", "sentence", "line")
NODE_COLUMNS = ("start", "end", "label", "words", "tree")
_TYPED_COLUMNS = ("text", "char_start", "char_end")  # For a sentence that came as text.
_HEAD_COLUMNS = ("head", "lemma", "tag")
_SIDE_COLUMNS = ("left", "right")


class Extras(NamedTuple):
    """What else to say of each node."""

    heads: HeadFinder | None = None  # With these rules, its head word.
    sides: bool = False  # The text on either side of it.
    language: str | None = None  # Whose lemmas to give. By default the tree's tags decide.


def extra_columns(heads: bool, sides: bool) -> list[str]:
    """List the keys that `Extras` add to a node's record."""
    return [*_HEAD_COLUMNS * heads, *_SIDE_COLUMNS * sides]


def match_records(
    matches: list[Match],
    tree: Tree,
    text: str | None,
    offsets: Offsets | None,
    extras: Extras = Extras(),  # noqa: B008 - a tuple cannot change
) -> Iterator[dict[str, Any]]:
    """Describe one tree's matches and their named nodes, with any offsets into its text."""
    if not matches:
        return
    sentence = _Sentence(tree, text, offsets, extras)
    if sentence.text and sentence.offsets:
        locate(matches, sentence.text, sentence.offsets)
    context = " ".join(sentence.words)
    for match in matches:
        named = {name: sentence.describe(node) for name, node in match.named.items()}
        yield sentence.describe(match) | {"context": context, "named": named}


def with_named_columns(
    record: Mapping[str, Any], names: Iterable[str], extras: Sequence[str] = ()
) -> dict[str, Any]:
    """Give each of a record's named nodes columns of its own, such as subject.words."""
    columns = [*NODE_COLUMNS, *(_TYPED_COLUMNS if "char_start" in record else ()), *extras]
    flat = {key: value for key, value in record.items() if key != "named"}
    for name in names:
        node = record["named"].get(name, {})
        flat |= {f"{name}.{column}": node.get(column) for column in columns}
    return flat


class _Sentence:
    def __init__(
        self, tree: Tree, text: str | None, offsets: Offsets | None, extras: Extras
    ) -> None:
        self.words = tree.leaves()
        fits = text and offsets and len(offsets) == len(self.words)  # Cleaning may remove words.
        self.text, self.offsets = (text, offsets) if fits else (None, None)
        self._tree = tree
        self._extras = extras

    def describe(self, match: Match) -> dict[str, Any]:
        values = match.start, match.end, match.label, " ".join(match.words), str(match)
        record = dict(zip(NODE_COLUMNS, values, strict=True))
        if match.char_start is not None:
            record |= {column: getattr(match, column) for column in _TYPED_COLUMNS}
        if heads := self._extras.heads:
            record |= dict(zip(_HEAD_COLUMNS, self._head_of(match, heads), strict=True))
        if self._extras.sides:
            record |= dict(zip(_SIDE_COLUMNS, self._sides_of(match), strict=True))
        return record

    def _head_of(self, match: Match, heads: HeadFinder) -> tuple[str, str | None, str]:
        head = match.start + (
            0 if isinstance(match.node, str) else head_position(match.node, heads)
        )
        span = match.start, match.end
        start, end = whole_word(self.words, self._tags, self.offsets, head, span)
        lemma = self._graph and self._graph.whole_word(head, self.offsets, span)[1]
        return "".join(self.words[start:end]), lemma, self._tags[head]

    def _sides_of(self, match: Match) -> tuple[str, str]:
        if not (self.text and self.offsets):
            return " ".join(self.words[: match.start]), " ".join(self.words[match.end :])
        origin = self.offsets[0][0]
        _, start, end = typed_span(self.text, self.offsets, match.start, match.end)
        return self.text[: start - origin], self.text[end - origin :]

    @cached_property
    def _tags(self) -> list[str]:
        return self._tree.tags()

    @cached_property
    def _graph(self) -> Any:
        """The graph that has the lemmas, or None if the language has no rules for them."""
        from spanwise.languages.table import name_by_tags, universal_rules_if_any

        rules = universal_rules_if_any(name_by_tags(self._extras.language, self._tags))
        return rules.to_graph(self._tree) if rules else None
