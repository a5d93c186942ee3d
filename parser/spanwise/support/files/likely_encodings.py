"""Suggesting the encodings that a line may be in, for an error message.

A few characters fit several encodings, and no statistics can tell them apart. So the message shows
what each would make of them, and the reader chooses.
"""

import re
import unicodedata
from collections.abc import Callable
from functools import partial

_MOST_SUGGESTIONS = 4
_SHOWN_CHARACTERS = 12
_LEAST_COMMON_SHARE = 0.7
_NOT_ASCII = re.compile("[^\x00-\x7f]+")


def _in_rows(encoding: str, *first_bytes: range) -> Callable[[str], bool]:
    """Two-byte encodings put punctuation and the common characters in rows of their own."""
    return lambda run: _share(run, lambda c: any(c.encode(encoding)[0] in r for r in first_bytes))


def _in_script(script: str, run: str) -> bool:
    """Read in a wrong one-byte encoding, a word has signs in it, or capitals in odd places."""
    is_cased_as_a_word = run[1:] == run[1:].lower()
    return is_cased_as_a_word and _share(run, lambda c: unicodedata.name(c, "").startswith(script))


def _share(run: str, is_common: Callable[[str], bool]) -> bool:
    return sum(map(is_common, run)) >= _LEAST_COMMON_SHARE * len(run)


# Those that ask the most of their text come first.
_IS_PLAUSIBLE: dict[str, Callable[[str], bool]] = {
    "shift_jis": _in_rows("shift_jis", range(0x81, 0x84), range(0x88, 0x99)),
    "cp1251": partial(_in_script, "CYRILLIC"),
    "gb2312": _in_rows("gb2312", range(0xA1, 0xA4), range(0xB0, 0xD8)),
    "euc_kr": _in_rows("euc_kr", range(0xA1, 0xA4), range(0xB0, 0xC9)),
    "euc_jp": _in_rows("euc_jp", range(0xA1, 0xA6), range(0xB0, 0xD0)),
    "big5": _in_rows("big5", range(0xA1, 0xC7)),
    "cp1253": partial(_in_script, "GREEK"),
    "cp1255": partial(_in_script, "HEBREW"),
    "koi8_r": partial(_in_script, "CYRILLIC"),
    "cp1256": partial(_in_script, "ARABIC"),
    "cp874": partial(_in_script, "THAI"),
}


def likely_encodings(line: bytes) -> str:
    """Return a clause such as ", but may be gb2312 (小猫)", or "" if no encoding fits."""
    suggestions = []
    for encoding, is_plausible in _IS_PLAUSIBLE.items():
        try:
            runs = _NOT_ASCII.findall(line.decode(encoding))
            plausible = sum(len(run) for run in runs if is_plausible(run))
        except UnicodeError:
            continue
        if runs and plausible >= _LEAST_COMMON_SHARE * sum(map(len, runs)):
            sample = "".join(filter(str.isprintable, " ".join(runs)[:_SHOWN_CHARACTERS]))
            suggestions.append(f"{encoding} ({sample})")
    return f", but may be {' or '.join(suggestions[:_MOST_SUGGESTIONS])}" if suggestions else ""
