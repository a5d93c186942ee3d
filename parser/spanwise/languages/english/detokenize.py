"""Spelling and spacing a treebank's tokens as people type them.

A pretrained transformer has read typed text, and has never seen "do n't" or "-LRB-". The spacing is
worked out from the tokens alone, so that it is the same in training and in parsing. Saved models
depend on these rules: a change to them needs a new value of "reading" in `neural/subwords.py`.
"""

import re
from collections.abc import Sequence

from spanwise.languages.language import TypedToken

_ESCAPED = {"-LRB-": "(", "-RRB-": ")", "-LSB-": "[", "-RSB-": "]", "-LCB-": "{", "-RCB-": "}"}
_ESCAPED |= {"\\/": "/", "\\*": "*", "\u00a0": " "}
_ESCAPED |= {"``": '"', "''": '"', "\u201c": '"', "\u201d": '"'}
_ESCAPED |= {"`": "'", "\u2018": "'", "\u2019": "'"}
_ESCAPE = re.compile("|".join(map(re.escape, _ESCAPED)))

_OPENING_QUOTES = frozenset({"``", "`", "\u201c", "\u2018"})
_CLOSING_QUOTES = frozenset({"''", "\u201d"})
_NO_SPACE_AFTER = frozenset("([{$#\u00a3\u20ac\u00a5\u00bf\u00a1")
_NO_SPACE_BEFORE = re.compile(r"[.,;:!?\u2026]+|[)\]}%]|'(s|re|ve|ll|d|m)|n't", re.IGNORECASE)
_JOINING_MARKS = frozenset("-/\u2013")
_FUSED = frozenset({("gon", "na"), ("wan", "na"), ("got", "ta")})


def as_typed(tokens: Sequence[str]) -> list[TypedToken]:
    """Spell and space tokens for a transformer, which knows "don" and "'t", and not "n't"."""
    words = as_words(tokens)
    for position in range(1, len(words)):
        before, word = words[position - 1 : position + 1]
        if word.text.lower() == "n't" and before.text.isalpha():
            words[position - 1] = before._replace(text=before.text + word.text[0])
            words[position] = word._replace(text=word.text[1:])
    return words


def as_words(tokens: Sequence[str]) -> list[TypedToken]:
    """Undo a treebank's escapes, and say which tokens have a space before them."""
    texts = [_ESCAPE.sub(lambda escape: _ESCAPED[escape[0]], token) for token in tokens]
    spaces = [True] * (len(tokens) + 1)  # Before each token, and after the last.
    open_quotes: set[str] = set()
    for position, text in enumerate(texts):
        before = texts[position - 1] if position else ""
        after = texts[position + 1] if position + 1 < len(texts) else ""
        if text in ('"', "'"):
            if _opens_quote(tokens[position], texts, position, text in open_quotes):
                open_quotes.add(text)
                spaces[position + 1] = False
            else:
                open_quotes.discard(text)
                spaces[position] = False
        elif text in _NO_SPACE_AFTER:
            spaces[position + 1] = False
        elif _NO_SPACE_BEFORE.fullmatch(text) or (before.lower(), text.lower()) in _FUSED:
            spaces[position] = False
        elif text in _JOINING_MARKS and before[-1:].isalnum() and after[:1].isalnum():
            spaces[position] = spaces[position + 1] = False
    spaces[0] = True  # So that a word is cut in the same way at the start of a sentence.
    return list(map(TypedToken, texts, spaces))


def _opens_quote(token: str, texts: list[str], position: int, is_open: bool) -> bool:
    """Say whether a quotation mark opens. A straight one is told by what stands around it."""
    if token in _OPENING_QUOTES or token in _CLOSING_QUOTES:
        return token in _OPENING_QUOTES
    if position == 0:
        return True
    if is_open or position == len(texts) - 1:
        return False
    mark, before, after = texts[position], texts[position - 1], texts[position + 1]
    if mark == "'":  # It may be the possessive of "the dogs' bowls".
        return not before.endswith("s") and mark in texts[position + 1 :]
    # The quotation may have begun in an earlier sentence, as in: We left," she said.
    return not (before in (".", "?", "!") or (before == "," and not after[:1].isupper()))
