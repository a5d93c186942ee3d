"""`Parser`, the public interface to a trained model of any kind."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from itertools import chain, islice, starmap, tee
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

from spanwise.chart.backends import Hardware
from spanwise.chunks.iob import NO_TAG, Chunked
from spanwise.errors import SpanwiseError
from spanwise.languages.language import with_glosses
from spanwise.parsing.config import Config
from spanwise.parsing.model import Model
from spanwise.parsing.model_file import ModelParts, model_bytes
from spanwise.parsing.query import QueryOptions
from spanwise.parsing.results import Result
from spanwise.support.files.output import OutputFile
from spanwise.support.files.reading import PathLike
from spanwise.text.documents import DocumentSplitter
from spanwise.text.sentences import SentenceInput, Tokenized, check_is_a_list

if TYPE_CHECKING:
    from spanwise.written.grammar import Grammar

Markup = Literal["html", "markdown", "subtitles", "paragraphs"] | None

_FOR_ONE_STRING = "for prose, call parse_text"


class Parser:
    """A trained parser. Get one from `spanwise.load` or `spanwise.train`.

    Several threads may share one parser. It can also be copied, and pickled for another process.
    """

    def __init__(self, model: Model, trained_from: Sequence[PathLike] = ()) -> None:
        self._model = model
        self._trained_from = trained_from  # `save` must not overwrite these files.

    def __getstate__(self) -> dict[str, Any]:
        # A pickle holds what the model's file does. Tables and compiled code are built again.
        return {
            "model_class": type(self._model),
            "parts": self._model.file_parts()._asdict(),
            "hardware": asdict(self._model.hardware),
            "trained_from": list(self._trained_from),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        parts = ModelParts(**state["parts"])
        hardware = Hardware(**state["hardware"])
        self._model = state["model_class"].opened(Config.checked(parts.config), parts, hardware)
        self._trained_from = state["trained_from"]

    @overload
    def parse(
        self, sentences: Sequence[SentenceInput], **options: Unpack[QueryOptions]
    ) -> list[Result]: ...
    @overload
    def parse(
        self, sentences: Iterator[SentenceInput], **options: Unpack[QueryOptions]
    ) -> Iterator[Result]: ...
    @overload
    def parse(
        self, sentences: Iterable[SentenceInput], **options: Unpack[QueryOptions]
    ) -> Iterable[Result]: ...
    def parse(
        self, sentences: Iterable[SentenceInput], **options: Unpack[QueryOptions]
    ) -> Iterable[Result]:
        """Parse sentences in batches.

        Args:
            sentences: Each is a string, which is tokenized, or a list of tokens, or a `Sentence`.
            **options: What to compute beside the best tree. An option that this kind of model lacks
                is an error.

                - `surprisal=True` gives a PCFG's surprisal at each word.
                - `exact=True` searches the whole chart, with no pruning.
                - `decode="brackets"` decodes for minimum Bayes risk (MBR). It gives the tree with
                  the most expected correct brackets, instead of the likeliest tree.
                - `k_best=K` also gives the K best trees.
                - `samples=N` also draws N trees, using `seed` or else the model's seed.
                - `probabilities=True` also gives the sentence's log-probability and the best tree's
                  posterior.
                - `marginals=True` also gives the probability of each labeled span and tag.
                - `beam_width=N` makes a greedy model keep N hypotheses at each step.
                - `trace=True` also gives a recursive model's merges, in order.
                - `vectors=True` also gives a recursive model's vector for each phrase.
                - `function_tags=True` adds each phrase's role to its label, as in NP-SBJ. The
                  brackets stay the same.

        Returns:
            One `Result` for each sentence, in order. If `sentences` is an iterator, they come as an
            iterator too, and memory does not grow with the input. Otherwise they are a list.

        Examples:
            >>> parser = spanwise.load("english-pcfg")
            >>> (result,) = parser.parse(["The cat slept."])
            >>> print(result.tree)
            (TOP (S (NP (DT The) (NN cat)) (VP (VBD slept)) (. .)))
        """
        check_is_a_list(sentences, _FOR_ONE_STRING)
        results = self._model.parse(
            sentences, self._model.check_query(options), warn_out_of_domain=True
        )
        return results if isinstance(sentences, Iterator) else list(results)

    def parse_text(
        self, text: str, *, markup: Markup = None, **options: Unpack[QueryOptions]
    ) -> list[Result]:
        """Split running prose into sentences, and parse them.

        Args:
            text: Any amount of text. A blank line always ends a sentence.
            markup: "html", "markdown" or "subtitles", if the text is one of those. Its markup is
                then left out. With "paragraphs", the text is plain, and each line is a paragraph.
            **options: As for `parse`.

        Returns:
            One `Result` for each sentence. Its offsets count the characters of `text`.

        Examples:
            >>> results = spanwise.load("english-pcfg").parse_text("She left. We stayed.")
            >>> [result.text for result in results]
            ['She left.', 'We stayed.']
        """
        if not isinstance(text, str):
            raise SpanwiseError("parse_text takes one string; for many texts, call parse_documents")
        return self.parse(self._splitter(markup).split(text, "the text"), **options)

    @overload
    def parse_documents(
        self, texts: Sequence[str], *, markup: Markup = None, **options: Unpack[QueryOptions]
    ) -> list[list[Result]]: ...
    @overload
    def parse_documents(
        self, texts: Iterable[str], *, markup: Markup = None, **options: Unpack[QueryOptions]
    ) -> Iterable[list[Result]]: ...
    def parse_documents(
        self, texts: Iterable[str], *, markup: Markup = None, **options: Unpack[QueryOptions]
    ) -> Iterable[list[Result]]:
        """Split many texts into sentences, and parse them in batches that cross the texts.

        Args:
            texts: Strings of any length, such as a column of a DataFrame.
            markup: As for `parse_text`.
            **options: As for `parse`.

        Returns:
            For each text in order, what `parse_text` would return. An empty text has an empty list.
            As with `parse`, an iterator gives an iterator, and anything else gives a list.

        Examples:
            >>> parser = spanwise.load("english-pcfg")
            >>> reviews = parser.parse_documents(["Good phone. Bad screen.", "", "It broke."])
            >>> [[result.text for result in results] for results in reviews]
            [['Good phone.', 'Bad screen.'], [], ['It broke.']]
        """
        check_is_a_list(texts, "for one text, call parse_text", "texts")
        splitter, query = self._splitter(markup), self._model.check_query(options)

        def sentences_of(index: int, text: Any) -> list[Tokenized]:
            if not isinstance(text, str):
                cause = f'should be a string, not {text!r:.60}; for a missing text, give ""'
                raise SpanwiseError(f"text {index}: {cause}")
            return splitter.split(text, f"text {index}")

        def by_document() -> Iterator[list[Result]]:
            to_count, to_parse = tee(starmap(sentences_of, enumerate(texts)))
            results = self._model.parse(
                chain.from_iterable(to_parse), query, warn_out_of_domain=True
            )
            for sentences in to_count:
                yield list(islice(results, len(sentences)))
            next(results, None)  # Any warning comes at the end.

        return by_document() if isinstance(texts, Iterator) else list(by_document())

    def _splitter(self, markup: Markup) -> DocumentSplitter:
        return DocumentSplitter(self._model.tokenizer, markup, 'markup="html"')

    def chunk(self, sentences: Iterable[SentenceInput]) -> Iterable[Chunked]:
        """Find the flat phrases of sentences. A model that is not a chunker reads them off trees.

        Args:
            sentences: As for `parse`.

        Returns:
            For each sentence, a record with its `tokens`, `tags`, `chunks` and `status`. As with
            `parse`, an iterator gives an iterator, and anything else gives a list.

        Examples:
            >>> (found,) = spanwise.load("english-pcfg").chunk(["The cat slept."])
            >>> found.chunks
            [('NP', 0, 2), ('VP', 2, 3)]
        """
        check_is_a_list(sentences, _FOR_ONE_STRING)
        chunked = self._model.chunk(sentences)
        return chunked if isinstance(sentences, Iterator) else list(chunked)

    def labels(self) -> dict[str, str]:
        """List the labels that this model gives to phrases.

        Returns:
            Each label, in sorted order, with a plain gloss if it is a Penn label and otherwise "".

        Examples:
            >>> spanwise.load("english-pcfg").labels()["NP"]
            'noun phrase: the old dog'
        """
        glosses = self._model.language.glosses.if_they_fit(self._model.known_tags)
        return with_glosses(self._model.known_labels, glosses.phrases)

    def tags(self) -> dict[str, str]:
        """List the part-of-speech tags that this model gives to words.

        Returns:
            Each tag with its gloss, as for `labels`.
        """
        tags = set(self._model.known_tags) - {NO_TAG}
        return with_glosses(tags, self._model.language.glosses.if_they_fit(tags).tags)

    def save(self, path: PathLike) -> None:
        """Write the model to a file. If writing fails, the old file stays as it was.

        Args:
            path: The file to write. It must not be one that this parser was trained from.
        """
        OutputFile(path, self._trained_from).write(model_bytes(self._model.file_parts()))

    def grammar(self) -> "Grammar":
        """Export the model's PCFG. Only the PCFG, lexicalized and recursive kinds have one.

        Returns:
            The rules as a written grammar. The state splits appear in the symbols' names.
        """
        from spanwise.written.grammar import Grammar, wrap_cfg
        from spanwise.written.rules.writing import from_counts

        return wrap_cfg(Grammar, from_counts(self._model.pcfg_counts()))


def model_of(parser: Parser) -> Model:
    """Return the model that a parser wraps, for the package's own use."""
    if not isinstance(parser, Parser):
        raise SpanwiseError(f"parser should be what spanwise.load returns, not {parser!r:.60}")
    return parser._model  # noqa: SLF001
