"""Deciding what a full stop means, from the word before it and the words on either side.

The sentence splitter and the tokenizer both ask here, so that they always agree.
"""

import re
from enum import Enum

from spanwise.languages.english.tokenizing import word_lists
from spanwise.languages.english.vocabulary import is_english_word

_DOTTED = re.compile(r"(?:[^\W\d_]{1,2}\.)+[^\W\d_]|Ph\.D|[BM]\.Sc")  # U.S and p.m
_LEADING_LETTERS = re.compile(r"[^\W\d_]*")
_TIGHT_STOP = re.compile(r"\.(?=[A-Z][a-z])")
_WORD_AFTER = re.compile(r"[A-Z][a-z]{1,20}+(?=[\s,!?]|\.(?!\w)|['\u2019][a-z]|$)")
_WORD_BEFORE = re.compile(r"(?<!\S)[a-z]{2,21}$")
_REACH_OF_A_WORD = 22
_DOMAINS = ("Com", "Net", "Org")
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
    if word in word_lists.LEAD_INS or lower in ("e.g", "i.e", "cf", "vs"):
        return FullStop.ABBREVIATION
    follows_number = before[-1:].isdigit()
    if follows_number and lower in word_lists.UNITS:
        return FullStop.ABBREVIATION if _plainly_goes_on(after) else FullStop.FINAL
    if lower in word_lists.ABBREVIATIONS or ("." in word and _DOTTED.fullmatch(word)):
        # "St." and "Dr." come before a name, unless they follow one.
        is_title = lower in ("st", "dr") and not (before[:1].isupper() or before[:1].isdigit())
        ends = not after or (not is_title and _opens_sentence(after, lower))
        return FullStop.BOTH if ends else FullStop.ABBREVIATION
    if not after or not word.isalpha():
        return FullStop.FINAL
    return FullStop.ABBREVIATION if _looks_abbreviated(before, word, after) else FullStop.FINAL


def tight_full_stops(text: str) -> list[int]:
    """Return the offset after each full stop that `lacks_space`."""
    if not _TIGHT_STOP.search(text):  # This is by far the usual case.
        return []
    return [stop.end() for stop in _TIGHT_STOP.finditer(text) if lacks_space(text, stop.start())]


def lacks_space(text: str, place: int) -> bool:
    """Say whether a mark stands between two sentences, as in "a good product.Works well".

    Both neighbours must be plain words, so that "fmt.Println" and "java.lang.String" stay whole.
    """
    before = _WORD_BEFORE.search(text, max(0, place - _REACH_OF_A_WORD), place)
    after = _WORD_AFTER.match(text, place + 1)
    if not (before and after) or after[0] in _DOMAINS:
        return False
    is_final = read_full_stop("", before[0], after[0]) is FullStop.FINAL
    return is_final and is_english_word(before[0]) and is_english_word(after[0])


def _looks_abbreviated(before: str, word: str, after: str) -> bool:
    """Judge a word that may just as well be an ordinary one."""
    if after[0] in ",;:":
        return len(word) <= _LONGEST_GUESS
    is_number = after[0].isdigit() or (after[0].isupper() and after[1:2].isdigit())  # 9 or S1
    if is_number and (
        word.lower() in word_lists.BEFORE_NUMBERS or word in word_lists.WITH_A_CAPITAL
    ):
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
    return (is_marked or word in word_lists.WITH_A_CAPITAL) and _plainly_goes_on(after)


def _first_word(text: str) -> str:
    match = _LEADING_LETTERS.match(text)
    return match[0] if match else ""


def _plainly_goes_on(after: str) -> bool:
    """Say whether some text looks like the middle of a sentence."""
    if after[:1].islower():
        return _first_word(after) not in word_lists.LOWER_CASE_OPENERS
    return after[:1] in (",", ";", ":", "(", ")") or after[:1].isdigit()


def _opens_sentence(after: str, abbreviation: str) -> bool:
    """Say whether the text after an abbreviation is a new sentence, and not a name that goes on."""
    word = _first_word(after.lstrip("\"'\u201c\u2018("))
    if not word[:1].isupper():
        return False
    if len(word) == 1 and after[1:2] == ".":  # Another initial.
        return False
    return word.lower() in word_lists.OPENERS or abbreviation == "etc"
