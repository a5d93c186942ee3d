import gzip
import random

import pytest

from helpers import SAMPLE
from spanwise import SpanwiseError, read_trees

S = "(S (N owls) (V hunt))"
CAFE = "( (NP (NN café)\n     (NN crème)) )\n( (NP (NN thé)) )\n"


def read(*paths, **options):
    return [str(tree) for tree in read_trees(*paths, **options)]


@pytest.mark.parametrize("root", ["( {} )", "({})", "(ROOT {})", "(TOP {})", "(S1 {})", "{}"])
def test_roots_read_alike(write, root):
    assert read(write(root.format(S))) == [f"(TOP {S})"]


def test_a_root_may_have_several_children(write):
    assert read(write(f"( {S} (. !) )")) == [f"(TOP {S} (. !))"]


@pytest.mark.parametrize(
    "text",
    [
        f"{S} {S}",
        f"{S}\n\n\n{S}\n\x1a",
        f"*x* Copyright (C) 1995 *x*\n# a note :-)\n{S} ; checked\n%% more\n{S}",
        f"<DOC>\n<S ID=1>\n{S}\n</S>\n<S ID=2>\n{S}\n</S>\n</DOC>",
        "(S\n(N owls)\n(V hunt)\n)\n(\nS\n(N\nowls) (V\thunt ) )",
        f"(S (N owls)\n\u00a0\u00a0 (V hunt))\n\u00a0\n  {S}",
        f"(\n{S}\n)\n(TOP\n{S})",
    ],
)
def test_layouts_read_alike(write, text):
    assert read(write(text)) == [f"(TOP {S})"] * 2


def test_only_ascii_blanks_split_words(write):
    (tree,) = read_trees(write("(NP (NN Xpd\u200aTTD) (NN \u200a) (NN a\u2028b\x85c)\n(# #))"))
    assert tree.leaves() == ["Xpd\u200aTTD", "\u200a", "a\u2028b\x85c", "#"]


@pytest.mark.parametrize("good", [S, f"( {S} )"])
@pytest.mark.parametrize(
    ("broken", "message"),
    [
        ("( (S (N a) (V b) )", r"2:1: this tree is never closed: it lacks 1 '\)'"),
        ("(S (N a) (V b)", "2:1: this tree is never closed"),
        ("(S (N a)) (V b))", r"2:16: '\)' closes no bracket"),
        ("(S (N a))\n   (V b))", r"3:9: '\)' closes no bracket"),
        ("(S (NP barn owls))", r"2:4: \(NP ...\) has 2 words"),
        ("(NP (N owls) and (N mice))", "2:1: the word 'and' in .* has no tag"),
        ("(S (SYM ) (N a))", r"2:4: \(SYM\) has no word"),
        ("S (N a))", "2:1: text outside any tree: 'S'"),
    ],
)
def test_broken_trees(write, caplog, good, broken, message):
    path = write(f"{good}\n{broken}\n{good}\n{good}\n")
    with pytest.raises(SpanwiseError, match=f"file.mrg:{message}"):
        read(path)
    assert read(path, skip_broken=True) == [f"(TOP {S})"] * 3
    assert len(caplog.messages) == 1 and caplog.messages[0].startswith(f"skipped {path}:")


def test_trees_without_words_are_counted(write, caplog):
    assert read(write(f"{S}\n( (S (-NONE- *)) )\n( (CODE <TURN>))\n(())")) == [f"(TOP {S})"]
    assert "left out 3 tree(s)" in caplog.text and "file.mrg:2" in caplog.text
    assert read(write("")) == [] and "file.mrg holds no trees" in caplog.text


@pytest.mark.parametrize(
    "saved",
    [
        *(
            CAFE.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        CAFE.replace("\n", "\r\n").encode(),
        CAFE.replace("\n", "\r").encode(),
        gzip.compress(CAFE.encode("utf-16"), mtime=0),
    ],
)
def test_files_as_people_save_them(write, saved):
    assert read(write(saved)) == ["(TOP (NP (NN café) (NN crème)))", "(TOP (NP (NN thé)))"]


@pytest.mark.parametrize("encoding", ["latin-1", "cp1252"])
def test_western_code_pages_are_guessed_with_a_warning(encoding, write, caplog):
    word = "créée" if encoding == "latin-1" else "“café’s”"
    path = write(f"(S (N a))\n(S (N {word}))".encode(encoding))
    assert [t.leaves() for t in read_trees(path)] == [["a"], [word]]
    assert "file.mrg:2:" in caplog.text and "Windows-1252" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("(S (N Здравствуйте))".encode("cp1251"), "1:7: this is neither UTF-8 nor Western text"),
        ("(S (N これは猫です))".encode("shift-jis"), "1:7: this is neither UTF-8 nor Western"),
        (b"(S (N \xc3\xa9))\n(S (N \xe9))", "2:7: line 1 looks like UTF-8, and line 2 like Win"),
        (b"(S (N \xe9))\n(S (N \xc3\xa9))", "2: line 2 looks like UTF-8, and line 1 like Win"),
    ],
)
def test_a_real_doubt_about_the_encoding_is_an_error(content, message, write):
    with pytest.raises(SpanwiseError, match=message):
        list(read_trees(write(content)))


def test_a_named_encoding_overrides_the_guess(write):
    path = write("(S (N кот))".encode("cp1251"))
    assert next(read_trees(path, encoding="cp1251")).leaves() == ["кот"]
    with pytest.raises(SpanwiseError, match="1:7: byte 0xEA is not utf-8"):
        list(read_trees(path, encoding="utf-8"))


def test_a_cut_gzip_file_is_an_error(write):
    with pytest.raises(SpanwiseError, match=r"file\.mrg: Compressed file ended"):
        read(write(gzip.compress(CAFE.encode())[:-12]))


def test_folders_and_globs(write, tmp_path):
    for name in ("bank/b/2.mrg", "bank/a.mrg", "bank/b/1.mrg"):
        write(f"(N {name[-5]})", name)
    write(b"\x00\xff", "bank/.DS_Store")
    write("Some prose.", "bank/README.md")
    assert read(tmp_path / "bank") == ["(TOP (N a))", "(TOP (N 1))", "(TOP (N 2))"]
    assert (
        read(tmp_path / "bank/b/**") == read(tmp_path / "bank/*/*.mrg") == read(tmp_path / "bank/b")
    )
    with pytest.raises(SpanwiseError, match="nowhere: no such file"):
        read(tmp_path / "nowhere")


def test_one_bracket_more_or_less_is_always_noticed(write):
    text, rng = (SAMPLE / "dev.mrg").read_text().split("\n", 1)[1], random.Random(0)
    brackets = [index for index, character in enumerate(text) if character in "()"]
    for index in rng.sample(brackets, 100):
        for damaged in (text[:index] + text[index + 1 :], text[: index + 1] + text[index:]):
            with pytest.raises(SpanwiseError, match=r"file\.mrg:\d+:\d+: "):
                read(write(damaged))
