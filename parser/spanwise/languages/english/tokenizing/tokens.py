"""Cutting one sentence into tokens, and spelling each as the model's treebank does."""

import re
import unicodedata
from itertools import accumulate, compress, count, pairwise

from spanwise.languages.english.tokenizing import word_lists
from spanwise.languages.english.tokenizing.apostrophes import is_ordinary_word
from spanwise.languages.english.tokenizing.full_stops import (
    FullStop,
    read_full_stop,
    tight_full_stops,
)
from spanwise.languages.english.tokenizing.token_pattern import token_pattern
from spanwise.text.convention import QUOTES, TextOptions, quote_form
from spanwise.text.tokenizer import Offsets

LOOKAHEAD = 40  # The characters after a full stop that decide what it means.
_FUSED = word_lists.FUSED.keys()
_TWO_TOKENS = frozenset(
    casing
    for word in (*_FUSED, *word_lists.BARE_CONTRACTIONS)
    for casing in (word, word.capitalize())
)
# The tokens that a model may have to see in another form.
_MAY_CHANGE = re.compile(
    # This line lets the search skip ahead quickly.
    "[\"\u201c\u201d\u2018\u2019\u2026\u2014\xb2\xb3\xb9\u2070-\u2079`'.!?-]"
    "(?:(?<![`'.!?-])|(?<=`)`|(?<=')'|(?<=[.!?])[.!?]|(?<=-)--)"
)
_EMPHASIS = frozenset(["_", "__", "*", "**", "***"])
_FORMS = {"\u2018": "`", "\u2019": "'", "\u2026": "...", "\u2014": "--"}


def cut(text: str, options: TextOptions, origin: int) -> tuple[list[str], list[str], Offsets]:
    """Return the tokens, their forms and their offsets."""
    splits_contractions = options.split_contractions is not False
    # Splitting gives the gaps and the tokens by turns, with no Python code run for each token.
    pattern = token_pattern(options.split_hyphens is not False, splits_contractions)
    stops = tight_full_stops(text)
    parts = _split_in_pieces(pattern, text, stops) if stops else pattern.split(text)
    tokens = parts[1::2]
    bounds = accumulate(map(len, parts), initial=origin)
    next(bounds)
    offsets = list(zip(bounds, bounds, strict=False))
    if "." in tokens:
        tokens, offsets = _join_abbreviations(text, origin, tokens, offsets)
    if splits_contractions and not _TWO_TOKENS.isdisjoint(tokens) and _has_fused_word(tokens):
        tokens, forms, offsets = _split_fused(tokens, offsets)
    else:
        forms = tokens.copy()
    if _MAY_CHANGE.search(text):
        for index, token in enumerate(tokens):
            if not token.isalnum() or token.isdigit():
                start = offsets[index][0] - origin
                forms[index] = treebank_form(token, text[start - 1 : start], options)
    if "_" in text or "*" in text:
        _quote_emphasis(text, origin, forms, offsets, options)
    return tokens, forms, offsets


def _quote_emphasis(
    text: str, origin: int, forms: list[str], offsets: Offsets, options: TextOptions
) -> None:
    """Let the model see the marks around _this_ or *this* as quotes, which it knows well."""
    opening, closing = QUOTES[options.quotes or "straight"]
    open_marks: dict[str, int] = {}
    for index, mark in enumerate(forms):
        if mark not in _EMPHASIS:
            continue
        start, end = (offset - origin for offset in offsets[index])
        before, after = text[start - 1 : start], text[end : end + 1]
        is_underscore = mark[0] == "_"  # Even alone, this is no footnote, bullet or product.
        if before.strip() and not after.isalnum() and (mark in open_marks or is_underscore):
            forms[index] = closing
            if mark in open_marks:
                forms[open_marks.pop(mark)] = opening
        elif after.strip() and not before.isalnum():
            open_marks[mark] = index
            forms[index] = opening if is_underscore else mark


def _split_in_pieces(pattern: re.Pattern[str], text: str, cuts: list[int]) -> list[str]:
    """Return the gaps and the tokens by turns, with no token across any of the `cuts`."""
    parts = [""]
    for start, end in pairwise([0, *cuts, len(text)]):
        gap, *others = pattern.split(text[start:end])
        parts[-1] += gap
        parts += others
    return parts


def _join_abbreviations(
    text: str, origin: int, tokens: list[str], offsets: Offsets
) -> tuple[list[str], Offsets]:
    """Give each abbreviation its full stop."""
    joined = []
    index = -1
    for _ in range(tokens.count(".")):
        index = tokens.index(".", index + 1)
        start, end = offsets[index]
        if not index or offsets[index - 1][1] != start:
            continue
        following = offsets[index + 1][0] - origin if index + 1 < len(tokens) else len(text)
        after = text[following : following + LOOKAHEAD].lstrip("\"'\u201d\u2019")
        before = tokens[index - 2] if index > 1 else ""
        if read_full_stop(before, tokens[index - 1], after) is not FullStop.FINAL:
            tokens[index - 1] += "."
            offsets[index - 1] = (offsets[index - 1][0], end)
            joined.append(index)
    if not joined:
        return tokens, offsets
    is_kept = [True] * len(tokens)
    for index in joined:
        is_kept[index] = False
    return list(compress(tokens, is_kept)), list(compress(offsets, is_kept))


def _has_fused_word(tokens: list[str]) -> bool:
    """Look closer, since the commonest suspect is "its", which is nearly always one word."""
    suspects = compress(count(), map(_TWO_TOKENS.__contains__, tokens))
    return not all(is_ordinary_word(tokens, index) for index in suspects)


def _split_fused(whole: list[str], spans: Offsets) -> tuple[list[str], list[str], Offsets]:
    """Cut words such as "cannot" and "dont" in two. The model sees the missing apostrophe."""
    tokens: list[str] = []
    forms: list[str] = []
    offsets: Offsets = []
    for index, (token, (start, end)) in enumerate(zip(whole, spans, strict=True)):
        if token not in _TWO_TOKENS or is_ordinary_word(whole, index):
            tokens.append(token)
            forms.append(token)
            offsets.append((start, end))
            continue
        clitic = word_lists.BARE_CONTRACTIONS.get(token.lower())
        size = (
            len(token) - len(clitic.replace("'", "")) if clitic else word_lists.FUSED[token.lower()]
        )
        tokens += [token[:size], token[size:]]
        forms += [token[:size], clitic or token[size:]]
        offsets += [(start, start + size), (start + size, end)]
    return tokens, forms, offsets


def treebank_form(token: str, previous: str, options: TextOptions) -> str:
    """Spell a token as the model's treebank does. `previous` is the character before it."""
    if quote := quote_form(token, previous, options):
        return quote
    if not token.strip(".!?"):  # A treebank has few runs such as "!!!" to learn from.
        return token.strip(".")[:1] or ("..." if len(token) > 1 else token)
    if token.isdigit():  # They may be raised.
        return unicodedata.normalize("NFKC", token)
    if token.startswith("---"):
        return "--"
    return _FORMS.get(token) or token.replace("\u2019", "'")
