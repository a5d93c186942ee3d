"""Cutting a document into sentences, with its markup left out."""

import logging
from bisect import bisect_right
from collections.abc import Iterator

from spanwise.text.mapped import MappedText
from spanwise.text.markup import subtitles
from spanwise.text.markup.html_pages import Block, blocks_of
from spanwise.text.sentences import Tokenized, in_source
from spanwise.text.tokenizer import Tokenizer

log = logging.getLogger(__name__)

_CODE_FORM = "code"  # A piece of inline code plays the part of a noun, so the model sees one.
_MASK = "o"  # No tokenizer cuts a run of this letter, or takes it for an abbreviation.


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
    if markup == "html":
        blocks = blocks_of(source, name)
    else:
        page = _as_html(source, markup, name, tokenizer)
        blocks = blocks_of(page.text, name, page)
    has_text = False
    for block in blocks:
        for sentence in _sentences_of(block, tokenizer):
            has_text = True
            yield sentence, block
    if source.strip() and not has_text:
        log.warning("%s: holds no text outside its markup and its code", name)


def _as_html(source: str, markup: str, name: str, tokenizer: Tokenizer) -> MappedText:
    if markup == "subtitles":
        return subtitles.as_html(source, name, tokenizer.sentence_openers)
    from spanwise.text.markup import markdown  # Its library is slow to import.

    return markdown.as_html(source, name)


def _sentences_of(block: Block, tokenizer: Tokenizer) -> list[Tokenized]:
    """Cut a block. Inline code is one word, since leaving it out would break its sentence."""
    text = block.mapped.text
    if not block.code:
        return tokenizer.split(text)
    letters = list(text)
    starts, ends = [], []
    for start, end in block.code:
        if code := text[start:end].strip():
            starts.append(text.index(code, start))
            ends.append(starts[-1] + len(code))
            letters[starts[-1] : ends[-1]] = _MASK * len(code)
    outside = "".join(map(text.__getitem__, map(slice, [0, *ends], [*starts, len(text)])))
    if not any(map(str.isalnum, outside)):  # The block is nothing but code.
        return []
    sentences = [s._replace(forms=s.forms.copy()) for s in tokenizer.split("".join(letters))]
    for sentence in sentences:
        for index, (start, end) in enumerate(sentence.offsets):
            code_number = bisect_right(ends, start)
            if code_number < len(starts) and starts[code_number] < end:
                sentence.tokens[index] = " ".join(text[start:end].split()) or _MASK
                sentence.forms[index] = _CODE_FORM
    return sentences
