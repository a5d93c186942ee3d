"""Finding where the sentences of a paragraph end."""

import re
from collections.abc import Iterator

from spanwise.languages.english.tokenizing import word_lists
from spanwise.languages.english.tokenizing.full_stops import (
    FullStop,
    lacks_space,
    note_after,
    read_full_stop,
)
from spanwise.languages.english.tokenizing.token_pattern import (
    EMOTICON,
    INVISIBLE,
    OPENER,
    RAISED,
    any_of,
)
from spanwise.languages.english.tokenizing.tokens import LOOKAHEAD
from spanwise.text.sentences import REACH
from spanwise.text.tokenizer import PICTURES

_GAP = rf"[{INVISIBLE}]"
_SMILEY = rf"(?:{EMOTICON}|[{PICTURES}][{PICTURES}\ufe0f\u200d]*+)"
_CITATION = (
    r"\[(?:\^?\d[\d,\u2013 -]{0,20}|[a-z]|note \d+|citation needed)\]|\(\d{1,3}\)(?=\s)"
    rf"|{RAISED}|[\u2020\u2021]"
)
# A run of marks, and all that still belongs to its sentence. The first line lets the search skip
# quickly to the characters that can begin one.
_ENDING = re.compile(
    r"[.!?\u2026:;=]"
    r"(?:(?<![:;=])(?P<marks>[.!?\u2026]*+)|(?<=[:;=])-?[()DP]++(?= ))"
    rf"(?P<closers>[\"'\u201d\u2019\u00bb)\]*_]*+)(?:{_CITATION})*+(?P<smileys>(?: ?{_SMILEY})*+)"
    rf"(?P<gap>{_GAP}*+)"
)
_LAST_TWO_WORDS = re.compile(r"((?:[^\W\d_]|['\u2019.](?=\w))*+)(\s*+)(\S*)")  # In reversed text.
_LIST_NUMBER = re.compile(rf"{_GAP}*+(?:\d{{1,3}}(?:\.\d{{1,3}}){{0,3}}|[a-z]|[IVX]{{1,4}})")
_TIGHT_OPENER = re.compile(rf"(?:{OPENER}|I\b)")
_WHO_SAID = re.compile(rf"(?:[A-Z][\w.]{{0,20}} ){{1,3}}{any_of(word_lists.SAYING_VERBS)}\b")
_BRACKET = re.compile(r"[()]")


def sentence_ends(text: str) -> Iterator[int]:
    """Yield the offset at which each sentence after the first begins."""
    start = 0
    for ending in _ENDING.finditer(text):
        if ending.end() < len(text) and _ends_sentence(text, start, ending):
            start = ending.end()
            yield start
        elif ending[0] == "." and (length := note_after(text, ending.start())):
            start = ending.end() + length
            yield start


def _ends_sentence(text: str, start: int, ending: re.Match[str]) -> bool:
    """Say whether a mark ends the sentence that begins at `start`."""
    place, end = ending.span()
    mark = text[place]
    after = text[end : end + LOOKAHEAD]
    if mark == "." and place - start < LOOKAHEAD and _LIST_NUMBER.fullmatch(text, start, place):
        return False
    if not ending["gap"]:
        is_tight = text[place - 2 : place].islower() and not ending["closers"]
        if is_tight and _TIGHT_OPENER.match(after):
            return True
        return (
            place > start and mark in ".!?" and not ending["closers"] and lacks_space(text, place)
        )
    if place == start or after[0] in ",;.!?)":
        return False
    if ending["marks"] is None:  # A smiley may stand in for a full stop.
        return after[0].isupper()
    if _is_inside_brackets(text, start, ending):
        return False
    if ending["closers"] and (after[0].islower() or (mark != "." and _WHO_SAID.match(after))):
        return False
    if mark == "\u2026" or (mark == "." and ending["marks"].endswith(".")):  # An ellipsis.
        return after[0].isupper() or bool(ending["smileys"])
    words = _LAST_TWO_WORDS.match(text[max(start, place - LOOKAHEAD) : place][::-1])
    assert words
    word, space, before = (part[::-1] for part in words.groups())
    if before[-1:].isdigit() and not space and word.lower() not in word_lists.UNITS:
        word = before + word  # As in "5th".
    if mark != ".":  # A name such as "Yahoo!" may be in the middle of a sentence.
        is_name = word.istitle() and mark == "!" and after[0].islower() and not ending["marks"]
        return not is_name or after.split()[0] in word_lists.LOWER_CASE_OPENERS
    return bool(ending["marks"]) or read_full_stop(before, word, after) is not FullStop.ABBREVIATION


def _is_inside_brackets(text: str, start: int, ending: re.Match[str]) -> bool:
    """Say whether a mark is within a short aside, which opens after its sentence has begun."""
    opening = text.rfind("(", max(start + 1, ending.start() - REACH // 2), ending.start())
    if opening < 0 or text.find(")", opening, ending.end()) >= 0 or text[opening - 1] in ":-":
        return False
    closing = _BRACKET.search(text, ending.end(), ending.end() + REACH // 2)
    return closing is not None and closing[0] == ")"
