"""Cutting running prose into sentences, a few lines at a time."""

import re
from collections.abc import Iterable, Iterator

from spanwise.text.colour_codes import shown
from spanwise.text.sentences import Tokenized
from spanwise.text.tokenizer import Tokenizer

# Once a paragraph has this many characters, its finished sentences are passed on, to bound memory.
_LONGEST_PARAGRAPH = 1 << 16
_ITEM = re.compile(r"\s*+(?:[-*+\u2022\u2023\u25e6\u25aa\u2013]|\(?\d{1,3}[.)]|\(?[a-z]\))\s")
_HEADING_OR_RULE = re.compile(r"\s*+(?:#{1,6} +[A-Z]|[-=_*]{3,}+\s*+$)")
_SHORTEST_WRAPPED_LINE = 50  # A writer, and not the margin, ended any line that is shorter.


def split_prose(lines: Iterable[str], tokenizer: Tokenizer) -> Iterator[Tokenized]:
    """Stream the sentences of running prose.

    A blank line always ends a sentence, and so do a heading and the start of a list's item.

    Args:
        lines: The lines of the text, with their line ends. Offsets count these characters.
        tokenizer: The model's.
    """
    pending: list[str] = []
    pending_size = 0
    origin = 0  # The offset of the pending text.
    limit = _LONGEST_PARAGRAPH
    for line, is_last in _with_paragraph_ends(lines):
        pending.append(line)
        pending_size += len(line)
        if not is_last and pending_size <= limit:
            continue
        text = "".join(pending)
        sentences = tokenizer.split(text, origin, is_last)
        done = len(text) if is_last else 0
        if sentences and not is_last:
            done = sentences.pop().offsets[0][0] - origin
        yield from sentences
        pending = [text[done:]]
        pending_size = len(text) - done
        origin += done
        # Doubling the limit keeps the time linear when one sentence never ends.
        limit = max(_LONGEST_PARAGRAPH, 2 * pending_size)


def _with_paragraph_ends(lines: Iterable[str]) -> Iterator[tuple[str, bool]]:
    """Say of each line whether it ends a paragraph. An empty line marks any other end."""
    is_in_list = False
    is_wrapped = False  # Whether the last line looks as if it runs on into this one.
    is_open = False
    for line in lines:
        text = shown(line).rstrip()
        stands_alone = not text or bool(_HEADING_OR_RULE.match(text))
        # Hard-wrapped prose can happen to have a dash or a number at the start of a line.
        starts_item = (is_in_list or not is_wrapped) and bool(_ITEM.match(text))
        if is_open and (starts_item or (stands_alone and text)):
            yield "", True
        yield line, stands_alone
        is_open = not stands_alone
        is_in_list = is_open and (is_in_list or starts_item)
        is_wrapped = is_open and len(text) >= _SHORTEST_WRAPPED_LINE and text[-1] not in ".!?:"
    if is_open:
        yield "", True
