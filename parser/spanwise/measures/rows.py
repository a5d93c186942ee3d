"""Adding up the measures of a document's trees, and listing what they count."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple, Self

from spanwise.documents.match_records import match_records
from spanwise.errors import SpanwiseError
from spanwise.languages.defaults import DEFAULT_HEADS
from spanwise.measures.units import units_in
from spanwise.measures.words import leaves_of, word_spans
from spanwise.parsing.results import Result, is_flat_tree
from spanwise.text.sentences import OK
from spanwise.trees.search.corpus import CorpusSearch
from spanwise.trees.search.matches import Match
from spanwise.trees.search.matching import Pattern
from spanwise.trees.search.nodes import Nodes
from spanwise.trees.tree import Tree

UNITS = ("W", "S", "VP", "C", "T", "DC", "CT", "CP", "CN")
_QUOTIENTS = ("C/S", "VP/T", "C/T", "DC/C", "DC/T", "T/S", "CT/T", "CP/T", "CP/C", "CN/T", "CN/C")
_RATIOS = {"MLS": "W/S", "MLT": "W/T", "MLC": "W/C"} | {name: name for name in _QUOTIENTS}
_SENTENCES_IN_A_PART = 1000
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


class Part(NamedTuple):
    """What some sentences in a row add to the measures of their document."""

    names: dict[str, Any]
    opens_document: bool
    closes_document: bool  # It is False if that is not yet known.
    totals: Counter[str]  # Whole numbers, so that their sum does not depend on the parts.
    of_patterns: Counter[str]
    matches: list[dict[str, Any]]  # Their sentences are numbered within this part.


class Measurer:
    """Measures documents, a part at a time, so that workers can share a long one.

    Args:
        patterns: The user's own, each of which adds a column.
        listed: A column whose matches are to be listed, in place of measuring.
    """

    def __init__(self, patterns: Mapping[str, Pattern], listed: str | None = None) -> None:
        if taken := patterns.keys() & {"file", "row", *COLUMNS}:
            raise SpanwiseError(f"a pattern is called {min(taken)}, as a column is; rename it")
        if listed and listed not in (counts := [*UNITS, "flat", *patterns]):
            raise SpanwiseError(f"{listed!r} is no count; choose {', '.join(counts)}")
        self.patterns = patterns
        self._listed = listed
        searched = {name: own for name, own in patterns.items() if listed in (None, name)}
        self.search = CorpusSearch(searched, DEFAULT_HEADS)

    def __reduce__(self) -> tuple[Any, ...]:
        return Measurer, (self.patterns, self._listed)

    def part(
        self, names: dict[str, Any], sentences: Iterable[ParsedSentence], opens: bool, closes: bool
    ) -> Part:
        """Measure some sentences of the document with these names."""
        part = Part(names, opens, closes, Counter(), Counter(), [])
        totals = part.totals
        for sentence in sentences:
            tree, place, is_flat, text, offsets = sentence
            totals["S"] += 1
            if self._listed:
                records = match_records(
                    self._matches_in(sentence, self._listed), tree, text, offsets
                )
                part.matches.extend({"sentence": totals["S"]} | record for record in records)
                continue
            leaves = leaves_of(tree)
            totals.update([unit for unit, _ in units_in(tree)])
            totals["W"] += len(word_spans(leaves, offsets))
            totals["flat"] += is_flat
            totals["heights"] += leaves.height
            totals["Yngve depths"] += leaves.yngve_depths
            totals["tokens"] += len(leaves.tokens)
            if self.patterns:
                part.of_patterns.update(self.search.counts(tree, place))
        return part

    def parts(self, document: Document) -> Iterator[Part]:
        """Measure a whole document. Its last part may be empty."""
        sentences = iter(document.sentences)
        opens, closes = True, False
        while not closes:
            some = list(islice(sentences, _SENTENCES_IN_A_PART))
            closes = len(some) < _SENTENCES_IN_A_PART
            yield self.part(document.names, some, opens, closes)
            opens = False

    def rows(self, parts: Iterable[Part], for_roles: str) -> Iterator[dict[str, Any]]:
        """Yield a row for each document. `for_roles` is the option that gives function tags."""
        whole = None
        for part in parts:
            if whole and not part.opens_document:
                whole.totals.update(part.totals)
                whole.of_patterns.update(part.of_patterns)
            else:
                if whole:
                    yield self._row(whole)
                whole = part
            if part.closes_document:
                yield self._row(whole)
                whole = None
        if whole:
            yield self._row(whole)
        self.search.report(for_roles)

    def matches(self, parts: Iterable[Part]) -> Iterator[dict[str, Any]]:
        """Yield a record for each thing that the listed column counts."""
        earlier = 0
        for part in parts:
            earlier = 0 if part.opens_document else earlier
            for record in part.matches:
                yield part.names | record | {"sentence": earlier + record["sentence"]}
            earlier += part.totals["S"]

    def _row(self, whole: Part) -> dict[str, Any]:
        totals = whole.totals
        row = whole.names | {unit: totals[unit] for unit in UNITS}
        for name, ratio in _RATIOS.items():
            row[name] = _quotient(*map(totals.__getitem__, ratio.split("/")))
        row["height"] = _quotient(totals["heights"], totals["S"])
        row["yngve"] = _quotient(totals["Yngve depths"], totals["tokens"])
        row["flat"] = totals["flat"]
        return row | {name: whole.of_patterns[name] for name in self.patterns}

    def _matches_in(self, sentence: ParsedSentence, column: str) -> list[Match]:
        if column in self.patterns:
            return self.search.matches(sentence.tree, sentence.place)[column]
        return _of_unit(sentence, column)


def _quotient(above: int, below: int) -> float | None:
    return above / below if below else None


def _of_unit(sentence: ParsedSentence, unit: str) -> list[Match]:
    if unit == "W":
        leaves = leaves_of(sentence.tree)
        return [
            Match(Tree("W", leaves.tokens[start:end]), start, end, {})
            for start, end in word_spans(leaves, sentence.offsets)
        ]
    nodes = Nodes(sentence.tree, DEFAULT_HEADS)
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
