"""Finding the characters that other keyboards and typesetters put for the usual ones."""

import re
import unicodedata
from collections.abc import Iterator

from spanwise.text.mapped import Change

_LOOK_ALIKE = re.compile(
    r"[`\xb4\u02bc\u2018\u2032\xad\u2010\u2011\ufb00-\ufb06\uff01-\uff5e\u3002\uff61\u3001]"
)
_APOSTROPHES = "`\xb4\u02bc\u2018\u2032\uff40"
_CONTRACTION = re.compile(
    r"(?<=[^\W_]).(?i:t|s|m|d|ll|re|ve|clock)(?![^\W_])|(?<=\b[OD]).[A-Z][a-z]"
)
_PLAIN = {"\xad": "", "\u2010": "-", "\u2011": "-", "\u3002": ".", "\uff61": ".", "\u3001": ","}
# A word or an opening bracket, but not the S of "U.S.".
_GOES_ON = re.compile(r"[^\W_](?![.\uff0e])|[(\[\u201c\u300c\u300e\uff08]")


def look_alikes(text: str) -> Iterator[Change]:
    """Yield the usual character for each."""
    for found in _LOOK_ALIKE.finditer(text):
        character, (start, end) = found[0], found.span()
        if character in _APOSTROPHES:
            if _CONTRACTION.match(text, start):
                yield start, end, "'"
            continue
        plain = _PLAIN.get(character, unicodedata.normalize("NFKC", character))
        # A full-width mark has room for a blank in it, so no other is typed after it.
        is_in_number = text[start - 1 : start].isdigit() and text[end : end + 1].isdigit()
        needs_blank = plain in (".", "!", "?") and _GOES_ON.match(text, end) and not is_in_number
        yield start, end, f"{plain} " if needs_blank else plain
