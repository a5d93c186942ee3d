"""Adding up the measures of a document's trees, and listing what they count."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

from spanwise.documents.match_records import match_records
from spanwise.errors import SpanwiseError
from spanwise.measures.units import units_in
from spanwise.measures.words import leaves_of, word_spans
from spanwise.parsing.results import Result, is_flat_tree
from spanwise.text.sentences import OK
from spanwise.trees.heads import PENN_HEADS
from spanwise.trees.search.corpus import CorpusSearch
from spanwise.trees.search.matches import Match
from spanwise.trees.search.matching import Pattern
from spanwise.trees.search.nodes import Nodes
from spanwise.trees.tree import Tree

UNITS = ("W", "S", "VP", "C", "T", "DC", "CT", "CP", "CN")
_QUOTIENTS = ("C/S", "VP/T", "C/T", "DC/C", "DC/T", "T/S", "CT/T", "CP/T", "CP/C", "CN/T", "CN/C")
_RATIOS = {"MLS": "W/S", "MLT": "W/T", "MLC": "W/C"} | {name: name for name in _QUOTIENTS}
COLUMNS = (*UNITS, *_RATIOS, "height", "yngve", "flat")


class ParsedSentence(NamedTuple):
    """A sentence that is to be measured."""

    tree: Tree
    place: str  # For messages.
    is_flat: bool
    text: str | None = None
    offsets: Sequence[Sequence[int]] | None = None

    @classmethod
    def of_result(cls, result: Result, place: str) -> Self:
        """Take a parser's result. Not every fallback is flat: one may be a simpler model's tree."""
        is_flat = result.status != OK and is_flat_tree(result.tree)
        return cls(result.tree, place, is_flat, result.text, result.offsets)


class Document(NamedTuple):
    """A file, a row of a table, or a list that the user gave."""

    names: dict[str, Any]  # Its "file" and its "row", if it has them.
    sentences: Iterable[ParsedSentence]


class Measurer:
    """Measures documents. The user's own `patterns` each add a column."""

    def __init__(self, patterns: Mapping[str, Pattern]) -> None:
        if taken := patterns.keys() & {"file", "row", *COLUMNS}:
            raise SpanwiseError(f"a pattern is called {min(taken)}, as a column is; rename it")
        self.patterns = patterns

    def rows(self, documents: Iterable[Document], for_roles: str) -> Iterator[dict[str, Any]]:
        """Yield a row for each document. `for_roles` is the option that gives function tags."""
        search = CorpusSearch(self.patterns, PENN_HEADS)
        for names, sentences in documents:
            counts: Counter[str] = Counter()
            of_patterns = Counter(dict.fromkeys(self.patterns, 0))
            heights = yngve_depths = tokens = 0
            for sentence in sentences:
                leaves = leaves_of(sentence.tree)
                counts.update([unit for unit, _ in units_in(sentence.tree)])
                counts["W"] += len(word_spans(leaves, sentence.offsets))
                counts["S"] += 1
                counts["flat"] += sentence.is_flat
                heights += leaves.height
                yngve_depths += leaves.yngve_depths
                tokens += len(leaves.tokens)
                if self.patterns:
                    of_patterns.update(search.counts(sentence.tree, sentence.place))
            row = names | {unit: counts[unit] for unit in UNITS}
            for name, ratio in _RATIOS.items():
                row[name] = _quotient(*map(counts.__getitem__, ratio.split("/")))
            row["height"] = _quotient(heights, counts["S"])
            row["yngve"] = _quotient(yngve_depths, tokens)
            yield row | {"flat": counts["flat"], **of_patterns}
        search.report(for_roles)

    def check_column(self, column: str) -> None:
        """Refuse a column that is no count."""
        if column not in (counts := [*UNITS, "flat", *self.patterns]):
            raise SpanwiseError(f"{column!r} is no count; choose {', '.join(counts)}")

    def matches(self, documents: Iterable[Document], column: str) -> Iterator[dict[str, Any]]:
        """Yield a record for each thing that one column counts."""
        chosen = {name: pattern for name, pattern in self.patterns.items() if name == column}
        search = CorpusSearch(chosen, PENN_HEADS)
        for names, sentences in documents:
            for number, sentence in enumerate(sentences, 1):
                tree, place, _, text, offsets = sentence
                matches = (
                    search.matches(tree, place)[column] if chosen else _of_unit(sentence, column)
                )
                for record in match_records(matches, tree, text, offsets):
                    yield names | {"sentence": number} | record


def _quotient(above: int, below: int) -> float | None:
    return above / below if below else None


def _of_unit(sentence: ParsedSentence, unit: str) -> list[Match]:
    if unit == "W":
        leaves = leaves_of(sentence.tree)
        return [
            Match(Tree("W", leaves.tokens[start:end]), start, end, {})
            for start, end in word_spans(leaves, sentence.offsets)
        ]
    nodes = Nodes(sentence.tree, PENN_HEADS)
    if unit in ("S", "flat"):
        return (
            [Match(sentence.tree, 0, nodes.ends[0], {})] if unit == "S" or sentence.is_flat else []
        )
    times = Counter(id(node) for name, node in units_in(sentence.tree) if name == unit)
    return [
        Match(node, start, end, {})
        for node, start, end in zip(nodes.items, nodes.starts, nodes.ends, strict=True)
        for _ in range(times[id(node)])
    ]
