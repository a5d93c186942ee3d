"""Gathering the paragraphs of a document's XML, for both Word's and OpenDocument's."""

import re
from collections.abc import Callable, Collection, Iterator
from typing import Any

LINE_BREAK = "\n"
# After a line break, a capital or a digit starts something new, unless a comma came before.
_BREAK_THAT_ENDS = re.compile(r"(?<![,\s])[^\S\n]*+\n\s*+(?=[^a-z])")
_FINISHED = re.compile(r"[.!?:][\"'\u201d\u2019)\]]*\s*$")
PAGE_BREAK = "\f"


def paragraphs_in(
    root: Any,
    paragraph_tags: Collection[str],
    is_left_out: Callable[[Any], bool],
    text_of: Callable[[Any], str],
    tail_of: Callable[[Any], str] = lambda _: "",
) -> Iterator[str]:
    """Yield the text of each paragraph below an element of lxml's.

    A paragraph within another, as in a footnote or a text box, comes after it.

    Args:
        root: The element.
        paragraph_tags: The tags of paragraphs.
        is_left_out: Says whether an element holds nothing to read.
        text_of: Gives the text that an element adds before its children.
        tail_of: Gives the text that follows an element.
    """
    paragraphs: list[list[str]] = []
    pending: list[tuple[Any, list[str]]] = [(root, [])]  # With the paragraph that each is in.
    while pending:
        item, parts = pending.pop()
        if isinstance(item, str):
            parts.append(item)
            continue
        pending.append((tail_of(item), parts))
        if not isinstance(item.tag, str) or is_left_out(item):  # An XML comment has no such tag.
            continue
        if item.tag in paragraph_tags:
            parts = []
            paragraphs.append(parts)
        parts.append(text_of(item))
        pending += [(child, parts) for child in reversed(item)]
    for text in _joined_across_pages(map("".join, paragraphs)):
        for part in _BREAK_THAT_ENDS.split(text):
            yield " ".join(filter(None, map(str.strip, part.splitlines())))


def _joined_across_pages(paragraphs: Iterator[str]) -> list[str]:
    """Join a sentence that a page break has cut into two paragraphs."""
    joined: list[str] = []
    is_at_break = False
    for text in paragraphs:
        is_at_break |= text.lstrip(" ").startswith(PAGE_BREAK)
        if not text.strip():
            continue
        if (
            joined
            and is_at_break
            and text.lstrip()[0].islower()
            and not _FINISHED.search(joined[-1][-40:])
        ):
            joined[-1] += f" {text.lstrip()}"
        else:
            joined.append(text)
        is_at_break = text.rstrip(" ").endswith(PAGE_BREAK)
    return joined
