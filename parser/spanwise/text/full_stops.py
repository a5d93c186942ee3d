"""Deciding what a full stop means, from the word before it and the words on either side.

The sentence splitter and the tokenizer both ask here, so that they always agree.
"""

import re
from enum import Enum

from spanwise.text import english

_DOTTED = re.compile(r"(?:[^\W\d_]{1,2}\.)+[^\W\d_]|Ph\.D|[BM]\.Sc")  # U.S and p.m
_LEADING_LETTERS = re.compile(r"[^\W\d_]*")
_VOWELS = frozenset("aeiouyAEIOUY")
_LONGEST_GUESS = 5  # A longer word that is on no list is never taken for an abbreviation.


class FullStop(Enum):
    """Whether a full stop belongs to the word before it, and whether it ends the sentence."""

    ABBREVIATION = "Dr. Lee"
    FINAL = "It rained. We"
    BOTH = "in the U.S. Then"


def read_full_stop(before: str, word: str, after: str) -> FullStop:
    """Decide what the full stop after `word` means.

    Args:
        before: The previous word of the sentence, or "" if there is none.
        word: The word that touches the full stop.
        after: The text that follows, from its first visible character on. It is "" at the end.
    """
    lower = word.lower()
    if word in english.LEAD_INS or lower in ("e.g", "i.e", "cf", "vs"):
        return FullStop.ABBREVIATION
    follows_number = before[-1:].isdigit()
    if follows_number and lower in english.UNITS:
        return FullStop.ABBREVIATION if _plainly_goes_on(after) else FullStop.FINAL
    if lower in english.ABBREVIATIONS or ("." in word and _DOTTED.fullmatch(word)):
        # "St." and "Dr." come before a name, unless they follow one.
        is_title = lower in ("st", "dr") and not (before[:1].isupper() or before[:1].isdigit())
        ends = not after or (not is_title and _opens_sentence(after, lower))
        return FullStop.BOTH if ends else FullStop.ABBREVIATION
    if not after or not word.isalpha():
        return FullStop.FINAL
    return FullStop.ABBREVIATION if _looks_abbreviated(before, word, after) else FullStop.FINAL


def _looks_abbreviated(before: str, word: str, after: str) -> bool:
    """Judge a word that may just as well be an ordinary one."""
    if after[0] in ",;:":
        return len(word) <= _LONGEST_GUESS
    is_number = after[0].isdigit() or (after[0].isupper() and after[1:2].isdigit())  # 9 or S1
    if is_number and (word.lower() in english.BEFORE_NUMBERS or word in english.WITH_A_CAPITAL):
        return True
    if len(word) == 1:  # An initial, as in "J. Smith" or "E. coli", or the "v." of a court case.
        is_pronoun = word in "Ii" and before[:1].islower()
        is_initial = word.isupper() or word == "v" or after[0].islower()
        return is_initial and not is_pronoun and not _opens_sentence(after, word)
    if len(word) > _LONGEST_GUESS or not word.isascii() or word.isupper():
        return False
    lacks_vowels = _VOWELS.isdisjoint(word)
    if after[0].isdigit():
        return lacks_vowels
    is_marked = lacks_vowels or before[-1:].isdigit() or (word[0].isupper() and bool(before))
    return (is_marked or word in english.WITH_A_CAPITAL) and _plainly_goes_on(after)


def _first_word(text: str) -> str:
    match = _LEADING_LETTERS.match(text)
    return match[0] if match else ""


def _plainly_goes_on(after: str) -> bool:
    """Say whether some text looks like the middle of a sentence."""
    if after[:1].islower():
        return _first_word(after) not in english.LOWER_CASE_OPENERS
    return after[:1] in (",", ";", ":", "(", ")") or after[:1].isdigit()


def _opens_sentence(after: str, abbreviation: str) -> bool:
    """Say whether the text after an abbreviation is a new sentence, and not a name that goes on."""
    word = _first_word(after.lstrip("\"'\u201c\u2018("))
    if not word[:1].isupper():
        return False
    if len(word) == 1 and after[1:2] == ".":  # Another initial.
        return False
    return word.lower() in english.OPENERS or abbreviation == "etc"
