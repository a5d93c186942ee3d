"""Describing matches as records, for JSON and for CSV."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from spanwise.trees.search.matches import Match, Offsets, locate
from spanwise.trees.tree import Tree

PLACE_COLUMNS = ("file", "sentence", "line")
NODE_COLUMNS = ("start", "end", "label", "words", "tree")
_TYPED_COLUMNS = ("text", "char_start", "char_end")  # For a sentence that came as text.


def match_records(
    matches: list[Match], tree: Tree, text: str | None, offsets: Offsets | None
) -> Iterator[dict[str, Any]]:
    """Describe one tree's matches and their named nodes, with any offsets into its text."""
    if not matches:
        return
    words = tree.leaves()
    if text and offsets and len(offsets) == len(words):  # Cleaning may have removed some.
        locate(matches, text, offsets)
    context = " ".join(words)
    for match in matches:
        named = {name: _node_record(node) for name, node in match.named.items()}
        yield _node_record(match) | {"context": context, "named": named}


def with_named_columns(record: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Give each of a record's named nodes columns of its own, such as subject.words."""
    columns = [*NODE_COLUMNS, *(_TYPED_COLUMNS if "char_start" in record else ())]
    flat = {key: value for key, value in record.items() if key != "named"}
    for name in names:
        node = record["named"].get(name, {})
        flat |= {f"{name}.{column}": node.get(column) for column in columns}
    return flat


def _node_record(match: Match) -> dict[str, Any]:
    values = match.start, match.end, match.label, " ".join(match.words), str(match)
    record = dict(zip(NODE_COLUMNS, values, strict=True))
    if match.char_start is not None:
        record |= {column: getattr(match, column) for column in _TYPED_COLUMNS}
    return record
