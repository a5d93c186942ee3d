"""Data augmentation for distillation: varying edited text in the ways that people type it.

The teacher parses the form that it reads best, and the student is shown the harder one. So the
teacher sees ":)" for an emoji, the capitals of a name, and an English word in place of a foreign
one.
"""

import random
import re
from collections.abc import Sequence

from spanwise.languages.english.tokenizing.tokenizer import EnglishTokenizer
from spanwise.languages.language import Variant
from spanwise.text.convention import QUOTES, TextOptions

# The share of sentences that are changed in each way.
_WHOLE_HYPHENS = 0.5
_NO_FINAL_MARK = 0.12
_NO_APOSTROPHES = 0.1
_LOWER_CASE = 0.06
_EMOJI = 0.02
_OTHER_SCRIPT = 0.02
_HEADLINE = 0.04  # Of the short sentences. A headline has no articles and no final mark.
_TITLE_CASE = 0.5  # Of the headlines.
_LONGEST_HEADLINE = 16

_INNER_APOSTROPHE = re.compile(r"(?<=[A-Za-z])['\u2019](?=[A-Za-z])")
_EMOTICON = ":)"
# The code points of faces, gestures, things and symbols.
_EMOJI_RANGES = [(0x1F600, 0x1F64F), (0x1F300, 0x1F4FF), (0x1F910, 0x1F92F), (0x2600, 0x27BF)]
# Those of Greek, Cyrillic, Hebrew, Arabic, Devanagari, Hiragana, Han and Hangul letters.
_SCRIPT_RANGES = [
    (0x3B1, 0x3C9), (0x430, 0x44F), (0x5D0, 0x5EA), (0x627, 0x63A), (0x915, 0x939),
    (0x3041, 0x3096), (0x4E00, 0x9FA5), (0xAC00, 0xD7A3),
]  # fmt: skip


def augment(line: str, rng: random.Random) -> Variant:
    """Tokenize a line by a random convention, and sometimes make it look casually typed."""
    options = TextOptions(
        split_hyphens=rng.random() >= _WHOLE_HYPHENS, quotes=rng.choice(list(QUOTES))
    )
    lacks_apostrophes = rng.random() < _NO_APOSTROPHES
    # Half of those keep their tokens, as in a corpus where "do nt" was cut by other means.
    keeps_tokens = lacks_apostrophes and rng.random() < 0.5
    if lacks_apostrophes and not keeps_tokens:
        line = _INNER_APOSTROPHE.sub("", line)
    tokens = EnglishTokenizer(options).tokenize(line).forms
    is_headline = len(tokens) <= _LONGEST_HEADLINE and rng.random() < _HEADLINE
    has_emoji = bool(tokens) and not is_headline and rng.random() < _EMOJI
    if len(tokens) > 1 and tokens[-1] in (".", "?", "!"):
        drops_mark = rng.random() < (0.5 if has_emoji else _NO_FINAL_MARK)
        if drops_mark or is_headline:
            tokens = tokens[:-1]
    if is_headline:
        tokens = [token for token in tokens if token.lower() not in ("a", "an", "the")] or tokens
    shown = tokens
    if is_headline and rng.random() < _TITLE_CASE:
        shown = list(map(_capitalized, tokens))
    elif rng.random() < _LOWER_CASE:
        shown = [token.lower() for token in tokens]
    if keeps_tokens:
        shown = [token.replace("'", "") if token.strip("'") else token for token in shown]
    if has_emoji:
        emoji = [_random_text(_EMOJI_RANGES, 1, rng) for _ in range(rng.choice([1, 1, 2, 3]))]
        return Variant([*tokens, *[_EMOTICON] * len(emoji)], [*shown, *emoji])
    return Variant(tokens, shown)


def with_other_script(words: Sequence[str], tags: Sequence[str], rng: random.Random) -> list[str]:
    """Now and then, replace one noun of a parsed sentence by random letters of another script."""
    changed = list(words)
    nouns = [n for n, tag in enumerate(tags) if tag in ("NN", "NNP") and words[n].isalpha()]
    if nouns and rng.random() < _OTHER_SCRIPT:
        changed[rng.choice(nouns)] = _random_text(_SCRIPT_RANGES, rng.randint(2, 6), rng)
    return changed


def _capitalized(token: str) -> str:
    """Give a word a capital, unless it is short enough to be a function word or a clitic."""
    return token[0].upper() + token[1:] if len(token) > 3 else token


def _random_text(ranges: list[tuple[int, int]], length: int, rng: random.Random) -> str:
    first, last = rng.choice(ranges)
    return "".join(chr(rng.randint(first, last)) for _ in range(length))
