"""The JSON that the public routes take. OpenAPI's description is made from these classes."""

from collections.abc import Iterator
from typing import Annotated, Any, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, create_model, model_validator

from spanwise.parsing.model import Model
from spanwise.parsing.parser import Markup
from spanwise.parsing.query import OPTIONS, pydantic_fields
from spanwise.server import helper_tasks, limits
from spanwise.server.helpers import Helpers
from spanwise.server.service import cut_sentences
from spanwise.text.markup.kinds import MARKUPS
from spanwise.text.sentences import CheckedSentence, Tokenized, check_sentence, joined

Item = TypeVar("Item")
# Only its first fault is reported. Listing all those of a large body would take seconds.
Items = Annotated[list[Item], Field(fail_fast=True)]

_Pattern = Annotated[str, Field(max_length=limits.PATTERN_CHARACTERS)]
_Spans = Annotated[
    Items[Annotated[Items[int | str], Field(min_length=2, max_length=3)]],
    Field(max_length=limits.SPANS, description="Each is [start, end] or [label, start, end]."),
]


def examples(*bodies: dict[str, Any]) -> ConfigDict:
    """Return the config of a class that has these examples in OpenAPI's description."""
    return ConfigDict(json_schema_extra={"examples": list(bodies)})


class Body(BaseModel):
    """A JSON object that has no unknown key, and no value of another type than is asked for."""

    model_config = ConfigDict(extra="forbid", strict=True)


class KnownSentence(Body):
    """The tokens of a sentence, with what is already known about its tree."""

    tokens: Items[str]
    tags: Items[str | None] | None = Field(
        default=None, description="A null lets the parser choose."
    )
    required: _Spans = []
    forbidden: _Spans = []


class TextBody(Body):
    """Some text, and the model that is to parse it."""

    text: str | None = Field(
        default=None, description="Running prose, which is cut into sentences."
    )
    sentences: Items[str | Items[str] | KnownSentence] | None = Field(
        default=None,
        description="Each is a string, which is tokenized, or its tokens, or an object.",
    )
    markup: Markup = Field(default=None, description="That of `text`, which is then left out.")
    model: str | None = Field(
        default=None, description="A name from /models. The default is the first."
    )
    function_tags: bool = Field(default=False, description=OPTIONS["function_tags"][1].help)

    @model_validator(mode="after")
    def _has_one_input(self) -> Self:
        keys = [key for key in ("text", "sentences", "trees") if key in type(self).model_fields]
        if sum(getattr(self, key) is not None for key in keys) != 1:
            raise ValueError(f"give exactly one of {', '.join(map(repr, keys))}")
        if self.markup and self.text is None:
            raise ValueError("'markup' goes only with 'text'")
        return self

    async def cut(self, model: Model, helpers: Helpers) -> list[CheckedSentence]:
        """Return the sentences to parse."""
        if (text := self.text) is not None:
            limits.check_size(len(text), limits.CHARACTERS, "characters")
            arguments = text, self.markup, model.tokenizer
            if self.markup in MARKUPS:  # A short piece of Markdown can take very long to read.
                cut = await helpers.run(helper_tasks.split_text, *arguments)
                return await cut_sentences(len(text), lambda: cut)
            return await cut_sentences(len(text), lambda: helper_tasks.split_text(*arguments))
        sentences = self.sentences or []
        limits.check_size(len(sentences), limits.SENTENCES, "sentences")
        return await cut_sentences(sum(map(_length, sentences)), lambda: self._tokenized(model))

    def _tokenized(self, model: Model) -> Iterator[Tokenized]:
        for index, sentence in enumerate(self.sentences or ()):
            if isinstance(sentence, str):
                yield model.tokenizer.tokenize(sentence)
            elif isinstance(sentence, list):
                yield joined(check_sentence(sentence, index).tokens)
            else:
                known = sentence.model_dump(exclude={"tokens"})
                yield joined(check_sentence(sentence.tokens, index).tokens)._replace(**known)


def _length(sentence: str | list[str] | KnownSentence) -> int:
    tokens = sentence.tokens if isinstance(sentence, KnownSentence) else sentence
    return len(tokens if isinstance(tokens, str) else " ".join(tokens))


_LIMITS = {
    "k_best": limits.TREES,
    "samples": limits.TREES,
    "seed": 2**53,  # JavaScript's integers end here.
    "beam_width": limits.BEAM_WIDTH,
}
_WithOptions: Any = create_model("WithOptions", __base__=TextBody, **pydantic_fields(_LIMITS))


class ParseBody(_WithOptions):  # type: ignore[misc]
    """Give `text` or `sentences`. An option that the model lacks is an error."""

    model_config = examples({"text": "She left. We stayed."}, {"sentences": ["Go."], "k_best": 2})

    def options(self) -> dict[str, Any]:
        """Return the keyword arguments of `Parser.parse`."""
        return {key: getattr(self, key) for key in OPTIONS}


class TreesBody(TextBody):
    """Text to parse, or trees that need no parsing."""

    trees: Items[str] | None = Field(
        default=None, max_length=limits.SENTENCES, description="Each is one tree in brackets."
    )


class SearchBody(TreesBody):
    """Give a `pattern`, and one of `text`, `sentences` and `trees`."""

    model_config = examples({"pattern": "NP < PP", "text": "I read a book about owls."})

    pattern: _Pattern = Field(description="A Tregex pattern.")


class MeasureBody(TreesBody):
    """Give one of `text`, `sentences` and `trees`, which is measured as one document."""

    model_config = examples({"text": "I know that he left.", "patterns": {"verbs": "/^VB/"}})

    patterns: dict[str, _Pattern] = Field(
        default={},
        max_length=limits.PATTERNS,
        description="Tregex patterns to count, by their names.",
    )
