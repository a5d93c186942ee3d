"""Joining the words that a hyphen has broken at the end of a line."""

import re
from collections.abc import Iterator

from spanwise.languages.english.vocabulary import is_english_word
from spanwise.text.mapped import Change

_SOFT_HYPHEN = "\xad"
_BREAK = re.compile(r"[-\u2010\xad](?<=[^\W_].)[ \t]*+\r?\n[ \t]*+(?P<rest>[^\W_]++)")
_START_OF_WORD = re.compile(r"([^\W_]*+)(-?)")  # In reversed text.
_LONGEST_PART = 40
_SHORTEST_LONG_PART = 5
_WITH_HYPHEN = ("anti", "ex", "non", "post", "quasi", "self")


def line_breaks_in_words(text: str) -> Iterator[Change]:
    """Yield what must be left out.

    That is the line break, and also the hyphen unless it belongs to the word, as in "well-known".
    """
    position = 0
    while found := _BREAK.search(text, position):
        hyphen, position, rest = found.start(), found.start("rest"), found["rest"]
        before = _START_OF_WORD.match(text[max(0, hyphen - _LONGEST_PART) : hyphen][::-1])
        assert before
        first = before[1][::-1]
        if text[hyphen] == _SOFT_HYPHEN or is_english_word(first + rest):
            yield hyphen, position, ""
        # A hyphen may be left hanging, as in "pre- and post-war".
        elif rest not in ("and", "or") and (rest != "to" or before[2]):
            keeps_hyphen = bool(before[2]) or _is_compound(first, rest)
            yield hyphen + keeps_hyphen, position, ""


def _is_compound(first: str, rest: str) -> bool:
    """Judge two parts that make no known word together."""
    if not (first + rest).isalpha() or (rest[0].isupper() and not first.isupper()):
        return True
    if first.isupper() and rest.islower():  # As in "DNA-based".
        return True
    # Two long parts are likely to be a rare term and a word, as in "fibroblast-like".
    is_first_whole = is_english_word(first) or min(len(first), len(rest)) >= _SHORTEST_LONG_PART
    return first in _WITH_HYPHEN or (is_english_word(rest) and is_first_whole)
