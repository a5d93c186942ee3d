"""Reading the sentences of a file, for each value of --input."""

import logging
import re
from collections.abc import Iterable, Iterator
from itertools import chain

from spanwise.chunks.reading import looks_like_columns, read_words
from spanwise.errors import SpanwiseError
from spanwise.text.colour_codes import shown
from spanwise.text.documents import DocumentSplitter
from spanwise.text.markup.kinds import MARKUPS
from spanwise.text.prose import split_prose
from spanwise.text.sentences import Origin, Tokenized, joined, split_on_blanks
from spanwise.text.tokenizer import Tokenizer
from spanwise.trees.other_formats import CONLLU_ROW

log = logging.getLogger(__name__)

_HEADER = re.compile(r"#+ +[^\W\d]|#.*=")  # But "# 1 is best" is a sentence.
_MOST_HEADER_LINES = 200
_TAGGED_LINE = re.compile(r"\s*+(?:\S+?[/_][A-Z.,:$`'#()-]{1,6}+(?:\s++|$)){3}")


def read_sentences(
    lines: Iterator[str], name: str, kind: str, tokenizer: Tokenizer, is_typed: bool = False
) -> Iterator[Iterable[Tokenized]]:
    """Yield groups of sentences to parse together: a whole file, or each one that is typed."""
    splitter = DocumentSplitter(tokenizer, kind if kind in MARKUPS else None, "--input html")
    if kind in MARKUPS:
        yield splitter.split("\n".join(lines), name)
        return
    if kind in ("text", "lines"):
        lines = splitter.checked(lines, name)
    if not is_typed:
        kind, lines = _check_kind(kind, lines, name)
    sentences: Iterator[Tokenized]
    if kind == "text":
        groups: Iterable[Iterable[str]] = ([line] for line in lines) if is_typed else [lines]
        yield from (split_prose((f"{line}\n" for line in group), tokenizer) for group in groups)
        return
    if kind == "lines":
        sentences = map(tokenizer.tokenize, lines)
    elif kind == "conllu":
        sentences = _read_conllu(lines, name)
    elif kind == "columns":
        sentences = read_words(lines, name)
    elif kind == "tagged":
        sentences = _read_tagged(lines, name)
    else:
        sentences = _split_lines(lines, name)
    if is_typed:
        yield from ([sentence] for sentence in sentences)
    else:
        yield sentences


def _check_kind(kind: str, lines: Iterator[str], name: str) -> tuple[str, Iterator[str]]:
    """See whether the first line of data shows another kind of input. Return all the lines too."""
    head = [""]
    for line in lines:
        head.append(line)
        if (line.strip() and not line.startswith("#")) or len(head) > _MOST_HEADER_LINES:
            break
    found = kind
    if CONLLU_ROW.match(shown(head[-1])):
        found = "conllu"
    elif looks_like_columns(head[-1]):
        found = "columns"
    if found != kind:
        log.warning("%s: this has a word on each line, so it is read as --input %s", name, found)
    elif kind in ("text", "lines", "tokens") and _TAGGED_LINE.match(head[-1][:200]):
        log.warning("%s: these words seem to have tags; if so, add --input tagged", name)
    return found, chain(head[1:], lines)


def _split_lines(lines: Iterable[str], name: str) -> Iterator[Tokenized]:
    warned_of_space = warned_of_header = False
    for number, line in enumerate(lines, 1):
        if "\u00a0" in line and not warned_of_space:
            warned_of_space = True
            log.warning("%s:%d: a no-break space does not separate tokens", name, number)
        if not warned_of_header and _HEADER.match(line):
            warned_of_header = True
            log.warning("%s:%d: this looks like a comment, but is read as a sentence", name, number)
        yield split_on_blanks(line)


def _read_tagged(lines: Iterable[str], name: str) -> Iterator[Tokenized]:
    """Read word/TAG or word_TAG. The first sentence decides which. A comment gives no words."""
    separator = ""
    without_comments = (
        "" if _HEADER.match(line) and line.split()[0].rstrip("#") == "" else line for line in lines
    )
    for number, sentence in enumerate(_split_lines(without_comments, name), 1):
        if sentence.tokens and not separator:
            separator = max("/_", key=lambda sign: _fit(sign, sentence.tokens))
        words, tags, offsets = [], [], []
        for token, (start, _) in zip(sentence.tokens, sentence.offsets, strict=True):
            word, _, tag = token.rpartition(separator)
            if not (word and tag):
                raise SpanwiseError(f"{name}:{number}: {token!r} is not word{separator}TAG")
            words.append(word)
            tags.append(tag)
            offsets.append((start, start + len(word)))
        yield Tokenized(words, words, offsets, sentence.text, tags)


def _fit(separator: str, tokens: list[str]) -> int:
    """Count the tokens that a sign would cut into a word and a tag."""
    return sum(separator in token[1:-1] for token in tokens)


def _read_conllu(lines: Iterable[str], name: str) -> Iterator[Tokenized]:
    """Read the words of CoNLL-U. Ranges such as 1-2 and empty nodes such as 1.1 are not words."""
    words: list[str] = []
    comments: list[str] = []
    for number, typed in enumerate(chain(lines, [""]), 1):
        line = shown(typed)
        if not line.strip():
            if words:
                yield joined(words)._replace(origin=Origin("", {}, comments=tuple(comments)))
                words, comments = [], []
        elif line.startswith("#"):
            comments.append(line)
        else:
            if not CONLLU_ROW.match(line.rstrip()):
                cause = "a line of CoNLL-U has a number and nine more fields, with tabs between"
                raise SpanwiseError(f"{name}:{number}: {cause}")
            place, word, _ = line.split("\t", 2)
            if not word.strip():
                raise SpanwiseError(f"{name}:{number}: the word is missing")
            if place.isdecimal():
                words.append(word)
