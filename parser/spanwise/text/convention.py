"""How a treebank cuts text into words."""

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
    """The [text] table. Training fills in what is left out; None acts as true or "straight"."""

    split_hyphens: bool | None = None
    split_contractions: bool | None = None
    quotes: Quotes | None = None

    def learned_from(self, words: Iterable[str]) -> Self:
        counts = Counter(word.lower().replace("\u2019", "'") for word in words)
        hyphenated = sum(n for word, n in counts.items() if INNER_HYPHEN.search(word))
        negated = sum(n for word, n in counts.items() if word.endswith("n't"))
        learned = {
            "split_hyphens": counts["-"] > hyphenated,
            "split_contractions": 2 * counts["n't"] >= negated,
            "quotes": max(QUOTES, key=lambda kind: sum(counts[q] for q in set(QUOTES[kind]))),
        }
        return self.model_copy(update=learned | self.model_dump(exclude_none=True))
