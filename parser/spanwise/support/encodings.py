"""Telling how a text file is encoded.

A statistical guess can differ between two files from one editor, so the rule here is fixed: text
that is not UTF-8 is Windows-1252, which includes Latin-1, unless it does not look Western.
"""

import codecs
import logging
import re

from spanwise.errors import SpanwiseError

log = logging.getLogger(__name__)

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_UNDECODED = re.compile("[\x00\udc80-\udcff]")
_DECODED = re.compile("[^\x00-\x7f\udc80-\udcff]")
# Bytes that Windows-1252 lacks, or more accented letters in a row than Western words have.
_NOT_WESTERN = re.compile(b"[\x00\x81\x8d\x8f\x90\x9d]|[\x80-\x84\x86-\x90\x98-\x9f\xa1-\xff]{5}")


def choose_encoding(head: bytes, given: str | None) -> str | None:
    """From a file's first bytes. None leaves it to a `LineChecker`."""
    if given is not None:
        try:
            "".encode(given)
        except LookupError:
            raise SpanwiseError(f"unknown encoding '{given}'") from None
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if given is None and len(head) >= 2 and (head[0] == 0) != (head[1] == 0):
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return given


class LineChecker:
    """Takes lines decoded with surrogate escapes. With no `encoding`, they were read as UTF-8."""

    def __init__(self, name: str, encoding: str | None) -> None:
        self._name, self._encoding = name, encoding
        self._first_utf8 = self._first_western = 0

    def __call__(self, line: str, number: int) -> str:
        if line.isascii() and "\x00" not in line:
            return line
        bad = _UNDECODED.search(line)
        place = f"{self._name}:{number}" + (f":{bad.start() + 1}" if bad else "")
        if bad and (self._encoding or bad[0] == "\x00"):
            raise SpanwiseError(
                f"{place}: byte 0x{ord(bad[0]) & 0xFF:02X} is not {self._encoding or 'utf-8'} "
                "text; save the file as UTF-8, or name its encoding"
            )
        raw = line.encode(errors="surrogateescape")
        if bad and not self._first_utf8 and _NOT_WESTERN.search(raw):
            raise SpanwiseError(
                f"{place}: this is neither UTF-8 nor Western text{_likely(raw)}; name its encoding"
            )
        if _DECODED.search(line):
            self._first_utf8 = self._first_utf8 or number
        if bad and not (self._first_western or self._first_utf8):
            log.warning(
                "%s: not UTF-8, so read as Windows-1252; if wrong, name the encoding", place
            )
        if bad:
            self._first_western = self._first_western or number
        if self._first_western and self._first_utf8:
            raise SpanwiseError(
                f"{place}: line {self._first_utf8} looks like UTF-8, and line "
                f"{self._first_western} like Windows-1252; mend one, or name the encoding"
            )
        return raw.decode("cp1252") if bad else line


def _likely(raw: bytes) -> str:
    from charset_normalizer import from_bytes

    names = [match.encoding for match in from_bytes(raw)][:3]
    return f", but may be {' or '.join(names)}" if names else ""
