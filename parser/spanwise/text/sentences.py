"""The forms in which a sentence can be given to a parser, and the checks on them."""

import re
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass
from itertools import accumulate
from numbers import Integral
from typing import Any, NamedTuple

from spanwise.errors import SpanwiseError
from spanwise.text.colour_codes import ESCAPE, without_colours
from spanwise.text.mapped import MappedText
from spanwise.trees.tree import BLANKS

OK = "ok"  # The status of a sentence that was parsed without trouble.
# No decision about where a sentence ends depends on text that is further from it than this.
REACH = 300

_TOKEN = re.compile(f"[^{BLANKS}]+")
_SPACES = BLANKS + "\u00a0"  # Rarer spaces are words in some treebanks.

Span = tuple[int, int] | tuple[str, int, int]


@dataclass(frozen=True)
class Sentence:
    """The tokens of a sentence, with what is already known about its tree.

    A span is (start, end) for a phrase with any label, or (label, start, end). Tokens count from 0,
    and `end` is exclusive.

    Args:
        tokens: A list of tokens, or a string of them with blanks between.
        tags: For each token, its part-of-speech tag, or None to let the parser choose.
        required: The spans that the tree must have as phrases.
        forbidden: The spans that the tree must not have as phrases.

    Examples:
        >>> sentence = spanwise.Sentence("I saw the man with a hat", required=[("NP", 2, 7)])
        >>> (result,) = spanwise.load("english-pcfg").parse([sentence])
        >>> ("NP", 2, 7) in result.tree.spans()
        True
    """

    tokens: str | Sequence[str]
    _: KW_ONLY
    tags: Sequence[str | None] | None = None
    required: Iterable[Span] = ()
    forbidden: Iterable[Span] = ()


class Origin(NamedTuple):
    """Where in the command's input a sentence was found."""

    place: str  # For messages, such as "book.txt:12".
    record: dict[str, Any]  # What its JSON result should say: the file, the row, the other fields.
    starts_file: bool = False
    comments: tuple[str, ...] = ()  # The lines that come before a sentence of CoNLL-U.


class Tokenized(NamedTuple):
    """A sentence that was cut from text."""

    tokens: list[str]  # As they were typed. These become the leaves of the tree.
    forms: list[str]  # As the model's treebank spells them. These are what the model sees.
    offsets: list[tuple[int, int]]  # The characters of each token.
    text: str  # From the first token's start to the last one's end.
    tags: Sequence[str] | None = None
    required: Iterable[Span] = ()
    forbidden: Iterable[Span] = ()
    origin: Origin | None = None


SentenceInput = str | Iterable[str] | Sentence | Tokenized


class SentenceError(SpanwiseError):
    """A fault in one sentence of the input. `index` counts sentences from 0."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(index, cause)
        self.index, self.cause = index, cause

    def __str__(self) -> str:
        return f"sentence {self.index}: {self.cause}"


class Constraint(NamedTuple):
    """A phrase that a tree must have, or must not have. A label of None is any label."""

    is_required: bool
    label: str | None
    start: int
    end: int


class CheckedSentence(NamedTuple):
    """A sentence in the one form that models work with."""

    number: int  # Its position in the input, from 0.
    tokens: list[str]
    tags: list[str | None] | None = None
    constraints: tuple[Constraint, ...] = ()
    source: Tokenized | None = None

    @property
    def leaves(self) -> list[str]:
        """The words as they were typed. A tree that is built with these needs no copying later."""
        return self.source.tokens if self.source else self.tokens


def check_sentence(sentence: SentenceInput, index: int) -> CheckedSentence:
    """Check a sentence as the user gave it. `index` is its position in the input."""
    if isinstance(sentence, Tokenized):
        if not sentence.tokens:  # A blank line has no span to require.
            return CheckedSentence(index, [], source=sentence)
        tokens = sentence.forms
    elif isinstance(sentence, Sentence):
        tokens = _checked_tokens(sentence.tokens, index)
    else:
        return CheckedSentence(index, _checked_tokens(sentence, index))
    tags = None if sentence.tags is None else list(sentence.tags)
    if tags is not None and len(tags) != len(tokens):
        raise SentenceError(index, f"{len(tokens)} tokens but {len(tags)} tags")
    constraints = [
        Constraint(is_required, *_checked_span(span, len(tokens), index))
        for is_required, spans in ((True, sentence.required), (False, sentence.forbidden))
        for span in spans
    ]
    source = sentence if isinstance(sentence, Tokenized) else None
    return CheckedSentence(index, tokens, tags, tuple(constraints), source)


def split_tokens(line: str) -> list[str]:
    """Split a line at ASCII blanks only, since other spaces occur inside treebank words."""
    return _TOKEN.findall(line)


def split_on_blanks(line: str) -> Tokenized:
    """Split a line as `split_tokens` does, and also record the offsets of its tokens."""
    if ESCAPE in line:
        visible = without_colours(line)
        return in_source(cut_at_blanks(visible.text), visible, line)
    return cut_at_blanks(line)


def cut_at_blanks(text: str, origin: int = 0) -> Tokenized:
    """Split text with no colour codes at its blanks. `origin` is added to each offset."""
    tokens = split_tokens(text)
    offsets = [(origin + token.start(), origin + token.end()) for token in _TOKEN.finditer(text)]
    return Tokenized(tokens, tokens, offsets, text.strip(BLANKS))


def in_source(sentence: Tokenized, mapped: MappedText, source: str, origin: int = 0) -> Tokenized:
    """Give a sentence that was cut from a mapped text the offsets and the text of its source.

    `origin` is the offset of `source` within the whole input.
    """
    if not sentence.tokens:
        return sentence
    spans = [mapped.source_span(start, end) for start, end in sentence.offsets]
    offsets = [(origin + start, origin + end) for start, end in spans] if origin else spans
    return sentence._replace(offsets=offsets, text=source[spans[0][0] : spans[-1][1]])


def joined(words: list[str], tags: Sequence[str] | None = None) -> Tokenized:
    """Make a sentence of words that came one by one, as if single spaces had been between them."""
    ends = accumulate(len(word) + 1 for word in words)
    offsets = [(end - 1 - len(word), end - 1) for word, end in zip(words, ends, strict=True)]
    return Tokenized(words, words, offsets, " ".join(words), tags)


def check_is_a_list(given: object, for_one: str, items: str = "sentences") -> None:
    """Refuse what can be iterated over, but would not give such `items`. `for_one` is advice."""
    if isinstance(given, str):
        raise SpanwiseError(f"give a list of {items}, not one string; {for_one}")
    if isinstance(given, Mapping) or hasattr(given, "columns"):
        raise SpanwiseError(
            f"give a list of {items}, not a {type(given).__name__}; "
            'pass the column that holds them, such as table["text"]'
        )
    if isinstance(given, bytes) or not isinstance(given, Iterable):
        raise SpanwiseError(f"give a list of {items}, not a {type(given).__name__}")


def _checked_tokens(sentence: Any, index: int) -> list[str]:
    if isinstance(sentence, str):
        return split_tokens(sentence)
    if type(sentence) is not list:
        if isinstance(sentence, Mapping):
            cause = 'is a dict; pass its text or its tokens, as in [row["text"] for row in rows]'
            raise SentenceError(index, cause)
        if isinstance(sentence, bytes | Set) or not isinstance(sentence, Iterable):
            raise SentenceError(index, f"should be a string or tokens, not {sentence!r:.60}")
    tokens = list(sentence)
    # This is the usual case, checked quickly.
    try:
        if all(map(str.strip, tokens)):
            return tokens
    except TypeError:
        pass
    for position, token in enumerate(tokens):
        if not isinstance(token, str):
            raise SentenceError(index, f"token {position} is not a string: {token!r}")
        if not token.strip(_SPACES):
            cause = "is only blanks; leave such tokens out" if token else "is empty"
            raise SentenceError(index, f"token {position} {cause}")
    return tokens


def _checked_span(span: Any, length: int, index: int) -> tuple[str | None, int, int]:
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
