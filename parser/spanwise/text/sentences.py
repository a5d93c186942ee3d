"""What goes into a parser."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any, NamedTuple

from spanwise.errors import SpanwiseError
from spanwise.trees.tree import BLANKS

_TOKEN = re.compile(f"[^{BLANKS}]+")

Span = tuple[int, int] | tuple[str, int, int]


@dataclass(frozen=True)
class Sentence:
    """Tokens with what is already known about them.

    `tags` has a tag, or None, for each token. A span is (start, end) for a phrase of any label,
    or (label, start, end); `end` is exclusive.
    """

    tokens: str | Sequence[str]
    _: KW_ONLY
    tags: Sequence[str | None] | None = None
    required: Iterable[Span] = ()
    forbidden: Iterable[Span] = ()


class Tokenized(NamedTuple):
    """A sentence cut from text. The model is shown `forms`, and the tree gets `tokens`."""

    tokens: list[str]
    forms: list[str]
    offsets: list[tuple[int, int]]
    text: str  # From the first token's start to the last one's end.
    tags: Sequence[str] | None = None
    required: Iterable[Span] = ()
    forbidden: Iterable[Span] = ()


SentenceInput = str | Iterable[str] | Sentence | Tokenized


class SentenceError(SpanwiseError):
    """A fault in the input's sentence number `index`, counted from 0."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(index, cause)
        self.index, self.cause = index, cause

    def __str__(self) -> str:
        return f"sentence {self.index}: {self.cause}"


class Constraint(NamedTuple):
    is_required: bool
    label: str | None
    start: int
    end: int


class CheckedSentence(NamedTuple):
    """A checked sentence, with its place in the input."""

    number: int
    tokens: list[str]
    tags: list[str | None] | None = None
    constraints: tuple[Constraint, ...] = ()
    source: Tokenized | None = None


def check_sentence(sentence: SentenceInput, index: int) -> CheckedSentence:
    if isinstance(sentence, Tokenized):
        if not sentence.tokens:  # A blank line has no span to require.
            return CheckedSentence(index, [], source=sentence)
        tokens = sentence.forms
    elif isinstance(sentence, Sentence):
        tokens = _tokens(sentence.tokens, index)
    else:
        return CheckedSentence(index, _tokens(sentence, index))
    tags = None if sentence.tags is None else list(sentence.tags)
    if tags is not None and len(tags) != len(tokens):
        raise SentenceError(index, f"{len(tokens)} tokens but {len(tags)} tags")
    constraints = [
        Constraint(is_required, *_span(span, len(tokens), index))
        for is_required, spans in ((True, sentence.required), (False, sentence.forbidden))
        for span in spans
    ]
    source = sentence if isinstance(sentence, Tokenized) else None
    return CheckedSentence(index, tokens, tags, tuple(constraints), source)


def split_tokens(line: str) -> list[str]:
    """Split on ASCII blanks only: other spaces occur inside treebank words."""
    return _TOKEN.findall(line)


def split_on_blanks(line: str) -> Tokenized:
    tokens, offsets = split_tokens(line), [match.span() for match in _TOKEN.finditer(line)]
    return Tokenized(tokens, tokens, offsets, line.strip(BLANKS))


def _tokens(sentence: Any, index: int) -> list[str]:
    if isinstance(sentence, str):
        return split_tokens(sentence)
    if not isinstance(sentence, Iterable):
        raise SentenceError(index, f"should be a string or tokens, not {sentence!r}")
    tokens = list(sentence)
    if set(map(type, tokens)) == {str} and all(tokens):
        return tokens
    for position, token in enumerate(tokens):
        if not (isinstance(token, str) and token):
            cause = "is empty" if isinstance(token, str) else f"is not a string: {token!r}"
            raise SentenceError(index, f"token {position} {cause}")
    return tokens


def _span(span: Any, length: int, index: int) -> tuple[str | None, int, int]:
    match span:
        case (Integral() as start, Integral() as end):
            label = None
        case (str() as label, Integral() as start, Integral() as end):
            pass
        case _:
            raise SentenceError(
                index, f"a span is (start, end) or (label, start, end), not {span!r}"
            )
    if not 0 <= int(start) < int(end) <= length:
        raise SentenceError(index, f"the span {start}-{end} does not lie within {length} tokens")
    return label, int(start), int(end)
