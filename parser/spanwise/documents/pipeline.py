"""Tokenizing and parsing a share of the input, with errors that name a file and a line."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

from spanwise.documents.kinds import A_SENTENCE_A_LINE, TABLE_INPUTS
from spanwise.documents.reading import sentences_of
from spanwise.documents.sources import Excerpt, Share
from spanwise.errors import SpanwiseError
from spanwise.jobs.job import Count, Job, Output
from spanwise.parsing.query import Query
from spanwise.support.counted_warnings import CountedWarning
from spanwise.text.documents import DocumentSplitter
from spanwise.text.sentences import Origin, SentenceError, Span, Tokenized, joined

if TYPE_CHECKING:
    from spanwise.parsing.model import Model
    from spanwise.parsing.results import Result
    from spanwise.text.tokenizer import Tokenizer

_WINDOW_ROOM = 2  # A share's few last sentences would make a wasteful window of their own.


class Section(NamedTuple):
    """The sentences that a share has of one document, which is a file or a row of a table."""

    excerpt: Excerpt
    record: dict[str, Any]  # What the output says of the document.
    sentences: list[Tokenized]
    line: int | None = None  # That of a row.

    @property
    def opens_document(self) -> bool:
        """Whether its document begins here, and not in an earlier share."""
        return self.line is not None or self.excerpt.opens_file


class Parsed(NamedTuple):
    """A share's results. The lists have an entry for each sentence of each section."""

    sections: list[Section]
    before: Count
    sentences: list[Tokenized]  # Each has its origin.
    results: "list[Result]"
    out_of_domain: CountedWarning

    def by_section(self) -> "Iterator[tuple[Section, list[tuple[str, Result]]]]":
        """Yield each section with the place and the result of each sentence that has words."""
        pairs = zip(self.sentences, self.results, strict=True)
        for section in self.sections:
            placed = [
                (sentence.origin.place, result)
                for sentence, result in islice(pairs, len(section.sentences))
                if sentence.origin and result.tokens
            ]
            yield section, placed

    def warnings(self) -> list[CountedWarning]:
        """Count the sentences that are out of domain, and those that got a fallback tree."""
        from spanwise.parsing.results import FallbackCounter

        fallbacks = FallbackCounter(self.before.sentences)
        fallbacks.add(result.status for result in self.results)
        return [self.out_of_domain, fallbacks.counts()]


@dataclass(frozen=True)
class ParseJob(Job[Share, Output]):
    """The first two steps of the jobs that parse users' files. A subclass supplies `write`."""

    asked: Query  # It is not checked yet.
    markup: str | None  # That of a table's cells.
    required: Sequence[Span]
    forbidden: Sequence[Span]

    def query(self, model: "Model") -> Query:
        """Check the options against a model."""
        return model.check_query(self.asked.options)

    def check(self, model: "Model") -> None:
        """Refuse options that the model lacks."""
        self.query(model)

    def read(self, model: "Model", share: Share) -> tuple[list[Section], Count]:
        """Tokenize each document of a share."""
        sections = [
            section for excerpt in share for section in self._sections_of(excerpt, model.tokenizer)
        ]
        return sections, count_of(sections)

    def parse(self, model: "Model", read: list[Section], before: Count) -> Parsed:
        """Number the sentences, and parse them. Count those that are unlike the model's text."""
        sentences = list(self._located(read, before.in_last_file))
        query, out_of_domain = self.query(model), model.out_of_domain_counter()
        results: list[Result] = []
        try:
            for window in model.split_into_windows(
                sentences, query, before.sentences, _WINDOW_ROOM
            ):
                out_of_domain.add(window)
                results += model.parse_window(window, query)
        except SentenceError as error:
            origin = sentences[error.index - before.sentences].origin
            assert origin
            raise SpanwiseError(f"{origin.place}: {error.cause}") from None
        return Parsed(read, before, sentences, results, out_of_domain.counts())

    def _sections_of(self, excerpt: Excerpt, tokenizer: "Tokenizer") -> Iterator[Section]:
        name, record, layout, _, items = excerpt
        if layout.kind not in TABLE_INPUTS:
            found = [own for item in items for own in sentences_of(item, layout, name, tokenizer)]
            yield Section(excerpt, record, found)
            return
        splitter = DocumentSplitter(tokenizer, self.markup, None)
        for number, line, content, fields in items:
            is_text = isinstance(content, str)
            found = splitter.split(content, f"{name}:{line}") if is_text else [joined(content)]
            # An empty cell gets an empty result, so that its row is not lost.
            of_row = record | {"row": number, "fields": fields}
            yield Section(excerpt, of_row, found or [joined([])], line)

    def _located(self, sections: list[Section], number: int) -> Iterator[Tokenized]:
        """Give each sentence its origin. So many of the first file's come before the share."""
        last_excerpt = None
        for excerpt, record, sentences, line in sections:
            if excerpt.opens_file and excerpt is not last_excerpt:
                number = 0
            last_excerpt = excerpt
            has_lines = line or excerpt.layout.kind in A_SENTENCE_A_LINE
            prefix = f"{excerpt.name}:" if has_lines else f"{excerpt.name}: sentence "
            for tokens, forms, offsets, text, tags, _, _, origin in sentences:
                number += 1
                comments = origin.comments if origin else ()
                origin = Origin(f"{prefix}{line or number}", record, number == 1, comments)
                yield Tokenized(
                    tokens, forms, offsets, text, tags, self.required, self.forbidden, origin
                )


def count_of(sections: list[Section]) -> Count:
    """Count the sentences of a share."""
    if not sections:
        return Count()
    last = sections[-1].excerpt
    in_last_file = sum(len(section.sentences) for section in sections if section.excerpt is last)
    return Count(sum(len(section.sentences) for section in sections), in_last_file, last.opens_file)
