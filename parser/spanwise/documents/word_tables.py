"""Writing surprisal as a table with a row for each word."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from spanwise.documents.spreadsheets import csv_line

HEADER = csv_line(["file", "row", "sentence", "position", "word", "surprisal"])
END_OF_SENTENCE = "</s>"
_DECIMALS = 6


def word_rows(
    document: Mapping[str, Any], sentence: int, tokens: Sequence[str], surprisal: Sequence[float]
) -> str:
    """Write a sentence's rows, with no line end after the last. What is not known is left empty."""
    place = document.get("file"), document.get("row"), sentence
    words = enumerate(zip([*tokens, END_OF_SENTENCE], surprisal, strict=True), 1)
    return "".join(
        csv_line([*place, position, word, None if math.isnan(bits) else round(bits, _DECIMALS)])
        for position, (word, bits) in words
    ).removesuffix("\n")
