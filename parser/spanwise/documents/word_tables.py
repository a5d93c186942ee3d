"""Writing surprisal as a table with a row for each word."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from spanwise.documents.spreadsheets import csv_line

_COLUMNS = "file row sentence position word surprisal unknown char_start char_end"
HEADER = csv_line(_COLUMNS.split())
END_OF_SENTENCE = "</s>"
_DECIMALS = 6


def word_rows(
    document: Mapping[str, Any],
    sentence: int,
    tokens: Sequence[str],
    surprisal: Sequence[float],
    is_unknown: Sequence[bool],
    offsets: Sequence[tuple[int, int]],
) -> str:
    """Write a sentence's rows, with no line end after the last. What is not known is left empty."""
    place = document.get("file"), document.get("row"), sentence
    bits = [None if math.isnan(value) else round(value, _DECIMALS) for value in surprisal]
    spans = [*offsets, (None, None)]
    rows = zip([*tokens, END_OF_SENTENCE], bits, [*is_unknown, False], spans, strict=True)
    return "".join(
        csv_line([*place, position, *cells, *span])
        for position, (*cells, span) in enumerate(rows, 1)
    ).removesuffix("\n")
