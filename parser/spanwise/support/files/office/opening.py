"""Recognizing a document, and turning whatever goes wrong in its library into one error."""

import io
import logging
import re
import zipfile
from importlib import import_module
from typing import IO, Any, NamedTuple

from spanwise.errors import SpanwiseError
from spanwise.support.extras import needs_extra
from spanwise.support.files.signatures import PDF_SIGNATURE, WORD_SIGNATURE, NotTextError

log = logging.getLogger(__name__)

MOST_UNPACKED_BYTES = 500_000_000
MOST_XML_BYTES = 50_000_000  # As a tree of elements, XML can take twenty times its size.
_OLD_OFFICE_FILE = b"\xd0\xcf\x11\xe0"


class Kind(NamedTuple):
    """One kind of document."""

    suffix: str
    signature: bytes  # A zip archive names its first members near its start.
    module: str  # The one beside this that reads it.


_KINDS = (
    Kind(".docx", WORD_SIGNATURE, "word"),
    Kind(".odt", rb"PK\x03\x04.*opendocument\.text", "open_document"),
    Kind(".pdf", PDF_SIGNATURE, "pdf"),
)
OFFICE_SUFFIXES = tuple(kind.suffix for kind in _KINDS)


def office_kind(head: bytes, name: str) -> Kind | None:
    """Tell a file's kind by its first bytes, or else by its name. Most files have none."""
    by_content = (kind for kind in _KINDS if re.match(kind.signature, head, re.DOTALL))
    by_name = (kind for kind in _KINDS if name.lower().endswith(kind.suffix))
    return next(by_content, None) or next(by_name, None)


def paragraphs_of(kind: Kind, file: IO[bytes], name: str) -> list[str]:
    """Read a whole document. A paragraph has a line break only where a hyphen broke a word."""
    reader = _reader_of(kind, name)
    content = file.read(MOST_UNPACKED_BYTES + 1)
    if len(content) > MOST_UNPACKED_BYTES:
        raise NotTextError(f"{name}: is larger than the limit of {MOST_UNPACKED_BYTES:,} bytes")
    if content.startswith(_OLD_OFFICE_FILE):  # Word puts a locked document in such a file.
        raise NotTextError(
            f"{name}: is locked with a password, or is an old .doc file; save it as .docx, unlocked"
        )
    try:
        if kind.suffix != ".pdf":
            _check_archive(content, name)
        paragraphs = [text.strip() for text in reader.paragraphs(content, name) if text.strip()]
    except SpanwiseError:
        raise
    except Exception as error:  # The libraries raise errors of many kinds for a damaged file.
        cause = " ".join(str(error).split())
        raise NotTextError(
            f"{name}: is damaged, or is no {kind.suffix} file: {cause:.200}"
        ) from None
    if not paragraphs:
        log.warning("%s: holds no text", name)
    return paragraphs


def locked_error(name: str) -> NotTextError:
    """Return the error for a document that needs a password."""
    return NotTextError(f"{name}: is locked with a password; save it without one")


def _reader_of(kind: Kind, name: str) -> Any:
    try:
        return import_module(f"{__package__}.{kind.module}")
    except ImportError:
        raise SpanwiseError(f"{name}: {kind.suffix} {needs_extra('documents')}") from None


def _check_archive(content: bytes, name: str) -> None:
    """Refuse an archive by the sizes that it states. `zipfile` never unpacks more than those."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
    if any(member.flag_bits & 1 for member in members):
        raise locked_error(name)
    xml = [member for member in members if member.filename.lower().endswith((".xml", ".rels"))]
    for counted, most, what in (
        (members, MOST_UNPACKED_BYTES, ""),
        (xml, MOST_XML_BYTES, " of XML"),
    ):
        if (size := sum(member.file_size for member in counted)) > most:
            raise NotTextError(
                f"{name}: unpacks to {size:,} bytes{what}, over the limit of {most:,}"
            )
