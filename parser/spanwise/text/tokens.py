"""Cutting one sentence into tokens, with NLTK's Penn Treebank tokenizer."""

import re
from collections.abc import Iterator
from itertools import pairwise

from nltk.tokenize import NLTKWordTokenizer

from spanwise.text.convention import INNER_HYPHEN, QUOTES, TextOptions
from spanwise.text.sentences import Tokenized

_TOKENIZER = NLTKWordTokenizer()
_ADDRESS = re.compile(
    r"\b(?:https?://|www\.)[^\s<>\"]*[\w/]|(?<![\w.+-])[\w.+-]+@[\w-]+\.[\w.-]*\w"
)
_KEPT_WHOLE = re.compile(r"(?<=[A-Z])&(?=[A-Z])")  # AT&T
_APOSTROPHE = re.compile(r"(?<=\w)\u2019")
_CLITIC = re.compile(r"n't|'(s|m|d|ll|re|ve)", re.IGNORECASE)
_OTHER_MARKS = re.compile("[\u2026\u00a3\u00a5\u20ac]")  # The ellipsis and currency signs.
# Treebanks that split at hyphens leave these on their words.
_PREFIX = re.compile(r"(?i)e|anti|co|de|ex|inter|mid|multi|non|post|pre|re|semi|sub|un")
_FORMS = {"\u2018": "`", "\u2019": "'", "\u2026": "...", "\u2014": "--"}


def tokenize(text: str, options: TextOptions, origin: int = 0) -> Tokenized:
    """`origin` is the offset of `text` in all that was typed."""
    # Every replacement keeps its length, so that places in `plain` are places in `text`.
    plain = _ADDRESS.sub(lambda match: "x" * len(match[0]), _APOSTROPHE.sub("'", text))
    plain = re.sub(r"[\s\u200b\ufeff]", " ", _KEPT_WHOLE.sub("x", plain))
    spans: list[tuple[int, int]] = []
    forms: list[str] = []
    for start, end, form in _aligned(plain):
        joins = options.split_contractions is False and spans and spans[-1][1] == start
        if joins and _CLITIC.fullmatch(form):
            spans[-1], forms[-1] = (spans[-1][0], end), forms[-1] + form
            continue
        cuts = sorted({start, end, *_inner_cuts(plain, start, end, options)})
        for first, last in pairwise(cuts):
            spans.append((first, last))
            forms.append(_form(text[first:last], form if len(cuts) == 2 else "", options))
    tokens = [text[start:end] for start, end in spans]
    own = text[spans[0][0] : spans[-1][1]] if spans else ""
    return Tokenized(tokens, forms, [(origin + a, origin + b) for a, b in spans], own)


def _aligned(text: str) -> Iterator[tuple[int, int, str]]:
    """(start, end, NLTK's token), which differs from the text only for a double quote."""
    position = 0
    for token in _TOKENIZER.tokenize(text):
        while text[position] == " ":
            position += 1
        size = 1 if text[position] == '"' else len(token)
        yield position, (position := position + size), token


def _inner_cuts(text: str, start: int, end: int, options: TextOptions) -> Iterator[int]:
    for match in _OTHER_MARKS.finditer(text, start, end):
        yield from match.span()
    for match in (
        INNER_HYPHEN.finditer(text, start, end) if options.split_hyphens is not False else ()
    ):
        if not _PREFIX.fullmatch(text, start, match.start()):
            yield from match.span()
            start = match.end()


def _form(typed: str, token: str, options: TextOptions) -> str:
    """What the model is shown."""
    for side in range(2):
        if token in (QUOTES["penn"][side], QUOTES["curly"][side]):
            return QUOTES[options.quotes or "straight"][side]
    return _FORMS.get(typed) or typed.replace("\u2019", "'")
