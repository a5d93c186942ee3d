"""Making the two ways to write an accent look the same to a model.

Unicode has "é" as one character, which is composed, and as "e" with a combining mark after it.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Literal

from spanwise.text.mapped import Change

_BEYOND_ASCII = re.compile(r"[\x00-\x7f]?[^\x00-\x7f]++")


def compositions(text: str) -> Iterator[Change]:
    """Yield the changes that compose a text's accents."""
    if unicodedata.is_normalized("NFC", text):
        return
    import regex  # Only this library finds a letter with all its marks, and it is slow to import.

    for run in _BEYOND_ASCII.finditer(text):
        for letter in regex.finditer(r"\X", run[0]):
            if (composed := unicodedata.normalize("NFC", letter[0])) != letter[0]:
                yield run.start() + letter.start(), run.start() + letter.end(), composed


class Accents:
    """Writes accents as a model's vocabulary does, which is nearly always composed."""

    def __init__(self, vocabulary: Sequence[str]) -> None:
        self._vocabulary = vocabulary

    def respelled(self, tokens: list[str]) -> list[str]:
        """Return the tokens that the model should see. If they are all ASCII, that is `tokens`."""
        if "".join(tokens).isascii():
            return tokens
        form, exceptions = self._convention
        normal = (unicodedata.normalize(form, token) for token in tokens)
        return [exceptions.get(token, token) for token in normal]

    @cached_property
    def _convention(self) -> tuple[Literal["NFC", "NFD"], dict[str, str]]:
        """Return the vocabulary's usual form, and the words that it has only in another."""
        words = dict.fromkeys(word for word in self._vocabulary if not word.isascii())
        composed = sum(unicodedata.is_normalized("NFC", word) for word in words)
        decomposed = sum(unicodedata.is_normalized("NFD", word) for word in words)
        form: Literal["NFC", "NFD"] = "NFD" if decomposed > composed else "NFC"
        own = {unicodedata.normalize(form, word): word for word in words}
        return form, {normal: word for normal, word in own.items() if normal not in words}
