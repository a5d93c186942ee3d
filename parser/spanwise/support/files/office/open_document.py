"""The text of an .odt file: its body, with any tables, text boxes and notes."""

import io
import re
from collections.abc import Iterator
from typing import Any

from lxml import etree
from odfdo import Document

from spanwise.support.files.office.elements import LINE_BREAK, PAGE_BREAK, paragraphs_in
from spanwise.support.files.office.opening import locked_error

_URN = "{urn:oasis:names:tc:opendocument:xmlns:%s:1.0}"
_TEXT, _OFFICE, _STYLE = _URN % "text", _URN % "office", _URN % "style"
_SVG, _FO = _URN % "svg-compatible", _URN % "xsl-fo-compatible"
_PARAGRAPHS = (f"{_TEXT}p", f"{_TEXT}h")
# What tracked changes have removed, comments, the marks of notes, and descriptions of pictures.
_LEFT_OUT = {
    *(f"{_TEXT}{tag}" for tag in ("tracked-changes", "note-citation", "ruby-text", "number")),
    *(f"{_OFFICE}annotation", f"{_OFFICE}binary-data", f"{_SVG}title", f"{_SVG}desc"),
}
_CHARACTERS = {f"{_TEXT}s": " ", f"{_TEXT}tab": "\t", f"{_TEXT}line-break": LINE_BREAK}
_BLANKS = re.compile(r"[ \t\r\n]+")


def paragraphs(content: bytes, name: str) -> Iterator[str]:
    """Yield the paragraphs. Headers and footers belong to the styles, and stay out."""
    archive: Any = Document(io.BytesIO(content)).container
    if b"encryption-data" in archive.get_part("META-INF/manifest.xml"):
        raise locked_error(name)
    parser = etree.XMLParser(resolve_entities=False)
    root = etree.fromstring(archive.get_part("content.xml"), parser)
    starting_a_page = {
        properties.getparent().get(f"{_STYLE}name")
        for properties in root.iter(f"{_STYLE}paragraph-properties")
        if properties.get(f"{_FO}break-before") == "page"
    }

    def text_of(element: Any) -> str:
        page_break = PAGE_BREAK * (element.get(f"{_TEXT}style-name", "") in starting_a_page)
        return page_break + (_CHARACTERS.get(element.tag) or _BLANKS.sub(" ", element.text or ""))

    yield from paragraphs_in(
        root,
        _PARAGRAPHS,
        lambda element: element.tag in _LEFT_OUT,
        text_of,
        lambda element: _BLANKS.sub(" ", element.tail or ""),
    )
