"""Reading the sentences of a file, for each value of --input but those for tables.

There are two steps, so that workers can share a file. The first cuts it into passages, and settles
all that depends on earlier lines. It does little for each line. The second tokenizes one passage.
"""

import logging
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

from spanwise.chunks.columns import looks_like_columns, read_words
from spanwise.documents.kinds import PROSE_INPUTS, TABLE_OF_SUFFIX
from spanwise.errors import SpanwiseError
from spanwise.support.files.reading import peek
from spanwise.text.colour_codes import shown
from spanwise.text.documents import DocumentSplitter
from spanwise.text.markup.kinds import MARKUPS, suffix_of
from spanwise.text.notices import TextNotices
from spanwise.text.other_formats import noticing_formats
from spanwise.text.prose import paragraphs_of
from spanwise.text.sentences import Origin, Tokenized, joined, split_on_blanks
from spanwise.treebanks.other_formats import CONLLU_ROW
from spanwise.trees.tree import BLANKS

if TYPE_CHECKING:
    from spanwise.text.tokenizer import Tokenizer

log = logging.getLogger(__name__)

_HEADER = re.compile(r"#+ +[^\W\d]|#.*=")  # But "# 1 is best" is a sentence.
_MOST_HEADER_LINES = 200
_TAGGED_LINE = re.compile(r"\s*+(?:\S+?[/_][A-Z.,:$`'#()-]{1,6}+(?:\s++|$)){3}")

# Where it starts, and its text. Prose starts at an offset, and other kinds at the number of a line.
Passage = tuple[int, str]


class Layout(NamedTuple):
    """How to read the passages of one file."""

    kind: str  # A value of --input.
    separator: str = ""  # What stands between a word and its tag.


def cut_into_passages(
    lines: Iterator[str],
    name: str,
    kind: str,
    tokenizer: Callable[[], "Tokenizer"],
    is_typed: bool = False,
) -> tuple[Layout, Iterable[Passage]]:
    """Cut a file into paragraphs, lines or blocks of lines. One with markup stays whole."""
    if kind in MARKUPS:
        return Layout(kind), [(0, "\n".join(lines))]
    if kind in (*PROSE_INPUTS, "lines"):
        lines = TextNotices("--input html").checked(lines, name)
    if kind in (*PROSE_INPUTS, "lines", "tokens") and suffix_of(name) not in TABLE_OF_SUFFIX:
        lines = noticing_formats(lines, name)
    if not is_typed:
        kind, lines = _check_kind(kind, lines, name)
    if kind in PROSE_INPUTS:
        texts: Iterable[Iterable[str]] = ([line] for line in lines) if is_typed else [lines]
        cut = partial(paragraphs_of, tokenizer=tokenizer, is_wrapped=kind == "text")
        pieces = (cut(f"{line}\n" for line in text) for text in texts)
        return Layout(kind), chain.from_iterable(pieces)
    if kind in ("conllu", "columns"):
        return Layout(kind), _blocks(lines, is_conllu=kind == "conllu")
    if kind == "lines":
        return Layout(kind), enumerate(lines, 1)
    if kind == "tokens":
        return Layout(kind), _lines_of_tokens(lines, name)
    separator, passages = _find_separator(_lines_of_tokens(map(_without_comment, lines), name))
    return Layout(kind, separator), passages


def sentences_of(
    passage: Passage, layout: Layout, name: str, tokenizer: "Tokenizer"
) -> Iterable[Tokenized]:
    """Tokenize a passage of the file with that name."""
    start, text = passage
    match layout.kind:
        case "text" | "paragraphs":
            return tokenizer.split(text, start)
        case "lines":
            return [tokenizer.tokenize(text)]
        case "tokens":
            return [split_on_blanks(text)]
        case "tagged":
            return [_read_tagged(text, layout.separator, f"{name}:{start}")]
        case "conllu":
            return _read_conllu(text.split("\n"), name, start)
        case "columns":
            return read_words(text.split("\n"), name, start)
        case markup:
            return DocumentSplitter(tokenizer, markup, None).split(text, name)


def read_sentences(
    lines: Iterator[str], name: str, kind: str, tokenizer: "Tokenizer", is_typed: bool = False
) -> Iterator[Iterable[Tokenized]]:
    """Take both steps. Yield the sentences to parse together: all, or each that is typed."""
    layout, passages = cut_into_passages(lines, name, kind, lambda: tokenizer, is_typed)
    groups = (sentences_of(passage, layout, name, tokenizer) for passage in passages)
    yield from groups if is_typed else [chain.from_iterable(groups)]


def _check_kind(kind: str, lines: Iterator[str], name: str) -> tuple[str, Iterator[str]]:
    """See whether the first line of data shows another kind of input. Return all the lines too."""
    head, lines = peek(
        lines, 1, lambda line: line.strip() != "" and line[0] != "#", _MOST_HEADER_LINES
    )
    first = head[-1] if head else ""
    found = kind
    if CONLLU_ROW.match(shown(first)):
        found = "conllu"
    elif looks_like_columns(first):
        found = "columns"
    if found != kind:
        log.warning("%s: this has a word on each line, so it is read as --input %s", name, found)
    elif kind in (*PROSE_INPUTS, "lines", "tokens") and _TAGGED_LINE.match(first[:200]):
        log.warning("%s: these words seem to have tags; if so, add --input tagged", name)
    return found, lines


def _blocks(lines: Iterable[str], is_conllu: bool) -> Iterator[Passage]:
    """Cut at blank lines. CoNLL-U's comments stay with the next sentence, even across those."""
    block: list[str] = []
    first_line = 1
    has_words = not is_conllu
    for line in lines:
        block.append(line)
        if not has_words:
            has_words = shown(line).partition("\t")[0].isdecimal()
        elif not line.strip(BLANKS):
            yield first_line, "\n".join(block)
            first_line += len(block)
            block, has_words = [], not is_conllu
    if block:
        yield first_line, "\n".join(block)


def _lines_of_tokens(lines: Iterable[str], name: str) -> Iterator[Passage]:
    warned_of_space = warned_of_header = False
    for number, line in enumerate(lines, 1):
        if "\u00a0" in line and not warned_of_space:
            warned_of_space = True
            log.warning("%s:%d: a no-break space does not separate tokens", name, number)
        if not warned_of_header and line[:1] == "#" and _HEADER.match(line):
            warned_of_header = True
            log.warning("%s:%d: this looks like a comment, but is read as a sentence", name, number)
        yield number, line


def _without_comment(line: str) -> str:
    return "" if _HEADER.match(line) and line.split()[0].rstrip("#") == "" else line


def _find_separator(passages: Iterator[Passage]) -> tuple[str, Iterator[Passage]]:
    """Let the first sentence decide between word/TAG and word_TAG. Return all the passages too."""
    head, passages = peek(passages, 1, lambda passage: len(split_on_blanks(passage[1]).tokens))
    tokens = split_on_blanks(head[-1][1]).tokens if head else []
    return max("/_", key=lambda sign: _fit(sign, tokens)), passages


def _read_tagged(line: str, separator: str, place: str) -> Tokenized:
    sentence = split_on_blanks(line)
    words, tags, offsets = [], [], []
    for token, (start, _) in zip(sentence.tokens, sentence.offsets, strict=True):
        word, _, tag = token.rpartition(separator)
        if not (word and tag):
            raise SpanwiseError(f"{place}: {token!r} is not word{separator}TAG")
        words.append(word)
        tags.append(tag)
        offsets.append((start, start + len(word)))
    return Tokenized(words, words, offsets, sentence.text, tags)


def _fit(separator: str, tokens: list[str]) -> int:
    """Count the tokens that a sign would cut into a word and a tag."""
    return sum(separator in token[1:-1] for token in tokens)


def _read_conllu(lines: Iterable[str], name: str, first_line: int) -> Iterator[Tokenized]:
    """Read the words of CoNLL-U. Ranges such as 1-2 and empty nodes such as 1.1 are not words."""
    words: list[str] = []
    comments: list[str] = []
    for number, typed in enumerate(chain(lines, [""]), first_line):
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
