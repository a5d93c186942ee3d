"""What a word's neighbours say of it: fixed expressions, flat names and existential "be"."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from spanwise.languages.english.universal import features, word_lists
from spanwise.languages.english.universal.patterns import Features, interned
from spanwise.languages.english.vocabulary import is_given_name, is_ordinary

_EXPRESSIONS = word_lists.FIXED_EXPRESSIONS | dict.fromkeys(word_lists.FIXED_BEFORE_NUMBERS, "RB")
_FIRST_WORDS = frozenset(expression.split()[0] for expression in _EXPRESSIONS)
_FIRST_PAIRS = frozenset(tuple(expression.split()[:2]) for expression in _EXPRESSIONS)
_NAME_TAGS = ("NNP", "NNPS")
_NO_FIRST_NAMES = word_lists.TITLES | word_lists.ADJECTIVES_IN_NAMES | word_lists.MONTHS
_FROM_THERE_TO_BE = 6  # As in "there does not seem to be".


class Unit(NamedTuple):
    """A run of words. The first heads the others, and stands for them in the tables."""

    start: int
    end: int
    relation: str
    features: Features


def may_start_unit(word: str, tag: str) -> bool:
    """Say whether `units_at` could find anything at a word."""
    return tag in ("EX", "NNP") or word.lower() in _FIRST_WORDS


def units_at(
    starts: Iterable[int],
    words: Sequence[str],
    lemmas: Sequence[str],
    tags: Sequence[str],
    phrase_ends: Collection[int],
) -> Iterator[Unit]:
    """Find the units that start at some words, from left to right. No two of them overlap."""
    done = 0
    for start in starts:
        if start < done or start + 1 == len(words):
            continue
        unit = None
        if tags[start] == "NNP":
            unit = _name(words, tags, start, phrase_ends)
        elif tags[start] == "EX":
            unit = _existential(lemmas, tags, start)
        elif (words[start].lower(), words[start + 1].lower()) in _FIRST_PAIRS:
            unit = _fixed_expression(words, tags, start)
        if unit:
            done = unit.end
            yield unit


def _existential(lemmas: Sequence[str], tags: Sequence[str], there: int) -> Unit | None:
    """Find the "be" of "there is". In "is there" the two are sisters, which the tables can see."""
    if there == 0 or lemmas[there - 1] != "be":
        for word in range(there + 1, min(there + 1 + _FROM_THERE_TO_BE, len(tags))):
            if lemmas[word] == "be":
                found = features.of_word("be", tags[word]) | {"existential"}
                return Unit(word, word + 1, "", interned(found))
    return None


def _fixed_expression(words: Sequence[str], tags: Sequence[str], start: int) -> Unit | None:
    for end in (start + 3, start + 2):
        text = " ".join(words[start:end]).lower()
        if end <= len(words) and text in _EXPRESSIONS and _is_fixed_here(text, tags, start, end):
            found = features.of_word(words[start], _EXPRESSIONS[text]) | {"fixed"}
            return Unit(start, end, "fixed", interned(found))
    return None


def _is_fixed_here(text: str, tags: Sequence[str], start: int, end: int) -> bool:
    following = tags[end] if end < len(tags) else ""
    match text:
        case "kind of" | "sort of" | "let alone":
            return tags[start] == "RB"
        case "in order":
            return following in ("TO", "IN", "RB")
        case "due to" | "as to":
            return following != "VB"
        case "so that":
            return tags[end - 1] == "IN"
        case "each other" | "one another":
            return not following.startswith("NN")
        case "as well" | "as well as":  # But not "did it as well as she could".
            return following not in ("PRP", "JJ")
        case "in case":
            return not following.startswith("NN") and following != "IN"
    return text not in word_lists.FIXED_BEFORE_NUMBERS or following in ("CD", "$")


def _name(
    words: Sequence[str], tags: Sequence[str], start: int, phrase_ends: Collection[int]
) -> Unit | None:
    """Find a name with no head, such as "Ann Smith". "State Department" is a compound instead."""
    end = start + 1
    while (
        end < len(words)
        and tags[end] in _NAME_TAGS
        and end not in phrase_ends
        and (end > start + 1 or _opens_name(words[start]))
        and _continues_name(words[end - 1], words[end])
    ):
        end += 1
    return Unit(start, end, "flat", features.of_word("", "NNP")) if end > start + 1 else None


def _opens_name(word: str) -> bool:
    return word.lower().rstrip(".") not in _NO_FIRST_NAMES and _is_part_of_name(word)


def _continues_name(previous: str, word: str) -> bool:
    if word.lower().rstrip(".") in word_lists.NAME_SUFFIXES:
        return False
    return _is_part_of_name(word) or is_given_name(previous) or _is_initial(previous)


def _is_part_of_name(word: str) -> bool:
    if is_given_name(word) or _is_initial(word) or word.lower() in word_lists.NAME_PARTICLES:
        return True
    return not is_ordinary(word) and not word.isupper()


def _is_initial(word: str) -> bool:
    return len(word) == 2 and word[1] == "."
