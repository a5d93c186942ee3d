"""Cutting a document into sentences, with its markup left out."""

import logging
import re
from bisect import bisect_right
from collections.abc import Iterator
from itertools import chain, pairwise
from operator import itemgetter

from spanwise.text.mapped import MappedText, changed
from spanwise.text.markup import subtitles
from spanwise.text.markup.html_pages import Block, blocks_of
from spanwise.text.markup.left_out import LeftOut
from spanwise.text.sentences import Tokenized, in_source
from spanwise.text.tokenizer import Offsets, Tokenizer

log = logging.getLogger(__name__)

_CODE_FORM = "code"  # A piece of inline code plays the part of a noun, so the model sees one.
_MASK = "o"  # No tokenizer cuts a run of this letter, or takes it for an abbreviation.
# A raised mark has at most one short word. Any other raised text is prose.
_MARK = re.compile(r"[\d\W]{0,30}+(?:[^\W\d_]{1,3}+(?:[\d\W]{1,30}+[^\W\d_]?+){0,5}+)?+")
_PART = re.compile(r"\S+")
_WITHOUT_BLANKS = re.compile(r"(?s)\S(?:.*\S)?")


def split_markup(source: str, markup: str, name: str, tokenizer: Tokenizer) -> Iterator[Tokenized]:
    """Stream a document's sentences. `markup` is one of `MARKUPS`, and `name` is for messages."""
    for sentence, block in _in_blocks(source, markup, name, tokenizer):
        yield in_source(sentence, block.mapped, source)


def plain_sentences(source: str, markup: str, name: str, tokenizer: Tokenizer) -> Iterator[str]:
    """Stream the same sentences as plain text. Inline code is the word that a model sees for it."""
    for sentence, _ in _in_blocks(source, markup, name, tokenizer):
        text, last_end = "", sentence.offsets[0][0] if sentence.tokens else 0
        for token, form, (start, end) in zip(
            sentence.tokens, sentence.forms, sentence.offsets, strict=True
        ):
            text += " " * (start > last_end) + (form if form == _CODE_FORM else token)
            last_end = end
        yield text


def _in_blocks(
    source: str, markup: str, name: str, tokenizer: Tokenizer
) -> Iterator[tuple[Tokenized, Block]]:
    """Yield each sentence with its block, to whose text its offsets refer."""
    left_out = LeftOut(source, name)
    if markup == "html":
        blocks = blocks_of(source, left_out)
    else:
        page = _as_html(source, markup, name, tokenizer, left_out)
        blocks = blocks_of(page.text, left_out, page)
    has_text = False
    for block in blocks:
        if _is_only_code(block):
            offset = block.mapped.source_span(0, 1)[0]
            left_out.add_if_prose(block.mapped.text, offset, "in code that stands alone")
            continue
        for sentence in _sentences_of(block, tokenizer):
            has_text = True
            yield sentence, block
    left_out.report()
    if source.strip() and not has_text:
        log.warning("%s: holds no text outside its markup and its code", name)


def _as_html(
    source: str, markup: str, name: str, tokenizer: Tokenizer, left_out: LeftOut
) -> MappedText:
    if markup == "subtitles":
        return subtitles.as_html(source, name, tokenizer, left_out)
    from spanwise.text.markup import markdown  # Its library is slow to import.

    return markdown.as_html(source, name, left_out)


def _is_only_code(block: Block) -> bool:
    text = block.mapped.text
    bounds = [0, *chain.from_iterable(block.code), len(text)]
    outside = (text[start:end] for start, end in zip(bounds[::2], bounds[1::2], strict=True))
    return bool(block.code) and not any(map(str.isalnum, "".join(outside)))


def _sentences_of(block: Block, tokenizer: Tokenizer) -> list[Tokenized]:
    """Cut a block. The tokenizer sees one word for any code, and nothing for a raised mark."""
    text = block.mapped.text
    code = _trimmed(text, block.code)
    marks = [
        part.span()
        for start, end in _trimmed(text, block.raised)
        if _MARK.fullmatch(text, start, end) and not _code_at(code, start, end)
        for part in _PART.finditer(text, start, end)
    ]
    masks = sorted([*((*span, _MASK) for span in code), *((*span, " ") for span in marks)])
    masked = changed(text, ((a, b, mask * (b - a)) for a, b, mask in masks), None)
    seen = masked.text if masked else text
    sentences = [
        sentence
        for start, end in pairwise([0, *_final_line_breaks(seen, block, tokenizer), len(seen)])
        for sentence in tokenizer.split(seen[start:end], start)
    ]
    if code:
        sentences = [_with_code(sentence, text, code) for sentence in sentences]
    return _with_marks(sentences, text, marks) if marks else sentences


def _trimmed(text: str, spans: Offsets) -> Offsets:
    found = (_WITHOUT_BLANKS.search(text, start, end) for start, end in spans)
    return [inner.span() for inner in found if inner]


def _final_line_breaks(text: str, block: Block, tokenizer: Tokenizer) -> Iterator[int]:
    """Yield the position of each <br> that ends a sentence."""
    is_punctuated = bool(block.line_breaks) and text.rstrip(" \n\"')\u201d")[-1:] in (".", "!", "?")
    bounds = [0, *block.line_breaks, len(text)]
    for start, middle, end in zip(bounds, bounds[1:], bounds[2:], strict=False):
        if tokenizer.ends_at_line_break(text[start:middle], text[middle:end], is_punctuated):
            yield middle


def _code_at(code: Offsets, start: int, end: int) -> bool:
    number = bisect_right(code, start, key=itemgetter(1))
    return number < len(code) and code[number][0] < end


def _with_code(sentence: Tokenized, text: str, code: Offsets) -> Tokenized:
    """Give each token that stands for code its own text again."""
    tokens, forms = sentence.tokens.copy(), sentence.forms.copy()
    for index, (start, end) in enumerate(sentence.offsets):
        if _code_at(code, start, end):
            tokens[index] = " ".join(text[start:end].split()) or _MASK
            forms[index] = _CODE_FORM
    return sentence._replace(tokens=tokens, forms=forms)


def _with_marks(sentences: list[Tokenized], text: str, marks: Offsets) -> list[Tokenized]:
    """Make each raised mark a token, in the sentence of the word before it."""
    rows = [list(zip(s.offsets, s.tokens, s.forms, strict=True)) for s in sentences] or [[]]
    starts = [sentence.offsets[0][0] for sentence in sentences]
    for start, end in marks:
        mark = text[start:end]
        rows[max(bisect_right(starts, start) - 1, 0)].append(((start, end), mark, mark))
    columns = (map(list, zip(*sorted(row), strict=True)) for row in rows)
    return [Tokenized(tokens, forms, offsets, "") for offsets, tokens, forms in columns]
