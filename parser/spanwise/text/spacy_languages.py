"""Cutting text with spaCy's rules for a language. No trained pipeline is needed."""

import re
import threading
from collections.abc import Iterator
from functools import cache
from typing import Any

from spanwise.errors import SpanwiseError
from spanwise.support.extras import needs_extra
from spanwise.text.convention import quote_form
from spanwise.text.sentences import Tokenized
from spanwise.text.tokenizer import Offsets, Tokenizer

# The Japanese tokenizer refuses over 49,149 bytes. So text goes in pieces, which end at a blank
# after a final mark if they can.
_PIECE = re.compile(
    r"(?s).{1,8000}\Z|.{1,8000}(?:[\u3002\uff01\uff1f]|[.!?]\s)|.{1,8000}\s|.{1,8000}"
)
_NOT_TEXT = re.compile("[\x00-\x1f\x7f\u200b\ufeff\ud800-\udfff]")
_WORD = re.compile(r"\S+")
_FURTHEST_TOKEN = 20  # A token is sought so many characters beyond the place where it should be.
_in_use = threading.Lock()  # Some languages' tokenizers cannot be shared between threads.


class SpacyTokenizer(Tokenizer):
    """spaCy is imported only once there is text to cut, so parsing tokens does not need it."""

    def check(self) -> None:
        """Load the language."""
        _pipeline(self.options.tokenizer)

    def cut_sentence(self, text: str, origin: int) -> Tokenized:
        """Take all of spaCy's tokens as one sentence."""
        offsets = [span for sentence in self._offsets(text) for span in sentence]
        return self.already_cut(text, offsets, origin)

    def cut_paragraph(self, text: str, origin: int) -> list[Tokenized]:
        """Take the sentences of spaCy's `sentencizer`, which goes by punctuation."""
        return [self.already_cut(text, offsets, origin) for offsets in self._offsets(text)]

    def form_of(self, token: str, previous: str) -> str:
        """Spell only the double quotes anew."""
        return quote_form(token, previous, self.options) or token

    def _offsets(self, text: str) -> Iterator[Offsets]:
        """Yield the offsets of each sentence's tokens."""
        pipeline = _pipeline(self.options.tokenizer)
        for piece in _PIECE.finditer(_NOT_TEXT.sub(" ", text)):
            with _in_use:
                sentences = list(pipeline(piece[0]).sents)
            words = [[token.text for token in sentence] for sentence in sentences]
            yield from _found_in(piece[0], words, piece.start())


def _found_in(text: str, sentences: list[list[str]], origin: int) -> Iterator[Offsets]:
    """Look up the tokens in order, since some tokenizers, such as Korean's, give wrong offsets.

    Any text that a tokenizer has dropped or respelled is cut at its blanks.
    """
    position = 0
    for number, tokens in enumerate(sentences, 1):
        offsets: Offsets = []
        for token in filter(None, map(str.strip, tokens)):
            following = _WORD.search(text, position)
            start = following.start() if following else position
            start = text.find(token, start, start + len(token) + _FURTHEST_TOKEN)
            if start >= 0:
                offsets += [word.span() for word in _WORD.finditer(text, position, start)]
                position = start + len(token)
                offsets.append((start, position))
        if number == len(sentences):
            offsets += [word.span() for word in _WORD.finditer(text, position)]
        if offsets:
            yield [(origin + start, origin + end) for start, end in offsets]


@cache
def _pipeline(language: str) -> Any:
    setting = f"text.tokenizer is {language!r}"
    try:
        import spacy
    except ImportError:
        raise SpanwiseError(f"{setting}, which {needs_extra('spacy')}") from None
    try:
        spacy.util.get_lang_class(language)
    except ImportError:
        advice = "choose english, whitespace, or a code from https://spacy.io/usage/models"
        raise SpanwiseError(f"{setting}, which is no language of spaCy's; {advice}") from None
    try:
        pipeline = spacy.blank(language)
    except ImportError as error:  # spaCy's message names the package that is missing.
        raise SpanwiseError(f"{setting}: {' '.join(str(error).split())}") from None
    pipeline.add_pipe("sentencizer")
    return pipeline
