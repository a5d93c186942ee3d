"""How a treebank cuts text into words. The tokenizer follows the model's treebank."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Literal, Self

from spanwise.support.settings import Settings

Quotes = Literal["straight", "curly", "penn"]
QUOTES: dict[Quotes, tuple[str, str]] = {
    "straight": ('"', '"'),
    "curly": ("“", "”"),
    "penn": ("``", "''"),
}
INNER_HYPHEN = re.compile(r"(?<=[^\W_])-(?=[^\W_])")


class TextOptions(Settings):
    """The [text] table of a config.

    Training fills in the keys that are left out. Until then, hyphens and contractions are split,
    and quotes are straight.
    """

    split_hyphens: bool | None = None
    split_contractions: bool | None = None
    quotes: Quotes | None = None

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
