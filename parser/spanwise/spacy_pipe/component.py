"""The step of a spaCy pipeline that parses each sentence of a document."""

import io
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any, Self

from spacy.tokens import Doc, Span

from spanwise.chart.backends import Hardware
from spanwise.experiments.scoring import FallbackCounter
from spanwise.kinds.loading import find_model, model_from_parts
from spanwise.parsing.model import Model
from spanwise.parsing.model_file import model_bytes, read_model
from spanwise.spacy_pipe.attributes import register_attributes
from spanwise.spacy_pipe.stored import store_trees, word_indices
from spanwise.support.files import PathLike
from spanwise.support.output import OutputFile
from spanwise.text.prose import split_prose
from spanwise.text.sentences import Tokenized
from spanwise.text.tokens import already_cut

_FILE_NAME = "parser.model"


class ConstituencyComponent:
    """Stores a tree for each sentence, and fills in the tags and sentence starts that are unset."""

    # A component that an earlier release pickled has neither of these.
    _encoder: str | None = None
    _function_tags = False

    def __init__(
        self,
        model: str | None,
        hardware: Hardware,
        max_length: int | None,
        encoder: str | None,
        function_tags: bool,
    ) -> None:
        self._name = model
        self._hardware = hardware
        self._max_length = max_length
        self._encoder = encoder
        self._function_tags = function_tags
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
                parts, name, self._hardware, self._max_length, self._encoder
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
            self._parse(batch)
            yield from batch

    def _parse(self, docs: list[Doc]) -> None:
        sentences = [self._sentences_of(doc) for doc in docs]
        query = self._model.check_query({"function_tags": self._function_tags})
        results = self._model.parse(map(self._words_of, chain.from_iterable(sentences)), query)
        fallbacks = FallbackCounter()
        for doc, own in zip(docs, sentences, strict=True):
            parsed = list(zip(own, results, strict=False))
            fallbacks.add([result.status for _, result in parsed])
            store_trees(doc, [(sentence, result.tree) for sentence, result in parsed])
            for sentence, result in parsed:
                for index, tag in zip(word_indices(sentence), result.tree.tags(), strict=True):
                    if not doc[index].tag:
                        doc[index].tag_ = tag
        fallbacks.report()

    def _sentences_of(self, doc: Doc) -> list[Span]:
        if len(doc) and not doc.has_annotation("SENT_START"):
            found = split_prose(doc.text.splitlines(keepends=True), self._model.config.text)
            token_starts = [token.idx for token in doc]
            starts = [bisect_left(token_starts, sentence.offsets[0][0]) for sentence in found]
            firsts = {0, *starts[1:]}
            for token in doc:
                token.is_sent_start = token.i in firsts
        return list(doc.sents)

    def _words_of(self, sentence: Span) -> Tokenized:
        words = [sentence.doc[index] for index in word_indices(sentence)]
        starts = [word.idx - sentence.start_char for word in words]
        offsets = [(start, start + len(word)) for start, word in zip(starts, words, strict=True)]
        return already_cut(sentence.text, offsets, self._model.config.text)

    def to_bytes(self, *, exclude: Iterable[str] = ()) -> bytes:
        """Return the model's file, so that a saved pipeline does not depend on the original."""
        return self._saved or model_bytes(self._model.to_parts())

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
