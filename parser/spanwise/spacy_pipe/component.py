"""The step of a spaCy pipeline that parses each sentence of a document."""

import io
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any, Self

from spacy.tokens import Doc, Span
from spacy.util import raise_error

from spanwise.chart.backends import Hardware
from spanwise.errors import SpanwiseError
from spanwise.kinds.loading import model_from_parts
from spanwise.languages.table import universal_rules
from spanwise.parsing.model import Model
from spanwise.parsing.model_file import model_bytes, read_model
from spanwise.parsing.results import FallbackCounter, Result
from spanwise.spacy_pipe.attributes import register_attributes
from spanwise.spacy_pipe.dependencies import set_dependencies
from spanwise.spacy_pipe.stored import store_trees, word_indices
from spanwise.support.files.output import OutputFile
from spanwise.support.files.reading import PathLike
from spanwise.support.shipped import find_model
from spanwise.text.prose import split_prose
from spanwise.text.sentences import OK, Tokenized
from spanwise.trees.function_tags import without_function_tags
from spanwise.trees.tree import Tree, fold

_FILE_NAME = "parser.model"

ErrorHandler = Callable[[str, Any, list[Doc], Exception], Any]


class ConstituencyComponent:
    """Stores a tree for each sentence, and fills in the tags and sentence starts that are unset."""

    # A component that an earlier release pickled has none of these.
    name = "spanwise"
    _encoder: str | None = None
    _function_tags = False
    _dependencies = False
    _error_handler: ErrorHandler | None = None
    # As for `load`. It is no setting, or a stranger's saved pipeline could turn it on.
    trust_code = False

    def __init__(
        self,
        name: str,
        model: str | None,
        hardware: Hardware,
        max_length: int | None,
        encoder: str | None,
        function_tags: bool,
        dependencies: bool = False,
    ) -> None:
        self.name = name
        self._name = model
        self._hardware = hardware
        self._max_length = max_length
        self._encoder = encoder
        self._function_tags = function_tags
        self._dependencies = dependencies
        self._saved: bytes | None = None  # A saved pipeline's own copy of the model file.
        self._loaded: Model | None = None
        register_attributes()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_saved": self.to_bytes(), "_loaded": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        register_attributes()

    @property
    def _model(self) -> Model:
        # This waits for the first use, since spaCy builds a component before it calls `from_disk`.
        if self._loaded is None:
            parts = read_model(io.BytesIO(self._saved) if self._saved else find_model(self._name))
            name = self._name or _FILE_NAME
            self._loaded = model_from_parts(
                parts, name, self._hardware, self._max_length, self._encoder, self.trust_code
            )
        return self._loaded

    def __call__(self, doc: Doc) -> Doc:
        """Parse one document."""
        self._parse([doc])
        return doc

    def pipe(self, docs: Iterable[Doc], batch_size: int = 1000) -> Iterator[Doc]:
        """Parse the sentences of `batch_size` documents together."""
        remaining = iter(docs)
        while batch := list(islice(remaining, batch_size)):
            try:
                self._parse(batch)
            except Exception:
                if self.get_error_handler() is raise_error:
                    raise
                yield from self._one_by_one(batch)
            else:
                yield from batch

    def _one_by_one(self, docs: list[Doc]) -> Iterator[Doc]:
        """Give the handler only the documents that fail, so that the others are not lost."""
        for doc in docs:
            try:
                self._parse([doc])
            except Exception as error:
                self.get_error_handler()(self.name, self, [doc], error)
            else:
                yield doc

    def set_error_handler(self, error_handler: ErrorHandler) -> None:
        """Take the function that `nlp.set_error_handler` was given."""
        self._error_handler = error_handler

    def get_error_handler(self) -> ErrorHandler:
        """Return the function that is called for a document that cannot be parsed."""
        return self._error_handler or raise_error

    def _parse(self, docs: list[Doc]) -> None:
        try:
            sentences = [self._sentences_of(doc) for doc in docs]
            results = iter(self._results(list(chain.from_iterable(sentences))))
        except RuntimeError as error:
            if "forked subprocess" not in str(error):
                raise
            raise SpanwiseError(
                "CUDA cannot be used in a process that was forked after its parent had used it; "
                'leave out n_process, set "device": "cpu", or have multiprocessing "spawn" instead'
            ) from error
        fallbacks = FallbackCounter()
        for doc, spans in zip(docs, sentences, strict=True):
            parsed = list(zip(spans, results, strict=False))
            fallbacks.add([result.status for _, result in parsed])
            trees = [(span, _agreeing_on_tags(span, result.tree)) for span, result in parsed]
            if self._dependencies:
                rules = universal_rules(self._model.language_name)
                set_dependencies(doc, [(span, rules.to_graph(tree)) for span, tree in trees])
            if self._takes_roles and not self._function_tags:
                trees = [(span, without_function_tags(tree)) for span, tree in trees]
            store_trees(doc, trees)
        fallbacks.report()

    @property
    def _takes_roles(self) -> bool:
        """Whether the dependencies gain from function tags that the model can add."""
        return self._dependencies and bool(self._model.known_function_tags)

    def _results(self, sentences: list[Span]) -> list[Result]:
        query = self._model.check_query({"function_tags": self._function_tags or self._takes_roles})
        inputs = list(map(self._words_of, sentences))
        results = list(self._model.parse(inputs, query))
        # A grammar may have no tree for the tags that an earlier component chose.
        failed = [n for n, result in enumerate(results) if result.status != OK and inputs[n].tags]
        again = self._model.parse((inputs[n]._replace(tags=None) for n in failed), query)
        for number, result in zip(failed, again, strict=True):
            results[number] = result
        return results

    def _sentences_of(self, doc: Doc) -> list[Span]:
        """Split the sentences, but keep each boundary that is already set or ruled out."""
        is_split = doc.has_annotation("DEP") or doc.has_annotation(
            "SENT_START", require_complete=True
        )
        if len(doc) and not is_split:
            found = split_prose(doc.text.splitlines(keepends=True), self._model.tokenizer)
            token_starts = [token.idx for token in doc]
            starts = [bisect_left(token_starts, sentence.offsets[0][0]) for sentence in found]
            firsts = {0, *starts[1:]}
            for token in doc:
                if token.is_sent_start is None:
                    token.is_sent_start = token.i in firsts
        return list(doc.sents)

    def _words_of(self, sentence: Span) -> Tokenized:
        words = [sentence.doc[index] for index in word_indices(sentence)]
        starts = [word.idx - sentence.start_char for word in words]
        offsets = [(start, start + len(word)) for start, word in zip(starts, words, strict=True)]
        cut = self._model.tokenizer.already_cut(sentence.text, offsets)
        tags: Any = [word.tag_ if word.tag_ in self._model.known_tags else None for word in words]
        return cut._replace(tags=tags) if any(tags) else cut

    def to_bytes(self, *, exclude: Iterable[str] = ()) -> bytes:
        """Return the model's file, so that a saved pipeline does not depend on the original."""
        return self._saved or model_bytes(self._model.file_parts())

    def from_bytes(self, content: bytes, *, exclude: Iterable[str] = ()) -> Self:
        """Use the model that `to_bytes` gave."""
        self._saved = content
        self._loaded = None
        return self

    def to_disk(self, path: PathLike, *, exclude: Iterable[str] = ()) -> None:
        """Write the model into this component's folder of a saved pipeline."""
        OutputFile(Path(path) / _FILE_NAME, []).write(self.to_bytes())

    def from_disk(self, path: PathLike, *, exclude: Iterable[str] = ()) -> Self:
        """Use the model that `to_disk` wrote."""
        return self.from_bytes(model_bytes(read_model(Path(path) / _FILE_NAME)))


def _agreeing_on_tags(sentence: Span, tree: Tree) -> Tree:
    """Give the tree's tags to the tokens that have none, and the other tokens' tags to the tree."""
    tokens = (sentence.doc[index] for index in word_indices(sentence))

    def agree(node: Tree, children: list[Any]) -> Tree:
        if not node.is_tag:
            return Tree(node.label, children)
        token = next(tokens)
        token.tag_ = token.tag_ or node.label
        return Tree(token.tag_, children)

    return fold(tree, agree)
