"""Compiling the regular expressions of Tregex, which are Java's, within limits on time and size."""

import re
from typing import Any

# A regex backtracks in compiled code, where steps cannot be counted. So this limit is on time.
SECONDS_FOR_A_LABEL = 1.0
_LONGEST_WRITTEN_OUT = 100_000  # Compiling writes a repeat such as a{1000} out in full.

_ESCAPE = re.compile(
    r"\\Q(?P<quoted>.*?)(?:\\E|$)|\\k<(?P<name>\w+)>|\\x\{(?P<code>[0-9A-Fa-f]{1,6})\}"
    r"|\\[pP]\{(?P<property>\w+)\}|\\.",
    re.DOTALL,
)
_PROPERTIES = {
    "Punct": "posix_punct",
    "javaLowerCase": "Lowercase",
    "javaUpperCase": "Uppercase",
    "javaLetter": "L",
    "javaDigit": "Nd",
    "javaWhitespace": "Whitespace",
}
_PIECE = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*+\]|\{([\d\s]+)(?:,[\d\s]*)?\}|.", re.DOTALL)


def compile_java_regex(source: str) -> Any:
    """Return a compiled regex. Raise a ValueError whose arguments are a cause and an offset."""
    # Unlike `re`, this package reads Java's \p{Lu}, [a-z&&[^e]] and a (?i) in the middle.
    import regex

    translated = _ESCAPE.sub(_translated, source)
    if _written_out_length(translated) > _LONGEST_WRITTEN_OUT:
        raise ValueError(f"its repeats come to over {_LONGEST_WRITTEN_OUT:,} characters", 0)
    try:
        return regex.compile(translated, regex.VERSION1)
    except Exception as error:  # Some malformed regexes raise built-in errors of several kinds.
        offset = min(getattr(error, "pos", None) or 0, len(source))
        raise ValueError(getattr(error, "msg", error), offset) from None


def _translated(escape: re.Match[str]) -> str:
    if escape["quoted"] is not None:
        return re.escape(escape["quoted"].replace(r"\/", "/"))
    if escape["name"]:
        return f"(?P={escape['name']})"
    if escape["code"]:
        return rf"\U{escape['code']:0>8}"
    if name := escape["property"]:
        return escape[0].replace(name, _PROPERTIES.get(name, name))
    return escape[0]


def _written_out_length(source: str) -> int:
    """Estimate how many pieces a regex has, once each repeat is written out as often as it must."""
    lengths = [0]  # That of each group which is still open.
    last = 0  # That of the piece which a repeat would apply to.
    for piece in _PIECE.finditer(source):
        if piece[0] == "(":
            lengths.append(0)
        elif piece[0] == "+" or piece[1]:
            times = int("".join((piece[1] or "2").split())[:12] or 0) + bool(piece[1])
            lengths[-1] += last * (times - 1)
            last *= times
        elif not piece[0].isspace():
            last = lengths.pop() if piece[0] == ")" and len(lengths) > 1 else 1
            lengths[-1] += last
        if lengths[-1] > _LONGEST_WRITTEN_OUT:
            break
    return sum(lengths)
