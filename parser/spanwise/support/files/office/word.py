"""The text of a .docx file: its body, with any tables and text boxes, and then its notes."""

import io
from collections.abc import Iterator
from typing import Any

from docx import Document
from docx.opc.constants import RELATIONSHIP_TYPE
from docx.oxml import parse_xml
from docx.oxml.ns import qn

from spanwise.support.files.office.elements import LINE_BREAK, PAGE_BREAK, paragraphs_in

_NOTES = (RELATIONSHIP_TYPE.FOOTNOTES, RELATIONSHIP_TYPE.ENDNOTES)
# What tracked changes have removed, a paragraph's settings, and a second copy of a drawing.
_LEFT_OUT = {
    *map(qn, ["w:del", "w:moveFrom", "w:pPr", "w:rt"]),
    "{http://schemas.openxmlformats.org/markup-compatibility/2006}Fallback",
}
_CHARACTERS = {
    qn("w:tab"): "\t",
    qn("w:ptab"): "\t",
    qn("w:cr"): LINE_BREAK,
    qn("w:noBreakHyphen"): "-",
}
_PARAGRAPH, _RUN, _BREAK, _TEXT = map(qn, ["w:p", "w:r", "w:br", "w:t"])
_FORMULA_TEXT = qn("m:t")
_HIDDEN = f"{qn('w:rPr')}/{qn('w:vanish')}"
_STARTS_A_PAGE = f"{qn('w:pPr')}/{qn('w:pageBreakBefore')}"


def paragraphs(content: bytes, name: str) -> Iterator[str]:
    """Yield the paragraphs. Headers, footers and comments are parts of their own, and stay out."""
    # The library's own `paragraphs` would miss tracked insertions, tables and text boxes.
    document = Document(io.BytesIO(content))
    links = document.part.rels.values()
    notes = [parse_xml(link.target_part.blob) for link in links if link.reltype in _NOTES]
    for root in (document.element, *notes):
        yield from paragraphs_in(root, [_PARAGRAPH], _is_left_out, _text_of)


def _is_left_out(element: Any) -> bool:
    return element.tag in _LEFT_OUT or (element.tag == _RUN and _is_on(element.find(_HIDDEN)))


def _is_on(setting: Any) -> bool:
    return setting is not None and setting.get(qn("w:val")) not in ("0", "false", "off")


def _text_of(element: Any) -> str:
    if element.tag in (_TEXT, _FORMULA_TEXT):
        return element.text or ""
    if element.tag == _BREAK:
        return PAGE_BREAK if element.get(qn("w:type")) in ("page", "column") else LINE_BREAK
    if element.tag == _PARAGRAPH and _is_on(element.find(_STARTS_A_PAGE)):
        return PAGE_BREAK
    return _CHARACTERS.get(element.tag, "")
