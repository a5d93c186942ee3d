"""Every reader, on files as people save them and on damaged ones."""

import bz2
import contextlib
import gzip
import io
import lzma
import random
import re
import signal
import zipfile

import pytest

from helpers import FIXTURES, GRAMMARS, REPO, SAMPLE, read_config
from spanwise import Grammar, SpanwiseError, read_trees
from spanwise.chunks.reading import read_chunked
from spanwise.documents.reading import read_sentences
from spanwise.languages.table import tokenizer_of
from spanwise.neural.word_vectors import read_vectors
from spanwise.support.files.reading import read_lines
from spanwise.text.convention import TextOptions
from spanwise.treebanks.clean import Cleaning
from spanwise.treebanks.dialects import Reading


def use_grammar(path):
    grammar = Grammar.read(path)
    return str(grammar), grammar.check(), grammar.parse("John saw Mary", "earley").count


READERS = {
    "trees": ("( (S (N café)\n  (V brûle)) )\n(S (N thé))\n", lambda path: list(read_trees(path))),
    "grammar": ("S -> N 'brûle'\nN -> 'café' | 'thé'\n", use_grammar),
    "config": ('[grammar]\nhead_words = { PP = ["à"] }\n', read_config),
    "columns": (
        "café N B-NP\nbrûle V B-VP\n\nthé N B-NP\n",
        lambda path: [found.tree for found in read_chunked([path], Cleaning(), Reading())],
    ),
    "vectors": ("café 1 2\nthé 3 4\n", lambda path: str(read_vectors(path, 9, ()))),
    "text": (
        "Le café\nbrûle. Et le thé?\n",
        lambda p: [
            s.tokens
            for g in read_sentences(read_lines(p), "a", "text", tokenizer_of(TextOptions()))
            for s in g
        ],
    ),
}
SAVED_AS = {
    **{
        name: lambda t, e=name: t.encode(e) for name in ("utf-8-sig", "utf-16", "latin-1", "cp1252")
    },
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "xz": lambda text: lzma.compress(text.encode()),
    "blank lines": lambda text: f"\n \n{text}\n\n".encode(),
    "header": lambda text: f"# Copyright © 2001 (c)\n#\n\n{text}".encode(),
}


# In text and in word vectors, "#" is a word and cannot begin a header.
CASES = [
    (kind, form)
    for kind in READERS
    for form in SAVED_AS
    if form != "header" or kind not in ("text", "vectors")
]


@pytest.mark.parametrize(("kind", "form"), CASES)
def test_a_file_reads_alike_however_it_was_saved(kind, form, write):
    text, read = READERS[kind]
    assert read(write(SAVED_AS[form](text), "saved")) == read(write(text, "plain"))


SEEDS = {
    "trees": [b"".join((SAMPLE / "dev.mrg").read_bytes().splitlines(True)[:4])],
    "grammar": [(GRAMMARS / name).read_bytes() for name in ("telescope.cfg", "owls.pcfg")],
    "config": [
        (REPO / f"configs/{n}.toml").read_bytes() for n in ("pcfg", "markovization", "span")
    ],
}
PIECES = [
    b"\n",
    b"\x00",
    b"\xff",
    b"\xef\xbb\xbf",
    b"\x1f\x8b",
    b"->",
    b"1e999",
    b"9" * 5000,
    b"[" * 3000,
]
PIECES += [
    b"(" * 3000,
    b"%start ",
    b"[0]",
    b"extends = ",
    *(bytes([c]) for c in b"()[]{}'\"|*+?#\\=.~@ "),
]


@pytest.mark.skipif(not hasattr(signal, "alarm"), reason="needs an alarm to catch a hang")
@pytest.mark.parametrize("kind", READERS)
def test_a_damaged_file_is_read_or_refused_with_our_error(kind, write):
    def hung(*_):
        raise AssertionError("the reader hangs")

    rng, (text, read), succeeded = random.Random(0), READERS[kind], 0
    before = signal.signal(signal.SIGALRM, hung)
    try:
        for _ in range(400):
            content = bytearray(rng.choice(SEEDS.get(kind, [text.encode()])))
            for _ in range(rng.randint(1, 4)):
                at, other = (rng.randrange(len(content) + 1) for _ in range(2))
                new = rng.choice(
                    [b"", rng.choice(PIECES), content[other : other + rng.randint(1, 30)]]
                )
                content[at : at + rng.choice([0, 1, 9])] = new
            signal.alarm(60)
            with contextlib.suppress(SpanwiseError):
                read(write(bytes(content), "damaged"))
                succeeded += 1
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, before)
    assert 0 < succeeded < 400


def zipped(member):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(member, "It rained.")
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "what"),
    [
        (bz2.compress(b"It rained."), "bzip2"),
        (zipped("word/document.xml"), r"Word document \(.docx\)"),
        (zipped("xl/workbook.xml"), "Excel workbook"),
        (zipped("notes.txt"), "zip archive"),
        (b"%PDF-1.7\n%\xe2\xe3", "PDF"),
        (b"{\\rtf1\\ansi It rained.}", "RTF"),
        ((FIXTURES / "pcfg.model").read_bytes(), "a spanwise model"),
    ],
    ids=range(7),
)
def test_a_file_that_is_not_text_is_named(content, what, write, cli):
    path = write(content, "file")
    for command in (["convert", path], ["train", path], ["grammar", "check", path]):
        run = cli(*command)
        assert run.code == 2 and re.search(f"file: this is .*{what}", run.err)


@pytest.mark.parametrize("words", ["café crème", "кот кот кот"])
def test_a_stray_byte_in_a_utf8_line_is_located(words, write):
    path = write(f"{words} ".encode() + b"\xe9 ok")
    with pytest.raises(SpanwiseError, match=f"1:{len(words) + 2}: byte 0xE9 in column"):
        list(read_lines(path))
