"""Obeying the encoding that a web page declares."""

import io
import logging
import re
from typing import IO

log = logging.getLogger(__name__)

_COMMENT = re.compile(rb"(?s)<!--.*?-->")
_DECLARATION = re.compile(
    rb"(?i)<(?:meta\s[^<>]*?charset|\?xml\s[^<>]*?encoding)\s*+=\s*+[\"']?\s*+([\w:.-]++)"
)


def as_declared(raw: IO[bytes], head: bytes, name: str) -> io.BufferedReader | None:
    """Return a page in UTF-8, or None if its `head` declares no other encoding.

    An editor that saves a page as UTF-8 often leaves the old declaration in it. So a page that
    is valid UTF-8 is still read as that.
    """
    declared = head.lstrip().startswith(b"<") and _DECLARATION.search(_COMMENT.sub(b"", head))
    if not declared or declared[1].lower().startswith(b"utf"):
        return None
    from turbohtml.detect import detect

    # The library knows the names that browsers accept. It takes any other for Windows-1252.
    found = detect(b"<meta charset=%b>" % declared[1])
    if found.codec is None or (found.encoding == "windows-1252" and not _is_western(declared[1])):
        return None
    page = raw.read()
    if page.isascii() or page.decode(errors="ignore").encode() != page:
        text = page.decode(found.codec)
        if lost := text.count("\ufffd"):
            line = text.count("\n", 0, text.index("\ufffd")) + 1
            message = "%s:%d: %d character(s) are not in %s, which the page declares, and are lost"
            log.warning(message, name, line, lost, found.encoding)
        page = text.encode()
    return io.BufferedReader(io.BytesIO(page))


def _is_western(label: bytes) -> bool:
    return bool(re.search(rb"(?i)1252|8859.?1\b|latin.?1\b|ascii", label))
