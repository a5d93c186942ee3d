"""Recognizing files that cannot be read by their first bytes, in order to name them in an error."""

import re

from spanwise.errors import SpanwiseError

HEAD_BYTES = 4096
WORD_SIGNATURE = rb"PK\x03\x04.*word/"
PDF_SIGNATURE = rb"%PDF-\d"

_CONTROL_BYTE = re.compile(rb"[\x00-\x07\x0e-\x1a]")
_MOST_CONTROL_BYTES = 0.04  # As a share. Random bytes have twice that.
_SAVE_AS_TEXT = "save it as plain text"
_PICTURE = "a picture"
_RECORDING = "a sound or a video"
_GIVE_WORDS = "give its words as plain text"
_UNPACK = "unpack it first"
_ONLY_GZIP_AND_XZ = "unpack it first, since only gzip and xz are read directly"
# The first that matches counts. A zip archive names its first members near its start.
_KINDS = [
    (rb"PK\x03\x04.{26}manifest\.json", "a spanwise model", "give it to --model or --from"),
    (WORD_SIGNATURE, "a Word document (.docx)", _SAVE_AS_TEXT),
    (rb"PK\x03\x04.*xl/", "an Excel workbook (.xlsx)", "save it as CSV"),
    (rb"PK\x03\x04.*\[Content_Types\]", "an Office file, such as .docx or .xlsx", _SAVE_AS_TEXT),
    (rb"PK\x03\x04.*opendocument", "an OpenDocument file", _SAVE_AS_TEXT),
    (rb"PK\x03\x04.*epub\+zip", "an EPUB book", _SAVE_AS_TEXT),
    (rb"PK\x03\x04", "a zip archive", _UNPACK),
    (rb"\xd0\xcf\x11\xe0", "an old Office file, such as .doc or .xls", _SAVE_AS_TEXT),
    (PDF_SIGNATURE, "a PDF", _SAVE_AS_TEXT),
    (rb"\{\\rtf\d", "an RTF document", _SAVE_AS_TEXT),
    (rb"BZh\d(?:1AY&SY|\x17rE8P)", "compressed with bzip2 (.bz2)", _ONLY_GZIP_AND_XZ),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard (.zst)", _ONLY_GZIP_AND_XZ),
    (rb"7z\xbc\xaf|Rar!\x1a", "a 7z or RAR archive", _UNPACK),
    (rb".{257}ustar(?:\x00|  \x00)", "a tar archive", _UNPACK),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF.{4}WEBP|II\*\x00|MM\x00\*", _PICTURE, _GIVE_WORDS),
    (rb"BM.{4}\x00{4}|\x00.{3}ftyp(?:hei|avi|mif)", _PICTURE, _GIVE_WORDS),
    (
        rb"ID3[\x02-\x04]|OggS\x00|fLaC[\x00\x80]|RIFF.{4}(?:WAVE|AVI )|\x00.{3}ftyp",
        _RECORDING,
        _GIVE_WORDS,
    ),
    (rb"PAR1\x15", "a Parquet table", "save it as CSV"),
    (rb".{4}\x00{4}\{\"", "a checkpoint or another safetensors file", "give a text file"),
]
_AS_SUBRIP = "convert it to SubRip (.srt) or WebVTT (.vtt)"
_UNREAD_TEXT = [
    (rb"\[Script Info\]", "a file of SubStation Alpha subtitles (.ass)", _AS_SUBRIP),
    (rb"(?:<\?xml[^>]*>\s*+)?<(?:tt:)?tt\s+xml", "a file of TTML subtitles", _AS_SUBRIP),
    (rb"(?i:<sami>)", "a file of SAMI subtitles (.smi)", _AS_SUBRIP),
    (rb"\{\d+\}\{\d+\}", "a file of MicroDVD subtitles (.sub)", _AS_SUBRIP),
    (rb"\[INFORMATION\]\s+\[", "a file of SubViewer 2 subtitles (.sub)", _AS_SUBRIP),
    (rb"Scenarist_SCC V", "a file of Scenarist captions (.scc)", _AS_SUBRIP),
    (rb"From: <Saved by ", "a web archive (.mhtml)", "save the page as HTML only"),
]


class NotTextError(SpanwiseError):
    """No text can be had from a file. Among several files, such a one is passed over."""


class PictureError(NotTextError):
    """The file is a picture or a recording."""


def refuse_control_bytes(head: bytes, name: str) -> None:
    """Refuse a file of an unknown kind that is full of control bytes, and is not in UTF-16."""
    head = head[:HEAD_BYTES]
    if len(_CONTROL_BYTE.findall(head)) > max(len(head) * _MOST_CONTROL_BYTES, 8):
        raise NotTextError(f"{name}: this is not a text file; if it is, name its encoding")


def refuse_by_signature(head: bytes, name: str) -> None:
    """Raise an error that says what a file is, unless it may well be text that can be read."""
    for pattern, kind, advice in _UNREAD_TEXT:
        if re.match(rb"(?:\xef\xbb\xbf)?\s*+" + pattern, head[:HEAD_BYTES], re.DOTALL):
            raise NotTextError(f"{name}: this is {kind}, which spanwise does not read; {advice}")
    for pattern, kind, advice in _KINDS:
        if re.match(pattern, head[:HEAD_BYTES], re.DOTALL):
            error = PictureError if kind in (_PICTURE, _RECORDING) else NotTextError
            raise error(f"{name}: this is {kind}, not a text file; {advice}")
