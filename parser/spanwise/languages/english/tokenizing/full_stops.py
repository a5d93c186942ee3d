"""Deciding what a full stop means, from the word before it and the words on either side.

The sentence splitter and the tokenizer both ask here, so that they always agree.
"""

import re
from enum import Enum

from spanwise.languages.english.tokenizing import word_lists
from spanwise.languages.english.vocabulary import is_english_word, is_ordinary

_DOTTED = re.compile(r"(?:[^\W\d_]{1,2}\.)+[^\W\d_]|Ph\.D|[BM]\.Sc")  # U.S and p.m
_LEADING_LETTERS = re.compile(r"[^\W\d_]*")
_TIGHT_STOP = re.compile(r"\.(?=[A-Za-z\d])")
_WORD_AFTER = re.compile(r"(?:[A-Za-z][a-z]{1,20}+|i)(?=[\s,!?]|\.(?!\w)|['\u2019][a-z]|$)")
_WORD_BEFORE = re.compile(
    r"(?<!\S)(?:[A-Za-z]{1,9}['\u2019][a-z]{1,2}|[A-Za-z][a-z]{1,20}|\d{1,4})$"
)
_MORE_WORDS = re.compile(r"(?:['\u2019][a-z]+)?,?\s+[^\W_]")
_REACH_OF_A_WORD = 22
_NOTE_NUMBER = re.compile(r"[1-9]\d{0,2}(?:[,\u2013-]\d{1,3}){0,5}(?=\s++[\"\u201c]?[A-Z]|\s*+$)")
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
    """Return the offset after each full stop that ends a sentence, with no blank after it."""
    if not _TIGHT_STOP.search(text):  # This is by far the usual case.
        return []
    places = (stop.start() for stop in _TIGHT_STOP.finditer(text))
    return [place + 1 for place in places if lacks_space(text, place) or note_after(text, place)]


def lacks_space(text: str, place: int) -> bool:
    """Say whether a mark stands between two sentences, as in "a good product.Works well".

    Both neighbours must be plain words, so that "fmt.Println" and "java.lang.String" stay whole.
    """
    found = _WORD_AFTER.match(text, place + 1)
    follows_blank = text[place - 1 : place] == " "  # As in "the bus .It was", or in "a .so file".
    before = found and _word_before(text, place - follows_blank)
    if not (found and before) or read_full_stop("", before, found[0]) is not FullStop.FINAL:
        return False
    after = found[0]
    is_opener = after.lower() in word_lists.OPENERS
    if after.istitle():
        are_words = before.islower() and is_english_word(before) and is_english_word(after)
        return is_opener or (are_words and not follows_blank and after not in ("Com", "Net", "Org"))
    # With no capital, it takes more to rule out an address, a file's name or some code.
    if before in word_lists.BEFORE_A_DOT or not _MORE_WORDS.match(text, found.end()):
        return False
    if follows_blank:
        return after in word_lists.LOWER_CASE_OPENERS
    if is_opener:
        return before.isdigit() or is_english_word(re.split("['\u2019]", before)[0])
    is_plain = before.islower() and len(after) > 2 and after not in word_lists.AFTER_A_DOT
    return is_plain and is_ordinary(before) and is_ordinary(after)


def note_after(text: str, place: int) -> int:
    """Measure the number of a footnote after a final full stop, as in "It was true.12 We left"."""
    number = _NOTE_NUMBER.match(text, place + 1)
    before = number and _word_before(text, place)
    if not (number and before and len(before) > 2 and is_english_word(before)):
        return 0
    is_final = read_full_stop("", before, number[0]) is FullStop.FINAL
    return len(number[0]) if is_final and before not in word_lists.BEFORE_A_DOT else 0


def _word_before(text: str, place: int) -> str:
    word = _WORD_BEFORE.search(text, max(0, place - _REACH_OF_A_WORD), place)
    return word[0] if word else ""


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
