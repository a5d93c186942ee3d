"""Working out how a text file is encoded.

A statistical guess can differ between two files from the same editor, so the rule here is fixed.
Text that is not UTF-8 is read as Windows-1252, which includes Latin-1. If it does not look like a
Western language either, it is refused.
"""

import codecs
import logging
import re

from spanwise.errors import SpanwiseError
from spanwise.support.files.likely_encodings import likely_encodings
from spanwise.support.files.signatures import NotTextError

log = logging.getLogger(__name__)

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_UNDECODED = re.compile("[\x00\udc80-\udcff]")
_DECODED = re.compile("[^\x00-\x7f\udc80-\udcff]")
_UTF8_IN_A_WORD = re.compile("[A-Za-z][^\x00-\x7f\udc80-\udcff]|[^\x00-\x7f\udc80-\udcff][A-Za-z]")
_HIGH = b"[\x80-\x84\x86-\x90\x98-\x9f\xa1-\xff]"  # It leaves out quotes and dashes.
_WORD = re.compile(rb"(?:[A-Za-z]|[\x80-\xff][@-~]?)+")  # A second byte may look like ASCII.
_TWO_HIGH = re.compile(b"[\xa1-\xff].?[\xa1-\xff]")
_ONE_LETTER_OF_UTF8 = re.compile(b"[\xc2-\xdf][\x80-\xbf]")
_LEAST_ODD_SHARE = 0.6
# Bytes that Windows-1252 lacks, or more accented letters in a row than Western words have.
_NOT_WESTERN = re.compile(
    b"[\x00\x81\x8d\x8f\x90\x9d]|%b{5}|(?<![A-Za-z])%b{4}(?![A-Za-z])" % (_HIGH, _HIGH)
)


def choose_encoding(head: bytes, given: str | None) -> str | None:
    """Choose the encoding of a file from its first bytes.

    Args:
        head: The first four bytes of the file.
        given: The encoding that the user named, if any. A byte-order mark overrides it.

    Returns:
        The encoding, or None if `LineDecoder` must decide line by line.
    """
    if given is not None:
        try:
            "".encode(given)
        except LookupError:
            raise SpanwiseError(f"unknown encoding '{given}'") from None
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    # In UTF-16 without a byte-order mark, one byte of an ASCII character is zero.
    if given is None and len(head) >= 2 and (head[0] == 0) != (head[1] == 0):
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return given


class LineDecoder:
    """Finishes decoding the lines of one file, and reports bytes that cannot be read.

    The lines must have been read with Python's "surrogateescape" error handler, in `encoding`, or
    in UTF-8 if that is None. The file's `head` shows more than one short line can.
    """

    def __init__(self, name: str, encoding: str | None, head: bytes) -> None:
        self._head = head
        self._name = name
        self._encoding = encoding
        self._first_utf8_line: int | None = None
        self._first_western_line: int | None = None

    def decode(self, line: str, number: int) -> str:
        """Return the text of line `number`, or raise an error that says why it is unreadable."""
        if line.isascii() and "\x00" not in line:
            return line
        place = f"{self._name}:{number}"
        raw = line.encode(errors="surrogateescape")
        if bad_byte := _UNDECODED.search(line):
            place += f":{bad_byte.start() + 1}"
            self._check_may_be_western(raw, bad_byte[0], place)
            if _DECODED.search(line):
                byte = ord(bad_byte[0]) & 0xFF
                raise SpanwiseError(
                    f"{place}: byte 0x{byte:02X} in column {bad_byte.start() + 1} is not UTF-8, "
                    "though other characters there are; mend it, or name the encoding"
                )
        if _DECODED.search(line) and not self._first_utf8_line:
            self._first_utf8_line = number
        if bad_byte and not self._first_western_line:
            self._first_western_line = number
            if not self._first_utf8_line:
                log.warning(
                    "%s: not UTF-8, so read as Windows-1252; if wrong, name the encoding", place
                )
        if self._first_western_line and self._first_utf8_line:
            raise SpanwiseError(
                f"{place}: line {self._first_utf8_line} looks like UTF-8, and line "
                f"{self._first_western_line} like Windows-1252; mend one, or name the encoding"
            )
        return raw.decode("cp1252") if bad_byte else line

    def _check_may_be_western(self, raw: bytes, bad_byte: str, place: str) -> None:
        if self._encoding or bad_byte == "\x00":
            raise (NotTextError if bad_byte == "\x00" else SpanwiseError)(
                f"{place}: byte 0x{ord(bad_byte) & 0xFF:02X} is not {self._encoding or 'utf-8'} "
                "text; save the file as UTF-8, or name its encoding"
            )
        # In text of another encoding, only a few bytes happen to be UTF-8.
        text = raw.decode(errors="surrogateescape")
        is_mostly_utf8 = len(_DECODED.findall(text)) > 2 * len(_UNDECODED.findall(text))
        if not (self._first_western_line or is_mostly_utf8):
            whole_lines = self._head.rpartition(b"\n")[0] or self._head
            sample = raw if whole_lines.isascii() else whole_lines
            if _is_of_another_script(sample) and (likely := likely_encodings(sample)):
                raise _not_western(place, likely)
        if self._first_utf8_line or is_mostly_utf8:
            return
        is_mixed = _DECODED.search(text) and not _UTF8_IN_A_WORD.search(text)
        if _NOT_WESTERN.search(raw) or (is_mixed and likely_encodings(raw)):
            raise _not_western(place, likely_encodings(raw))


def _not_western(place: str, likely: str) -> SpanwiseError:
    return SpanwiseError(
        f"{place}: this is neither UTF-8 nor Western text{likely}; name its encoding"
    )


def _is_of_another_script(sample: bytes) -> bool:
    """Say whether most words beyond ASCII are neither UTF-8, nor words in Windows-1252."""
    # One Chinese character often happens to be one letter of UTF-8, so that shows nothing.
    words = {
        word
        for word in _WORD.findall(sample)
        if not word.isascii() and not _ONE_LETTER_OF_UTF8.fullmatch(word)
    }
    odd = [word for word in words if _is_odd(word)]
    return len(odd) >= _LEAST_ODD_SHARE * len(words) and any(map(_TWO_HIGH.search, odd))


def _is_odd(word: bytes) -> bool:
    western = word.decode("cp1252", "replace")
    high = len(re.findall(_HIGH, word))
    is_cased = western.islower() or western.istitle() or western.isupper()
    is_word = western.isalpha() and is_cased and high < len(word)
    return 2 * high >= len(word) > 1 and not is_word and "\ufffd" in word.decode(errors="replace")
