"""The job of `spanwise parse`, which turns a share of the input into the bytes to print."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

from spanwise.documents.fields import field_cells
from spanwise.documents.formats import UNIVERSAL_FORMATS, OutputFormat, json_closing, json_opening
from spanwise.documents.pipeline import Parsed, ParseJob, count_of
from spanwise.documents.spreadsheets import csv_line
from spanwise.documents.word_tables import word_rows
from spanwise.jobs.job import Count
from spanwise.parsing.query import Query
from spanwise.support.counted_warnings import CountedWarning
from spanwise.text.sentences import Origin, Tokenized
from spanwise.trees.heads import HeadRules
from spanwise.trees.tree import escape

if TYPE_CHECKING:
    from spanwise.parsing.model import Model
    from spanwise.parsing.results import Result

_LONG_FIELDS = 1000  # Characters


class Printed(NamedTuple):
    """The output of one share.

    A row's fields are repeated with each of its sentences. If they are long, they are a piece of
    their own, and that one object is listed many times. So they take memory only once, in a pickle
    too.
    """

    pieces: list[bytes]
    sentences: Count
    warnings: list[CountedWarning]


class _Numbered(NamedTuple):
    number: int  # In the whole input, from 1.
    sentence: Tokenized
    origin: Origin
    result: "Result"


@dataclass(frozen=True)
class PrintJob(ParseJob[Printed]):
    """Formats each result. Without `head_rules` of its own, it takes the model's."""

    format_name: str
    head_rules: HeadRules
    field_names: tuple[str, ...] = ()  # Those that have a column in the table of predicates.

    def query(self, model: "Model") -> Query:
        """Ask for roles where a format gains from them. Let trees that are printed stay packed."""
        query = super().query(model)
        if self.format_name in UNIVERSAL_FORMATS:
            from spanwise.languages.table import universal_rules

            universal_rules(model.language_name)
            return replace(query, function_tags=model.gives_function_tags)
        return replace(query, packs_trees=self.format_name in ("bracket", "json"))

    def write(self, model: "Model", parsed: Parsed) -> Printed:
        """Format each result, and count the fallback trees."""
        pairs = zip(parsed.sentences, parsed.results, strict=True)
        results = (
            _Numbered(number, sentence, sentence.origin, result)
            for number, (sentence, result) in enumerate(pairs, parsed.before.sentences + 1)
            if sentence.origin
        )
        match self.format_name:
            case "json":
                texts = _as_json(results)
            case "csv":
                texts = _as_word_table(results, model)
            case "ud":
                texts = _as_ud(results, model)
            case "predicates":
                texts = _as_predicates(results, self.field_names)
            case name:
                heads = model.config.heads.with_overrides(self.head_rules)
                as_text = OutputFormat(name, heads, self.asked.function_tags).of_result
                texts = (f"{as_text(own.result, own.origin)}\n" for own in results)
        return Printed(list(_in_pieces(texts)), count_of(parsed.sections), parsed.warnings())


def _shared_if_long(text: str) -> str | bytes:
    return text.encode() if len(text) > _LONG_FIELDS else text


def _in_pieces(texts: Iterable[str | bytes]) -> Iterator[bytes]:
    """Join the texts, apart from those that `_shared_if_long` has made bytes."""
    run: list[str] = []
    for text in texts:
        if isinstance(text, bytes):
            yield from ("".join(run).encode(), text)
            run = []
        else:
            run.append(text)
    yield "".join(run).encode()


def _by_document(results: Iterable[_Numbered]) -> Iterator[list[_Numbered]]:
    return (list(own) for _, own in groupby(results, lambda own: id(own.origin.record)))


def _as_json(results: Iterable[_Numbered]) -> Iterator[str | bytes]:
    for document in _by_document(results):
        opening = _shared_if_long(json_opening(document[0].origin.record))
        for own in document:
            yield opening
            yield json_closing(own.result, own.origin.comments) + "\n"


def _as_word_table(results: Iterable[_Numbered], model: "Model") -> Iterator[str | bytes]:
    # A grammar's lexicon falls back on a word's other casings before it goes by spelling.
    known = frozenset(map(str.lower, model.known_words))
    for number, sentence, origin, result in results:
        if result.tokens and result.surprisal:
            is_unknown = [
                known.isdisjoint((form, escape(form).lower()))
                for form in map(str.lower, sentence.forms)
            ]
            columns = result.tokens, result.surprisal, is_unknown, sentence.offsets
            yield word_rows(origin.record, number, *columns) + "\n"


def _as_ud(results: Iterable[_Numbered], model: "Model") -> Iterator[str | bytes]:
    from spanwise.documents.universal_output import result_as_ud
    from spanwise.languages.table import universal_rules

    rules = universal_rules(model.language_name)
    for number, _, origin, result in results:
        if result.tokens:
            yield result_as_ud(result, origin, number, rules) + "\n"


def _as_predicates(results: Iterable[_Numbered], names: tuple[str, ...]) -> Iterator[str | bytes]:
    from spanwise.documents.universal_output import predicate_rows

    for document in _by_document(results):
        record = document[0].origin.record
        # An empty first cell stands for the cells before the fields, and gives the comma.
        cells = field_cells(record.get("fields", {}), names)
        ending = _shared_if_long(csv_line(["", *cells]) if names else "\n")
        for own in document:
            for row in predicate_rows(own.result, record, own.number):
                yield row
                yield ending
