"""The text of a .pdf file. This finds the lines of each page, and `page_layout.py` joins them."""

import logging
import re
import threading
import unicodedata
import zlib
from collections.abc import Iterator
from statistics import median

import pypdfium2
from pypdfium2 import raw

from spanwise.support.files.office.opening import MOST_UNPACKED_BYTES, locked_error
from spanwise.support.files.office.page_layout import Line, paragraphs_of, without_furniture
from spanwise.support.files.signatures import NotTextError

log = logging.getLogger(__name__)

_ONE_AT_A_TIME = threading.Lock()  # PDFium must not be called from two threads at once.
_LOCKED = (raw.FPDF_ERR_PASSWORD, raw.FPDF_ERR_SECURITY)
# PDFium gives this for a hyphen that ends a line, and then no line end.
_BREAKING_HYPHEN = "\x02"
_LINE = re.compile(f"[^\\s{_BREAKING_HYPHEN}][^\\r\\n{_BREAKING_HYPHEN}]*+{_BREAKING_HYPHEN}?")
_LIGATURE = re.compile("[\ufb00-\ufb06]")
_PACKED_STREAM = re.compile(rb">>\s*+stream\r?\n(?=x[\x01^\x9c\xda])")  # As zlib's data begins.
_DESCRIPTION_BYTES = 1000
_PIECE_BYTES = 1 << 14
_SAMPLES = 7
_FEWEST_CHARACTERS = 20  # A scanned page may have a stamp or a number that is text.


def paragraphs(content: bytes, name: str) -> list[str]:
    """Return the paragraphs, without running headers and page numbers."""
    _check_streams(content, name)
    pages, scanned = [], []
    with _ONE_AT_A_TIME, _opened(content, name) as document:
        for number, page in enumerate(document, 1):
            pages.append(list(_lines_of(page)))
            is_blank = sum(len(line.text) for line in pages[-1]) < _FEWEST_CHARACTERS
            if is_blank and any(page.get_objects([raw.FPDF_PAGEOBJ_IMAGE])):
                scanned.append(number)
            page.close()
    advice = "run it through text recognition (OCR) first"
    if scanned and (len(scanned) == len(pages) or not any(pages)):
        raise NotTextError(f"{name}: has pictures of pages and no text, as a scan does; {advice}")
    if scanned:
        message = "%s: %d page(s) have a picture and no text, such as page %d; for a scan, %s"
        log.warning(message, name, len(scanned), scanned[0], advice)
    pages, left_out = without_furniture(pages)
    if left_out:
        message = "%s: left out %d running header(s) or page number(s), such as %.60r"
        log.info(message, name, len(left_out), left_out[0])
    return paragraphs_of(pages)


def _check_streams(content: bytes, name: str) -> None:
    """Unpack all but the pictures. PDFium would leave out a damaged part of a page in silence."""
    if b"/Encrypt" in content:
        return
    size = damaged = 0
    for found in _PACKED_STREAM.finditer(content):
        description = content[max(found.start() - _DESCRIPTION_BYTES, 0) : found.start()]
        if b"/Image" in description.rpartition(b" obj")[2]:
            continue
        unpacker = zlib.decompressobj()
        try:
            # A piece at a time, since a byte can unpack to a thousand.
            for start in range(found.end(), len(content), _PIECE_BYTES):
                size += len(unpacker.decompress(content[start : start + _PIECE_BYTES]))
                if size > MOST_UNPACKED_BYTES:
                    raise NotTextError(
                        f"{name}: unpacks to over the limit of {MOST_UNPACKED_BYTES:,} bytes"
                    )
                if unpacker.eof:
                    break
        except zlib.error:
            damaged += 1
    if damaged:
        log.warning("%s: %d part(s) of it are damaged, so some text may be missing", name, damaged)


def _opened(content: bytes, name: str) -> pypdfium2.PdfDocument:
    try:
        return pypdfium2.PdfDocument(content)
    except pypdfium2.PdfiumError as error:
        if error.err_code in _LOCKED:
            raise locked_error(name) from None
        raise


def _lines_of(page: pypdfium2.PdfPage) -> Iterator[Line]:
    """Yield a page's lines in the order of drawing, which is mostly that of reading."""
    text_page = page.get_textpage()
    _, page_bottom, _, page_top = page.get_bbox()
    # Asking for each character keeps its index, by which its place is found.
    codes = (raw.FPDFText_GetUnicode(text_page.raw, n) for n in range(text_page.count_chars()))
    characters = "".join(chr(code) if 0 < code < 0x110000 else "\ufffd" for code in codes)
    for found in _LINE.finditer(characters):
        text = found[0].rstrip()
        first, last = found.start(), found.start() + len(text) - 1
        # A mark of a footnote or a word in another font is not typical of its line.
        sampled = range(first, last + 1, len(text) // _SAMPLES + 1)
        boxes = [text_page.get_charbox(n, loose=True) for n in sampled if characters[n] != " "]
        bottom, top = median(box[1] for box in boxes), median(box[3] for box in boxes)
        left, right = text_page.get_charbox(first)[0], text_page.get_charbox(last)[2]
        yield Line(
            _cleaned(text), left, right, page_top - top, page_top - bottom, page_top - page_bottom
        )


def _cleaned(text: str) -> str:
    text = (
        text.replace(_BREAKING_HYPHEN, "-")
        .encode("utf-16", "surrogatepass")
        .decode("utf-16", "replace")
    )
    return _LIGATURE.sub(lambda ligature: unicodedata.normalize("NFKC", ligature[0]), text)
