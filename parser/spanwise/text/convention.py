"""How a treebank cuts text into words. The tokenizer follows the model's treebank."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Literal, Self

from pydantic import field_validator

from spanwise.support.settings import Settings
from spanwise.text.sentences import Tokenized

Quotes = Literal["straight", "curly", "penn"]
QUOTES: dict[Quotes, tuple[str, str]] = {
    "straight": ('"', '"'),
    "curly": ("“", "”"),
    "penn": ("``", "''"),
}
OWN_TOKENIZER = "english"  # This stands for the tokenizer of the model's language.
_OPENING, _CLOSING = range(2)
_QUOTE_SIDES = {"\u201c": _OPENING, "``": _OPENING, "\u201d": _CLOSING, "''": _CLOSING}
INNER_HYPHEN = re.compile(r"(?<=[^\W_])-(?=[^\W_])")


class TextOptions(Settings):
    """The [text] table of a config.

    Training fills in the keys that are left out. Until then, hyphens and contractions are split,
    and quotes are straight.
    """

    tokenizer: str = OWN_TOKENIZER
    split_hyphens: bool | None = None
    split_contractions: bool | None = None
    quotes: Quotes | None = None

    @field_validator("tokenizer")
    @classmethod
    def _is_a_tokenizer(cls, name: str) -> str:
        if not re.fullmatch("english|whitespace|[a-z]{2,3}", name):
            raise ValueError("should be english, whitespace, or spaCy's code for a language, as ja")
        return name

    def learned_from(self, words: Iterable[str]) -> Self:
        """Fill in each missing key with what a treebank's `words` mostly do."""
        counts = Counter(word.lower().replace("\u2019", "'") for word in words)
        hyphenated = sum(count for word, count in counts.items() if INNER_HYPHEN.search(word))
        negations = sum(count for word, count in counts.items() if word.endswith("n't"))

        def uses_of(style: Quotes) -> int:
            return sum(counts[quote] for quote in set(QUOTES[style]))

        learned = {
            "split_hyphens": counts["-"] > hyphenated,
            "split_contractions": counts["n't"] >= negations / 2,
            "quotes": max(QUOTES, key=uses_of),
        }
        return self.model_copy(update=learned | self.model_dump(exclude_none=True))


def quote_form(token: str, previous: str, options: TextOptions) -> str | None:
    """Spell a double quote as the treebank does. `previous` is the character before it."""
    side = _QUOTE_SIDES.get(token)
    if token == '"':
        side = _OPENING if previous.strip() in ("", "(", "[", "{", "<") else _CLOSING
    return None if side is None else QUOTES[options.quotes or "straight"][side]


def with_quotes_of(sentence: Tokenized, options: TextOptions) -> list[str]:
    """Return a sentence's forms, with its double quotes as another treebank spells them."""
    starts = [start - sentence.offsets[0][0] for start, _ in sentence.offsets]
    return [
        quote_form(form, sentence.text[max(start - 1, 0) : start], options) or form
        for form, start in zip(sentence.forms, starts, strict=True)
    ]
