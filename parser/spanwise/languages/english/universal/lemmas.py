"""Lemmas, by rules for the regular endings and lists of the exceptions.

Where an ending could come from two stems, as in "hoping" and "hopping", spelling decides first and
the list of English words next.
"""

import re

from spanwise.languages.english.universal import irregular
from spanwise.languages.english.vocabulary import is_english_word, is_ordinary

_KEEP_THEIR_CASE = frozenset({"NNP", "ADD", "NFP", "SYM", "LS", "X", "XX", "$"})
_ONE_SHORT_SYLLABLE = re.compile(r"(?:[^aeiouy]*|s?qu|y)[aeiouy][^aeiouwxy]")
_DOUBLED = re.compile(r".*[aeiouy]([^aeiouwxy])\1")
# A stem that ends in one of these ways has lost an e, as in "argued" and "settled".
_LOST_AN_E = re.compile(r".*(?:[cuv]|[^z]z|[^s]s|[^aeiourlw]l|[rdl]g|[^aeo](?:at|ut|od|[iu][rdn]))")
_TAKES_ES = re.compile(r".*(?:ss|sh|ch|x|zz|o|[^aeo]us)es")
_DECADE = re.compile(r"\d+'?s")
_THOUSANDS = re.compile(r"(?<=\d),(?=\d{3}\b)")
_QUOTES = str.maketrans("\u2018\u2019\u201c\u201d", "''\"\"")


def lemma_of(word: str, tag: str) -> str:
    """Return the dictionary form of a word with a Penn tag."""
    if tag in _KEEP_THEIR_CASE:
        return word
    lower = word.lower().translate(_QUOTES)
    if listed := irregular.LEMMAS.get((lower, tag)):
        return listed
    match tag:
        case "NNS":
            singular = _singular(lower)
            is_acronym = len(word) > 2 and word[:-1].isupper() and word[-1] == "s"
            return word[:-1] if is_acronym else singular
        case "NNPS":
            singular = irregular.LEMMAS.get((lower, "NNS")) or _singular(lower)
            return word[: len(singular)] if lower.startswith(singular) else singular.capitalize()
        case "CD":
            return _THOUSANDS.sub("", lower)
        case "VBZ":
            return _without_s(lower)
        case "VBD" | "VBN":
            return _past_stem(lower)
        case "VBG":
            return _stem(re.sub("in'?$", "ing", lower), "ing")
        case "JJR" | "RBR":
            return _stem(lower, "er")
        case "JJS" | "RBS":
            return _stem(lower, "est")
    is_acronym = tag == "NN" and word.isupper() and len(word) > 1 and not is_english_word(word)
    is_nationality = tag == "JJ" and word.istitle() and not is_ordinary(word)
    return word if is_acronym or is_nationality else lower


def _singular(word: str) -> str:
    for plural, singular in irregular.PLURAL_ENDINGS:
        if word.endswith(plural):
            return word.removesuffix(plural) + singular
    return word if _DECADE.fullmatch(word) else _without_s(word)


def _without_s(word: str) -> str:
    if len(word) < 3 or word[-1] != "s" or word.endswith("ss"):
        return word
    if word.endswith("ies") and len(word) > 4:
        return word[:-1] if word[:-1] in irregular.ENDING_IN_IE else f"{word[:-3]}y"
    if word.endswith("es") and word[:-2] in irregular.TAKING_ES:
        return word[:-2]
    if _TAKES_ES.fullmatch(word) and (is_english_word(word[:-2]) or not is_english_word(word[:-1])):
        return word[:-1] if word[:-1] in irregular.ENDING_IN_E else word[:-2]
    return word[:-1].removesuffix("'")


def _past_stem(word: str) -> str:
    for prefix in irregular.VERB_PREFIXES:
        rest = word.removeprefix(prefix)
        if rest != word and len(rest) > 2 and (listed := irregular.LEMMAS.get((rest, "VBN"))):
            return prefix + listed
    return _stem(word, "ed")


def _stem(word: str, ending: str) -> str:
    """Take off an ending that begins with a vowel, and undo what it did to the spelling."""
    stem = word.removesuffix(ending)
    last_part = stem.rpartition("-")[2]
    if stem == word or not re.search("[aeiouy]", last_part):
        return word
    if ending != "ing" and stem[-1] in "ie":
        return f"{stem}e" if stem[-1] == "e" or len(last_part) < 3 else f"{stem[:-1]}y"
    if _DOUBLED.fullmatch(last_part):
        return stem if _is_double_by_itself(last_part) else stem[:-1]
    return f"{stem}e" if _has_lost_an_e(last_part) else stem


def _is_double_by_itself(stem: str) -> bool:
    """Tell "add" and "install" from "stopp" and "controll"."""
    if stem[-1] == "l":
        return not stem[:-1].endswith(irregular.DOUBLING_THEIR_L)
    return stem[-1] in "sfz" or stem in irregular.ENDING_IN_A_DOUBLE


def _has_lost_an_e(stem: str) -> bool:
    if stem in irregular.ENDING_WITHOUT_E or stem in irregular.TAKING_ES:
        return False
    if _ONE_SHORT_SYLLABLE.fullmatch(stem) or f"{stem}e" in irregular.ENDING_IN_E:
        return True
    is_word, is_word_with_e = is_english_word(stem), is_english_word(f"{stem}e")
    if is_word != is_word_with_e:
        return is_word_with_e
    return _LOST_AN_E.fullmatch(stem) is not None
