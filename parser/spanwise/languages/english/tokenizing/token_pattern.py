"""The regular expression that finds tokens, in the style of the Penn Treebank and its successors.

It takes linear time. An alternative that can fail reads only a bounded number of characters, or
only those that a later alternative then takes.
"""

import re
from functools import cache

from spanwise.languages.english.tokenizing import word_lists
from spanwise.text.tokenizer import DIRECTION_MARKS, PICTURES

# Blanks, control characters, the zero-width space, the byte-order mark and marks of direction.
INVISIBLE = rf"\s\x00-\x1f\x7f\u200b\ufeff{DIRECTION_MARKS}"
_RAISED = r"\xb2\xb3\xb9\u2070\u2074-\u2079\u1d43\u1d47-\u1d49\u1d9c"  # Digits, and a to e.
RAISED = rf"[{_RAISED}]++(?:[,\u2013\u207b-][{_RAISED}]++)*+"  # A footnote's mark.
EMOTICON = r"(?:[:;=][-o^']?(?:[()]++|[DPpO/|\]\[])|<3|\^_*+\^|-_-)(?![\w/])"

# All else is part of a word. Listing these, and not the letters, keeps accents on their letters.
_SIGNS = (
    r"!-/:-@\[-^`{-~\xa1-\xa9\xab\xac\xae-\xb1\xb4\xb6-\xb8\xbb\xbf\xd7\xf7\u060c\u061f\u0964"
    r"\u2012-\u2027\u2030-\u205e\u20a0-\u20cf\u2122\u2190-\u2bff\u2e00-\u2e7f\u3001-\u3003"
    r"\u3008-\u301f\uff01\uff08\uff09\uff0c\uff1a\uff1b\uff1f\U0001f000-\U0001faff"
)
_LETTER = rf"[^{INVISIBLE}{_SIGNS}_]"  # Or a digit.
_ENDS = rf"(?!{_LETTER})"
_APOSTROPHE = "['\u2019]"
_CLITIC = rf"{_APOSTROPHE}(?i:s|m|d|ll|re|ve){_ENDS}"
_NEGATION = rf"[nN]{_APOSTROPHE}[tT]{_ENDS}"
_IN_ADDRESS = rf"[^{INVISIBLE}<>\"]"
# An address may end with a bracket that it has opened.
_UP_TO_A_BRACKET = (
    rf"(?:[^{INVISIBLE}<>\"()]*+\([^{INVISIBLE}<>\"()]*+\))++(?!{_IN_ADDRESS}*[\w/=])"
)
_SKIN_OR_STYLE = r"[\ufe0e\ufe0f\U0001f3fb-\U0001f3ff]"


def any_of(words: frozenset[str]) -> str:
    """Return a pattern for any of some words. It tries the longest first."""
    return f"(?:{'|'.join(sorted(words, key=lambda word: (-len(word), word)))})"


# A sentence that begins right after a full stop, where the writer left out the space.
OPENER = any_of(frozenset(word.title() for word in word_lists.OPENERS if len(word) > 1)) + r"\b"


@cache
def token_pattern(split_hyphens: bool, split_contractions: bool) -> re.Pattern[str]:
    """Compile the pattern for one convention. Its only group is the token."""
    word = _word(split_hyphens, split_contractions)
    alternatives = [
        r"[A-Za-z]++(?= |[,.;:?!](?: |$))",  # Most tokens are this, so it comes first.
        r"[,.](?= |$)",
        rf"[A-Za-z][a-z]{{3,30}}+(?=[{_RAISED}])|{RAISED}(?![^\W\d_])",  # But km² is whole.
        # Addresses
        rf"(?:(?i:https?|ftp)://|www\.)(?:{_UP_TO_A_BRACKET}|{_IN_ADDRESS}*[\w/=])",
        rf"(?:[A-Za-z\d-]{{1,63}}+\.){{1,6}}+[a-z]{{2,12}}+(?::\d{{2,5}}+)?+/"
        rf"(?:{_UP_TO_A_BRACKET}|{_IN_ADDRESS}*[\w/=])?+",
        r"(?:mailto:)?\w[\w.+-]{0,63}+@\w[\w-]{0,63}+(?:\.[\w-]{1,63}+){0,8}+",
        r"(?<!\w)(?:@\w++|#[^\W\d_]\w++)",
        # Telephone numbers, dates and times
        r"(?:\d{1,4}(?:-\d{1,4}){2,4}|\d{3}-\d{4}|\d{5}-\d{4})(?![\w-])",
        r"\d{1,2}-[A-Za-z]{3}-\d{2,4}\b|\d{1,4}(?:/\d{1,4}){1,2}(?![\w/])",
        rf"\d[GK]{_ENDS}",  # 4G and 4K are names, and not quantities.
        rf"\d{{1,12}}+(?:[.,:]\d{{1,12}}+){{0,6}}+(?=(?i:{any_of(word_lists.UNITS)}){_ENDS})",
        rf"(?<![\w.])\.\d++|{_APOSTROPHE}\d\ds?(?![\w'\u2019])",
        # Words that hold a sign
        r"(?i:w/o|b/c|c/o|n/a)\b|[wW]/(?= )|(?:US|[ACS]|HK|NZ)\$|[Cc](?:\+\+|#)(?!\w)",
        rf"(?<!\w){_APOSTROPHE}(?:em|til|cause|n{_APOSTROPHE}?)(?!\w)|-[LR][RSC]B-",
        rf"{_CLITIC}|{_NEGATION}",
        rf"[A-Za-z]{{1,12}}?(?={_NEGATION})" if split_contractions else "(?!)",
        word,
        EMOTICON,
        r"[\U0001f1e6-\U0001f1ff]{2}",  # A flag.
        rf"[{PICTURES}](?:{_SKIN_OR_STYLE}|\u200d[{PICTURES}])*+",
        r"[.!?]++|-++>?|\*++|=++|_++|~++|\+++|#++|\$++|<++|>++|``|''",
        rf"[^{INVISIBLE}]\ufe0f?",
    ]
    return re.compile(f"((?=[^{INVISIBLE}])(?:{'|'.join(alternatives)}))")


def _word(split_hyphens: bool, split_contractions: bool) -> str:
    """Return the pattern of a word: runs of letters and digits, and the signs that join them."""
    joiners = [
        rf"(?:(?<![a-z]{{2}})|(?!\.{OPENER}))\.(?![{_RAISED}])",  # U.S, 3.14 and notes.txt
        r"(?<=\d)(?:,(?=\d{3}(?!\d)|\d\d?\b)|:(?=\d))",
        r"(?<=[A-Z])&(?=[A-Z])",  # AT&T
        r"_{1,8}+",
        rf"(?!{_CLITIC}){_APOSTROPHE}" if split_contractions else _APOSTROPHE,
        rf"-(?={any_of(word_lists.SUFFIXES)}{_ENDS})" if split_hyphens else "[-/]",
    ]
    prefix = rf"(?:(?i:{any_of(word_lists.PREFIXES)})-(?={_LETTER})){{0,3}}+"
    return (
        rf"(?:(?=[A-Za-z]{{1,7}}+-){prefix})?+{_LETTER}++(?:(?:{'|'.join(joiners)}){_LETTER}++)*+"
    )
