"""The tags that a word's spelling rules out, for a model whose language limits them.

A network has nothing to go on for a word of an unseen script, or for an emoji. It then guesses from
the context, and may call the word a quotation mark. This file needs no torch.
"""

import re
from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import chain

import numpy as np

from spanwise.languages.language import Language
from spanwise.support.arrays import Array, pad_runs
from spanwise.text.tokenizer import PICTURES

ANY_TAG, _WORD, _EMOJI = range(3)  # The classes of spelling.

_ESCAPED_BRACKET = re.compile("-[LR][RSC]B-")
_CACHED_WORDS = 1 << 16


def tag_limits(tags: Sequence[str], language: Language) -> Array:
    """Return [class of spelling, tag], which is 0 where the tag is allowed and otherwise -inf."""
    is_allowed = np.ones((3, len(tags)), bool)
    is_allowed[_WORD] = [tag not in language.punctuation for tag in tags]
    is_allowed[_EMOJI] = [tag == language.emoji_tag for tag in tags]
    is_allowed[~is_allowed.any(axis=1)] = True  # A small treebank may lack the tag for emoji.
    return np.where(is_allowed, 0, -np.inf).astype(np.float32)


def spelling_classes(token_lists: Sequence[Sequence[str]]) -> Array:
    """Return [batch, word], the row of `tag_limits` for each token."""
    classes = np.frombuffer(bytes(map(_class_of, chain.from_iterable(token_lists))), np.uint8)
    return pad_runs(classes, np.array(list(map(len, token_lists))), ANY_TAG)


@lru_cache(maxsize=_CACHED_WORDS)
def _class_of(token: str) -> int:
    if token.isascii():
        is_word = any(map(str.isalnum, token)) and not _ESCAPED_BRACKET.fullmatch(token)
        return _WORD if is_word else ANY_TAG
    if _emoji_pattern().fullmatch(token):
        return _EMOJI
    return _WORD if any(map(str.isalnum, token)) else ANY_TAG


@cache
def _emoji_pattern() -> re.Pattern[str]:
    """Match pictures and what joins them, clocks and buttons, and any sign styled as an emoji."""
    one = rf"[{PICTURES}\u231a\u231b\u23e9-\u23fa]|.[\ufe0f\u20e3]"
    return re.compile(rf"(?:(?:{one})[\ufe0e\ufe0f\u200d\u20e3\U000e0020-\U000e007f]*+)++")
