"""The kinds of markup, and how to tell them."""

import re
from pathlib import PurePath

MARKUPS = ("html", "markdown", "subtitles")
PARAGRAPHS = "paragraphs"  # Plain text in which each line is a paragraph.
MARKUP_CHOICES = (*MARKUPS, PARAGRAPHS)
MARKUP_OF_SUFFIX = {
    **dict.fromkeys([".html", ".htm", ".xhtml"], "html"),
    **dict.fromkeys([".md", ".markdown"], "markdown"),
    **dict.fromkeys([".srt", ".vtt", ".sbv"], "subtitles"),
}
_HTML = re.compile(
    r"<(?:/(?:p|div|span|a|[biu]|em|strong|li|td|h[1-6])>|br ?/?>|p>"
    r"|(?:html|body)\b|!doctype html)",
    re.IGNORECASE,
)


def suffix_of(file: str) -> str:
    """Return the suffix that tells a file's kind, which comes before any .gz or .xz."""
    return PurePath(file.lower().removesuffix(".gz").removesuffix(".xz")).suffix


def looks_like_html(text: str) -> bool:
    """Say whether some text has one of HTML's commonest tags."""
    return "<" in text and _HTML.search(text) is not None
