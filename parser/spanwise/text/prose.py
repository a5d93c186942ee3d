"""Cutting running prose into sentences, a few lines at a time."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import repeat
from typing import TYPE_CHECKING

from spanwise.text.colour_codes import shown
from spanwise.text.sentences import REACH, Tokenized

if TYPE_CHECKING:
    from spanwise.text.tokenizer import Tokenizer

# Once a paragraph has this many characters, its finished sentences are passed on, to bound memory.
_LONGEST_PARAGRAPH = 1 << 16
_SAMPLE = 4 * REACH  # So many characters are tokenized, to find a place to cut a paragraph.
_SAMPLE_STEP = 2 * _SAMPLE
_ITEM = re.compile(r"\s*+(?:[-*+\u2022\u2023\u25e6\u25aa\u2013]|\(?\d{1,3}[.)]|\(?[a-z]\))\s")
_HEADING_OR_RULE = re.compile(r"\s*+(?:#{1,6} +[A-Z]|[-=_*]{3,}+\s*+$)")
_SHORTEST_WRAPPED_LINE = 50  # A writer, and not the margin, ended any line that is shorter.


def split_prose(
    lines: Iterable[str], tokenizer: "Tokenizer", is_wrapped: bool = True
) -> Iterator[Tokenized]:
    """Stream the sentences of running prose.

    A blank line always ends a sentence, and so do a heading and the start of a list's item.

    Args:
        lines: The lines of the text, with their line ends. Offsets count these characters.
        tokenizer: The model's.
        is_wrapped: Whether a paragraph may have several lines.
    """
    for origin, text in paragraphs_of(lines, lambda: tokenizer, is_wrapped):
        yield from tokenizer.split(text, origin)


def paragraphs_of(
    lines: Iterable[str], tokenizer: Callable[[], "Tokenizer"], is_wrapped: bool = True
) -> Iterator[tuple[int, str]]:
    """Yield the offset and the text of pieces that can each be tokenized alone.

    A piece is a paragraph, or some whole sentences of a very long one. Only for that is the
    `tokenizer` asked for, and it then reads a small part of the text.
    """
    pending: list[str] = []
    pending_size = 0
    origin = 0  # The offset of the pending text.
    place = _LONGEST_PARAGRAPH  # Where in it to look for a sentence's start.
    limit = place + _SAMPLE
    for line, is_last in _with_paragraph_ends(lines) if is_wrapped else zip(lines, repeat(True)):
        pending.append(line)
        pending_size += len(line)
        if not is_last and pending_size < limit:
            continue
        text = "".join(pending)
        done = 0
        while place + _SAMPLE <= len(text):
            if start := _safe_start(text[place : place + _SAMPLE], tokenizer()):
                yield origin + done, text[done : place + start]
                done = place + start
                place = done + _LONGEST_PARAGRAPH
            else:
                place += _SAMPLE_STEP
        if is_last:
            yield origin + done, text[done:]
            done, place = len(text), len(text) + _LONGEST_PARAGRAPH
        pending = [text[done:]]
        pending_size = len(text) - done
        origin += done
        place -= done
        # Doubling the limit keeps the time linear when one sentence never ends.
        limit = max(place + _SAMPLE, 2 * pending_size)


def _safe_start(sample: str, tokenizer: "Tokenizer") -> int | None:
    """Find a sentence's start, far from both ends of a sample, at which a cut changes nothing."""
    sentences = tokenizer.split(sample)
    for sentence in reversed(sentences[2:]):
        start = sentence.offsets[0][0]
        before, after = sample[:start], sample[start:]
        is_inside = min(len(shown(before)), len(shown(after))) >= REACH
        if is_inside and tokenizer.split(before) + tokenizer.split(after, start) == sentences:
            return start
    return None


def _with_paragraph_ends(lines: Iterable[str]) -> Iterator[tuple[str, bool]]:
    """Say of each line whether it ends a paragraph. An empty line marks any other end."""
    is_in_list = False
    open_line = ""  # The last line, unless it ended its paragraph.
    for line in lines:
        if line[:2].isalpha():  # Most lines begin with a word, and need no closer look.
            yield line, False
            open_line = line
            continue
        text = shown(line).rstrip()
        stands_alone = not text or bool(_HEADING_OR_RULE.match(text))
        # Hard-wrapped prose can happen to have a dash or a number at the start of a line.
        starts_item = bool(_ITEM.match(text)) and (is_in_list or not _runs_on(open_line))
        if open_line and (starts_item or (stands_alone and text)):
            yield "", True
        yield line, stands_alone
        open_line = "" if stands_alone else line
        is_in_list = not stands_alone and (is_in_list or starts_item)
    if open_line:
        yield "", True


def _runs_on(line: str) -> bool:
    """Say whether a line looks as if the margin had ended it."""
    text = shown(line).rstrip()
    return len(text) >= _SHORTEST_WRAPPED_LINE and text[-1] not in ".!?:"
