"""Cutting one sentence into tokens, and spelling each as the model's treebank does."""

import re
from itertools import accumulate, compress, count

from spanwise.text import english
from spanwise.text.colour_codes import ESCAPE, VisibleText
from spanwise.text.convention import QUOTES, TextOptions
from spanwise.text.full_stops import FullStop, read_full_stop
from spanwise.text.sentences import Tokenized
from spanwise.text.token_pattern import token_pattern

Offsets = list[tuple[int, int]]

LOOKAHEAD = 40  # The characters after a full stop that decide what it means.
_FUSED = english.FUSED.keys()
_TWO_TOKENS = frozenset(
    casing for word in (*_FUSED, *english.BARE_CONTRACTIONS) for casing in (word, word.capitalize())
)
# The tokens that a model may have to see in another form.
_MAY_CHANGE = re.compile(
    "[\"\u201c\u201d\u2018\u2019\u2026\u2014`'.!?-]"  # This lets the search skip ahead quickly.
    "(?:(?<![`'.!?-])|(?<=`)`|(?<=')'|(?<=[.!?])[.!?]|(?<=-)--)"
)
_FORMS = {"\u2018": "`", "\u2019": "'", "\u2026": "...", "\u2014": "--"}
_OPENING, _CLOSING = range(2)
_QUOTE_SIDES = {"\u201c": _OPENING, "``": _OPENING, "\u201d": _CLOSING, "''": _CLOSING}


def tokenize(text: str, options: TextOptions, origin: int = 0) -> Tokenized:
    """Cut one sentence into tokens.

    Args:
        text: The sentence as it was typed.
        options: The conventions of the model's treebank.
        origin: The offset of `text` within the whole input, which is added to each token's offsets.
    """
    if ESCAPE in text:
        visible = VisibleText(text)
        tokens, forms, found = _cut(visible.text, options, 0)
        typed_spans = (visible.typed_span(*span) for span in found)
        offsets = [(origin + start, origin + end) for start, end in typed_spans]
    else:
        tokens, forms, offsets = _cut(text, options, origin)
    trimmed = text[offsets[0][0] - origin : offsets[-1][1] - origin] if tokens else ""
    return Tokenized(tokens, forms, offsets, trimmed)


def already_cut(text: str, offsets: Offsets, options: TextOptions) -> Tokenized:
    """Make a sentence of the tokens that another tokenizer has found in a text."""
    tokens = [text[start:end] for start, end in offsets]
    forms = [
        _treebank_form(token, text[start - 1 : start], options)
        for token, (start, _) in zip(tokens, offsets, strict=True)
    ]
    return Tokenized(tokens, forms, offsets, text[offsets[0][0] : offsets[-1][1]] if tokens else "")


def _cut(text: str, options: TextOptions, origin: int) -> tuple[list[str], list[str], Offsets]:
    """Return the tokens, their forms and their offsets."""
    splits_contractions = options.split_contractions is not False
    # Splitting gives the gaps and the tokens by turns, with no Python code run for each token.
    parts = token_pattern(options.split_hyphens is not False, splits_contractions).split(text)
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
            if not token.isalnum():
                start = offsets[index][0] - origin
                forms[index] = _treebank_form(token, text[start - 1 : start], options)
    return tokens, forms, offsets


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
    return not all(_is_ordinary_word(tokens[n], tokens[n + 1 : n + 3]) for n in suspects)


def _split_fused(whole: list[str], spans: Offsets) -> tuple[list[str], list[str], Offsets]:
    """Cut words such as "cannot" and "dont" in two. The model sees the missing apostrophe."""
    tokens: list[str] = []
    forms: list[str] = []
    offsets: Offsets = []
    for index, (token, (start, end)) in enumerate(zip(whole, spans, strict=True)):
        if token not in _TWO_TOKENS or _is_ordinary_word(token, whole[index + 1 : index + 3]):
            tokens.append(token)
            forms.append(token)
            offsets.append((start, end))
            continue
        clitic = english.BARE_CONTRACTIONS.get(token.lower())
        cut = len(token) - len(clitic.replace("'", "")) if clitic else english.FUSED[token.lower()]
        tokens += [token[:cut], token[cut:]]
        forms += [token[:cut], clitic or token[cut:]]
        offsets += [(start, start + cut), (start + cut, end)]
    return tokens, forms, offsets


def _is_ordinary_word(token: str, following: list[str]) -> bool:
    """Tell the "its" of "its tail" and of "its in-house staff" from that of "its a dog"."""
    needed = english.ONLY_BEFORE.get(token.lower())
    if needed is None:
        return False
    return not following or following[0] not in needed or following[1:] == ["-"]


def _treebank_form(token: str, previous: str, options: TextOptions) -> str:
    """Spell a token as the model's treebank does. `previous` is the character before it."""
    side = _QUOTE_SIDES.get(token)
    if token == '"':
        side = _OPENING if previous.strip() in ("", "(", "[", "{", "<") else _CLOSING
    if side is not None:
        return QUOTES[options.quotes or "straight"][side]
    if not token.strip(".!?"):  # A treebank has few runs such as "!!!" to learn from.
        return token.strip(".")[:1] or ("..." if len(token) > 1 else token)
    if token.startswith("---"):
        return "--"
    return _FORMS.get(token) or token.replace("\u2019", "'")
