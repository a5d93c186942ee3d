"""Reading the sentences that a grammar is induced from, out of plain text or treebanks."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence

from spanwise.chunks.columns import looks_like_columns
from spanwise.errors import SpanwiseError
from spanwise.parsing.config import Config
from spanwise.support.files.office.opening import OFFICE_SUFFIXES
from spanwise.support.files.reading import PathLike, find_files, name_of, peek
from spanwise.support.files.text_files import open_texts
from spanwise.text.documents import DocumentSplitter
from spanwise.text.markup.kinds import MARKUP_OF_SUFFIX, suffix_of
from spanwise.text.notices import TextNotices
from spanwise.text.other_formats import noticing_formats
from spanwise.text.prose import split_prose
from spanwise.text.sentences import Tokenized
from spanwise.text.tokenizer import Tokenizer
from spanwise.treebanks.brackets import LocatedTree
from spanwise.treebanks.other_formats import refuse_other_formats
from spanwise.treebanks.reading import TreebankReader, cleaned
from spanwise.trees.tree import UNKNOWN_TAG, flat_tree

log = logging.getLogger(__name__)

_EVIDENCE_LINES = 200
# Prose has parentheses too, but seldom three that open with no more than a label between them.
_TREE = re.compile(r"^\s*+\([^\s()]*+\s*+\([^\s()]*+\s*+(?:\(|[^\s()]++\s*+\))", re.MULTILINE)
_INNER_SENTENCE_END = re.compile(r"[a-z]{3}[.?!] +[A-Z]")


def read_text_or_trees(paths: Sequence[PathLike], config: Config) -> Iterator[LocatedTree]:
    """Stream the cleaned trees of a treebank, and a flat tree for each sentence of other files."""
    reader = TreebankReader(config.data.reading)
    cleaning = config.cleaning.model_copy(update={"keep_traces": False})

    def raw_trees() -> Iterator[LocatedTree]:
        files = find_files(paths)
        for file, all_lines in open_texts(files, config.data.encoding, True, len(files) > 1):
            name = name_of(file)
            head, lines = peek(all_lines, _EVIDENCE_LINES, lambda _: 1)
            if config.data.dialect != "auto" or _TREE.search("\n".join(head)):
                yield from reader.trees_in(lines, name)
                continue
            refuse_other_formats("\n".join(head), name)
            if looks_like_columns(next(filter(str.strip, head), "")):
                raise SpanwiseError(
                    f"{name}: this has a word on each line; give a sentence on each"
                )
            sentences, number = _sentences(head, lines, name, config.tokenizer), 0
            for number, sentence in enumerate(sentences, 1):
                yield LocatedTree(flat_tree(sentence.forms), name, number)
            if not number:
                log.warning("%s holds no sentences", name)
        reader.finish()

    return cleaned(raw_trees(), cleaning)


def is_plain_text(trees: Iterable[LocatedTree]) -> bool:
    """Say whether any of some trees is only a sentence of text, with no brackets to score."""
    return any(
        {*located.tree.tags()} == {UNKNOWN_TAG} and len(located.tree.spans()) == 1
        for located in trees
    )


def _sentences(
    head: list[str], lines: Iterable[str], name: str, tokenizer: Tokenizer
) -> Iterable[Tokenized]:
    if markup := MARKUP_OF_SUFFIX.get(suffix_of(name)):
        return DocumentSplitter(tokenizer, markup, None).split("\n".join(lines), name)
    lines = noticing_formats(lines, name)
    lines = TextNotices("the suffix .html to the file's name").checked(lines, name)
    if suffix_of(name) in OFFICE_SUFFIXES:
        return split_prose((f"{line}\n" for line in lines), tokenizer)
    if _is_wrapped(head):
        log.info("%s: read as wrapped prose, whose sentences run on over the ends of lines", name)
        return split_prose((f"{line}\n" for line in lines), tokenizer)
    return (sentence for line in lines for sentence in tokenizer.split(line))


def _is_wrapped(head: list[str]) -> bool:
    """Say whether sentences end within the lines, and the lines end within sentences."""
    lines = [line.strip() for line in head if line.strip()]
    run_on = sum(line[-1].isalnum() or line[-1] == "," for line in lines)
    inner_ends = sum(bool(_INNER_SENTENCE_END.search(line)) for line in lines)
    return run_on > len(lines) / 2 and inner_ends > len(lines) / 10
