"""Deciding whether a writer's own line break ends a sentence that has no final mark."""

import re

from spanwise.languages.english.tokenizing import word_lists
from spanwise.languages.english.vocabulary import is_given_name, is_ordinary

_WORD = re.compile(r"[^\W_]+(?:['\u2019][^\W_]+)?")
_LEAVES_OPEN = ",;-\u2010\u2013\u2014([/&.!?"  # The rules for a final mark are elsewhere.
_SHORTEST_CLAUSE = 3  # In words.


def line_ends_sentence(line: str, next_line: str, is_punctuated: bool) -> bool:
    """Say whether the second line has a capital that only the start of a sentence explains.

    In a paragraph that `is_punctuated`, a sentence with no final mark is less likely.
    """
    before, after = _WORD.findall(line), _WORD.findall(next_line)
    if not (before and after and after[0][0].isupper()) or line.rstrip()[-1] in _LEAVES_OPEN:
        return False
    last, first = before[-1], re.split("['\u2019]", after[0])[0]
    if last.lower() in word_lists.NEVER_LAST and (last.islower() or len(before) == 1):
        return False
    if is_punctuated and first.lower() in word_lists.LINKS:  # Verse gives each line a capital.
        return False
    if first != "I" and first.lower() in word_lists.OPENERS:
        return True
    if first == "I" or not is_ordinary(first):
        is_surname = not last.islower() and not is_given_name(first)
        return not (is_punctuated or is_surname) and len(after) >= _SHORTEST_CLAUSE
    # Two ordinary words with capitals are likely to be one name, such as "White House".
    ends_name = len(before) > 1 and last.istitle() and is_ordinary(last) and before[-2].islower()
    starts_name = len(after) > 1 and after[1].istitle() and is_ordinary(after[1])
    return not (ends_name or (starts_name and (is_punctuated or len(after) < _SHORTEST_CLAUSE)))
