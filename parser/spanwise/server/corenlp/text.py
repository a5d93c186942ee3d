"""Decoding the body of a request, and cutting it into sentences as its properties say."""

import re
from collections.abc import Iterator
from contextlib import suppress
from email.message import Message
from encodings import aliases, normalize_encoding
from urllib.parse import unquote

from spanwise.server.corenlp.properties import Properties
from spanwise.server.limits import RefusalError
from spanwise.text.prose import split_prose
from spanwise.text.sentences import Tokenized, cut_at_blanks
from spanwise.text.tokenizer import Offsets, Tokenizer

_CHARSETS = {*aliases.aliases, *aliases.aliases.values()}
_FORM = "application/x-www-form-urlencoded"
_BARE_PERCENT = re.compile("%(?![0-9A-Fa-f]{2})")
_PLUS_FOR_A_BLANK = re.compile(r"\+(?=[^+])")
_LINE = re.compile(r"[^\n]+")
_FINAL_MARK = re.compile(r"[.\u3002]|[!?\uff01\uff1f]+")
_CLOSER = re.compile(r"[)\]}>'\u2019\u201d\u00bb\u203a\u300d\u300f\uff09]|''|-R[RSC]B-")


def decoded(body: bytes, content_type: str) -> str:
    """Return the text of a body."""
    header = Message()
    header["content-type"] = content_type
    charset = header.get_content_charset() or "utf-8"
    try:
        if normalize_encoding(charset) not in _CHARSETS:  # Python also has codecs for other jobs.
            raise LookupError
        text = body.decode(charset)
        text.encode()  # UTF-7 can hold half of a character.
    except LookupError:
        raise RefusalError(415, f"unknown charset {charset!r:.60}") from None
    except UnicodeError as error:
        advice = "name its charset in Content-Type"
        raise RefusalError(400, f"the body is not {charset}: {error}; {advice}") from None
    if header.get_content_type() == _FORM:
        text = _from_form(text, charset)
    return text.removeprefix("\ufeff")


def _from_form(text: str, charset: str) -> str:
    """Decode a form, unless it is plain text. `curl -d` calls anything a form."""
    if _BARE_PERCENT.search(text):
        return text
    has_no_blank = len(text.split()) == 1 and _PLUS_FOR_A_BLANK.search(text)
    with suppress(UnicodeError):
        plain = unquote(text.replace("+", " ") if has_no_blank else text, charset, "strict")
        plain.encode()
        return plain
    return text


def cut(text: str, wanted: Properties, tokenizer: Tokenizer) -> Iterator[Tokenized]:
    """Cut text into sentences. As in CoreNLP, a blank line is none."""

    def cut_one(piece: str, origin: int) -> Tokenized:
        if not wanted.cuts_at_blanks:
            return tokenizer.tokenize(piece, origin)
        return tokenizer.already_cut(piece, cut_at_blanks(piece).offsets, origin)

    lines = ((line[0], line.start()) for line in _LINE.finditer(text))
    if wanted.is_one_sentence:
        yield cut_one(text, 0)
    elif wanted.has_a_sentence_a_line:
        yield from (sentence for line in lines if (sentence := cut_one(*line)).tokens)
    elif wanted.cuts_at_blanks:
        for piece, origin in lines if wanted.line_breaks == "always" else [(text, 0)]:
            yield from (tokenizer.already_cut(piece, own, origin) for own in _sentences_in(piece))
    elif wanted.line_breaks == "never":
        yield from tokenizer.split(text)
    else:
        is_wrapped = wanted.line_breaks == "two"
        yield from split_prose(text.splitlines(keepends=True), tokenizer, is_wrapped)


def _sentences_in(text: str) -> list[Offsets]:
    """Group the tokens between blanks. A sentence ends after a final mark and any closing ones."""
    sentences: list[Offsets] = []
    has_ended, has_open_quote = True, False
    for start, end in cut_at_blanks(text).offsets:
        token = text[start:end]
        closes = bool(sentences) and (_CLOSER.fullmatch(token) or (token == '"' and has_open_quote))
        if has_ended and not closes:
            sentences.append([])
            has_ended = False
        sentences[-1].append((start, end))
        has_open_quote ^= token == '"'
        has_ended |= bool(_FINAL_MARK.fullmatch(token))
    return sentences
