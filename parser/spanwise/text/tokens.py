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
_AMPERSAND_IN_NAME = re.compile(r"(?<=[A-Z])&(?=[A-Z])")  # AT&T
_APOSTROPHE = re.compile(r"(?<=\w)\u2019")
_CLITIC = re.compile(r"n't|'(s|m|d|ll|re|ve)", re.IGNORECASE)
_OTHER_SIGNS = re.compile("[\u2026\u00a3\u00a5\u20ac]")  # The ellipsis and currency signs.
# Treebanks that split at hyphens leave these on their words.
_PREFIX = re.compile(r"(?i)e|anti|co|de|ex|inter|mid|multi|non|post|pre|re|semi|sub|un")
_TREEBANK_FORMS = {"\u2018": "`", "\u2019": "'", "\u2026": "...", "\u2014": "--"}


def tokenize(text: str, options: TextOptions, origin: int = 0) -> Tokenized:
    """Cut one sentence into tokens.

    Args:
        text: The sentence as it was typed.
        options: The conventions of the model's treebank.
        origin: The offset of `text` within the whole input, which is added to each token's offsets.
    """
    masked = _masked(text)
    spans: list[tuple[int, int]] = []
    forms: list[str] = []
    for start, end, token in _nltk_tokens(masked):
        touches_previous = bool(spans) and spans[-1][1] == start
        if options.split_contractions is False and touches_previous and _CLITIC.fullmatch(token):
            spans[-1] = (spans[-1][0], end)
            forms[-1] += token
            continue
        cuts = sorted({start, end, *_inner_cuts(masked, start, end, options)})
        whole_token = token if len(cuts) == 2 else ""
        for first, last in pairwise(cuts):
            spans.append((first, last))
            forms.append(_treebank_form(text[first:last], whole_token, options))
    tokens = [text[start:end] for start, end in spans]
    offsets = [(origin + start, origin + end) for start, end in spans]
    trimmed = text[spans[0][0] : spans[-1][1]] if spans else ""
    return Tokenized(tokens, forms, offsets, trimmed)


def _masked(text: str) -> str:
    """Hide from NLTK what it would cut wrongly. The length is kept, so that offsets still hold."""
    text = _APOSTROPHE.sub("'", text)
    text = _ADDRESS.sub(lambda match: "x" * len(match[0]), text)
    text = _AMPERSAND_IN_NAME.sub("x", text)
    return re.sub(r"[\s\u200b\ufeff]", " ", text)


def _nltk_tokens(text: str) -> Iterator[tuple[int, int, str]]:
    """Yield (start, end, token). NLTK's token differs from the text only for a double quote."""
    position = 0
    for token in _TOKENIZER.tokenize(text):
        while text[position] == " ":
            position += 1
        size = 1 if text[position] == '"' else len(token)
        yield position, position + size, token
        position += size


def _inner_cuts(text: str, start: int, end: int, options: TextOptions) -> Iterator[int]:
    """Yield the offsets at which one of NLTK's tokens must be cut further."""
    for match in _OTHER_SIGNS.finditer(text, start, end):
        yield from match.span()
    if options.split_hyphens is False:
        return
    for match in INNER_HYPHEN.finditer(text, start, end):
        if not _PREFIX.fullmatch(text, start, match.start()):
            yield from match.span()
            start = match.end()


def _treebank_form(typed: str, token: str, options: TextOptions) -> str:
    """Spell a token as the model's treebank does. NLTK's `token` tells quotes apart."""
    for side in range(2):
        if token in (QUOTES["penn"][side], QUOTES["curly"][side]):
            return QUOTES[options.quotes or "straight"][side]
    return _TREEBANK_FORMS.get(typed) or typed.replace("\u2019", "'")
