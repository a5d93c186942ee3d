"""Searching files of trees and files of text alike. The text is parsed first."""

from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from spanwise.documents import sources as cutting
from spanwise.documents.fields import FieldChoice
from spanwise.documents.match_records import Extras, match_records
from spanwise.documents.pipeline import Parsed, ParseJob
from spanwise.documents.sources import Files, Sources
from spanwise.documents.tree_files import TreeFiles, may_hold_trees, trees_or_text
from spanwise.languages.defaults import DEFAULT_HEADS
from spanwise.parsing.query import Query
from spanwise.support.counted_warnings import CountedWarning, WarningTotals
from spanwise.support.files.reading import printable_name
from spanwise.treebanks.brackets import TreeSource
from spanwise.treebanks.dialects import Reading
from spanwise.trees.heads import HeadFinder, HeadRules
from spanwise.trees.search.corpus import CorpusSearch, LabelNotes
from spanwise.trees.search.matches import Match
from spanwise.trees.search.matching import Pattern
from spanwise.trees.tree import Tree

if TYPE_CHECKING:
    from spanwise.jobs.runner import Runner
    from spanwise.parsing.model import Model
    from spanwise.treebanks.clean import Cleaning

Answer = Literal["count", "bracket", "pretty", "words", "records"]


class Question(NamedTuple):
    """What to look for, and what to say of each match."""

    patterns: Mapping[str, Pattern]
    answer: Answer
    head_rules: HeadRules
    gives_heads: bool
    gives_sides: bool


class Searched(NamedTuple):
    """One sentence's answer for each pattern: a count, or each match as a text or a record."""

    document: dict[str, Any]  # Its "file", and any "row" and "fields".
    opens_document: bool
    line: int | None  # Where its tree or its row begins.
    answers: dict[str, Any]


class _Searcher:
    def __init__(self, question: Question, heads: HeadFinder, language: str | None) -> None:
        heads = heads.with_overrides(question.head_rules)
        self.search = CorpusSearch(question.patterns, heads)
        self._answer = question.answer
        self._extras = Extras(
            heads if question.gives_heads else None, question.gives_sides, language
        )

    def answers(self, tree: Tree, place: str, source: TreeSource) -> dict[str, Any]:
        if self._answer == "count":
            return self.search.counts(tree, place)
        found = self.search.matches(tree, place).items()
        if self._answer != "records":
            return {title: list(map(self._as_text, matches)) for title, matches in found}
        return {
            title: list(match_records(matches, tree, source.text, source.offsets, self._extras))
            for title, matches in found
        }

    def _as_text(self, match: Match) -> str:
        if self._answer == "pretty":
            return f"{match.node if isinstance(match.node, str) else match.node.pretty()}\n"
        return " ".join(match.words) if self._answer == "words" else str(match)


class _SearchedShare(NamedTuple):
    sentences: list[Searched]
    warnings: list[CountedWarning]
    notes: LabelNotes


@dataclass(frozen=True)
class SearchJob(ParseJob[_SearchedShare]):
    """Parses and searches a share of text."""

    question: Question

    def write(self, model: "Model", parsed: Parsed) -> _SearchedShare:
        """Search each sentence that has words."""
        searcher = _Searcher(self.question, model.config.heads, model.language_name)
        found = []
        for section, placed in parsed.by_section():
            document = {"file": printable_name(section.excerpt.name)} | section.record
            opens = section.opens_document
            for place, result in placed:
                source = TreeSource(document, result.text, result.offsets)
                answers = searcher.answers(result.tree, place, source)
                found.append(Searched(document, opens, section.line, answers))
                opens = False
            if opens:  # The document's first sentence may be in the next share.
                found.append(Searched(document, True, section.line, {}))
        return _SearchedShare(found, parsed.warnings(), searcher.search.notes)


class FileSearch:
    """The search of some sources. The model is opened only if there is text to parse."""

    def __init__(
        self,
        sources: Sources,
        question: Question,
        reading: Reading,
        cleaning: "Cleaning",
        runner: "Runner",
    ) -> None:
        self._sources = sources
        self._question = question
        self._reading = reading
        self._cleaning = cleaning
        self._runner = runner
        self._searcher = _Searcher(question, DEFAULT_HEADS, None)

    def sentences(self) -> Generator[Searched, None, None]:
        """Search each sentence in turn, and then give any notices."""
        # These two options say that the files are trees, however they begin.
        are_trees = self._reading.skip_broken or self._reading.dialect != "auto"
        guess: Callable[..., Any] = (
            (lambda _, lines: (True, lines)) if are_trees else may_hold_trees
        )
        for has_trees, files in trees_or_text(self._sources, guess):
            yield from self._of_trees(files) if has_trees else self._of_text(files)
        self._searcher.search.report("--keep-function-tags")

    def _of_trees(self, files: Files) -> Iterator[Searched]:
        from spanwise.treebanks.reading import cleaned

        fields = FieldChoice(self._sources.options.fields)
        latest: dict[str, Any] = {}
        document = latest
        for located in cleaned(TreeFiles(self._reading).trees_in(files), self._cleaning):
            assert located.source
            opens = located.source.document is not latest
            if opens:
                latest = document = located.source.document
                if "fields" in latest:
                    document = latest | {"fields": fields.of(latest["fields"])}
            answers = self._searcher.answers(located.tree, located.place, located.source)
            yield Searched(document, opens, located.line, answers)
        fields.check(document.get("file", ""))

    def _of_text(self, files: Files) -> Iterator[Searched]:
        query = Query(function_tags=self._cleaning.keep_function_tags)
        job = SearchJob(query, self._sources.options.markup, (), (), self._question)
        model = self._runner.source
        shares = self._sources.shares(files, lambda: model.tokenizer, cutting.SHARE_CHARACTERS)
        totals = WarningTotals()
        with closing(self._runner.run(job, shares)) as outputs:
            for sentences, warnings, notes in outputs:
                totals.add(warnings)
                self._searcher.search.add_notes(notes)
                yield from sentences
        totals.report()


def records_of(sentences: Iterable[Searched]) -> Iterator[dict[str, Any]]:
    """Give each match's record its place. Sentences are numbered within their document."""
    number = 0
    for document, opens_document, line, answers in sentences:
        number = (0 if opens_document else number) + bool(answers)
        for title, records in answers.items():
            place = document | {"sentence": number, "line": line}
            place |= {"pattern": title} if title else {}
            yield from (place | record for record in records)
