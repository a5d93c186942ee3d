"""From a folder or a spreadsheet to a table of matches, of predicates or of surprisal."""

import csv
import io
import json
import pickle

import pytest

import spanwise
from helpers import GRAMMARS, REPO
from helpers.documents import flowing_pdf, open_document, word_file
from spanwise.documents import printing, sources

REVIEWS = REPO / "data/reviews.csv"
TABLE = "--input=csv", "--column=review"


def rows_of(run):
    assert run.code == 0, run.err
    return list(csv.DictReader(io.StringIO(run.out)))


def cells(rows, *columns):
    return [tuple(row[column] for column in columns) for row in rows]


@pytest.fixture
def folder(write):
    write("The window was broken.", "essays/a.txt")
    write(word_file("My Essay", "It rained. The match was cancelled."), "essays/b.docx")
    write(open_document("<text:p>The cake was eaten.</text:p>"), "essays/c.odt")
    write(flowing_pdf(["The road was closed."]), "essays/d.pdf")
    write(b"\x89PNG\r\n\x1a\n" + bytes(40), "essays/figure.png")
    return write(b"\x05Ann" + bytes(150), "essays/~$b.docx").parent


def test_a_folder_of_documents_becomes_a_table_of_matches(cli, folder):
    run = cli("search", "VP < VBN=verb", folder, "--format=csv", "--heads", "--context")
    rows = rows_of(run)
    assert [row["file"][-5:] for row in rows] == ["a.txt", ".docx", "c.odt", "d.pdf"]
    assert cells(rows, "sentence", "verb.lemma", "verb.tag", "left", "right") == [
        ("1", "break", "VBN", "The window was ", "."),
        ("3", "cancel", "VBN", "The match was ", "."),
        ("1", "eat", "VBN", "The cake was ", "."),
        ("1", "close", "VBN", "The road was ", "."),
    ]
    assert run.err.count("\n") == 1 and "passed over 2 picture(s)" in run.err


def test_every_command_that_reads_text_reads_documents(cli, folder, write, tmp_path):
    assert cells(rows_of(cli("measure", folder)), "S") == [("1",), ("3",), ("1",), ("1",)]
    assert cli("parse", folder).out.count("(TOP") == 6
    assert len(cli("chunk", folder / "b.docx").out.splitlines()) == 3
    assert cli("label", folder, "--model=english-pcfg", "--out", tmp_path / "trees").code == 0
    assert len(list(spanwise.read_trees(tmp_path / "trees"))) == 6
    lines = write(word_file("book the flight", "book a flight"), "lines.docx")
    run = cli("grammar", "parse", GRAMMARS / "flights.pcfg", lines, "--format=json")
    assert run.code == 0 and len(run.out.splitlines()) == 2
    assert len(cli("parse", lines, "--input=lines").out.splitlines()) == 2


def test_files_that_all_lack_text_are_an_error(cli, write):
    run = cli("parse", write(b"GIF89a", "a.gif").parent)
    assert run.code == 2 and "holds no text" in run.err


@pytest.mark.parametrize(
    ("name", "content", "format_name"),
    [
        ("a.json", "[1, 2]", "JSON"),
        ("a.txt", '[\n  {"id": 1}\n]', "JSON"),
        ("a.xml", "<doc>Hi.</doc>", "XML"),
        ("a.txt", '<?xml version="1.0"?>\n<doc/>', "XML"),
        ("a.tex", "Hi.", "LaTeX"),
        ("a.txt", "% A paper\n\\documentclass{article}", "LaTeX"),
        ("a.ipynb", '{"cells": []}', "a Jupyter notebook"),
        ("a.eml", "Hi.", "an e-mail"),
        ("a.txt", "From: a@example.org\nMIME-Version: 1.0\n\nHi.", "an e-mail"),
        ("a.cha", "*CHI:\tmore juice .", "a CHAT transcript"),
        ("a.txt", "@UTF8\n@Begin\n*CHI:\tmore juice .", "a CHAT transcript"),
        ("a.txt", "1\n00:00:01,000 --> 00:00:02,000\nHi.", "subtitles"),
        ("a.txt", "WEBVTT\n\n00:01.000 --> 00:02.000\nHi.", "subtitles"),
        ("a.txt", "# file: b\n(TOP (S (NP (PRP It))))", "trees in brackets"),
    ],
)
def test_another_format_gets_a_notice_that_names_it(cli, write, name, content, format_name):
    run = cli("parse", write(content, name), "--model=english-pcfg")
    assert run.code == 0 and f"this looks like {format_name}," in run.err


@pytest.mark.parametrize(
    "text", ["(CNN) It rained.", "Note: it rained.", "12:30, we left.", "{Hi}"]
)
def test_prose_gets_no_such_notice(cli, text):
    assert "looks like" not in cli("parse", "--model=english-pcfg", stdin=text).err


@pytest.mark.parametrize(
    ("content", "count"),
    [
        ("(CNN) The dog barked.", 1),
        ("(1) The dog barked.", 1),
        ("# Notes\n\nThe dog barked.", 1),
        ("(NN dog)", 1),
        ("% A comment\n(s (np (NN dog)) (NN dog))", 2),
        ("<S ID=1>\n(\n(NP (NN dog)))", 1),
    ],
)
def test_search_tells_trees_from_text(cli, content, count):
    assert cli("search", "NN < dog", "--count", stdin=content).out == f"{count}\n"


def test_searching_text_equals_parsing_and_then_searching(cli, monkeypatch):
    monkeypatch.setattr(sources, "SHARE_CHARACTERS", 60)  # So that shares cut the document.
    text = "\n\n".join((REPO / "data/sentences.txt").read_text("utf-8").splitlines())
    options = "NP-SBJ=who $ VP", "--format=json", "--function-tags", "--heads", "--context"
    parsed = cli("parse", "--format=json", "--function-tags", stdin=text).out
    direct, piped = (
        [json.loads(line) | {"line": None} for line in run.out.splitlines()]
        for run in (
            cli("search", *options, "--jobs=1", stdin=text),
            cli("search", *options, stdin=parsed),
        )
    )
    assert len(direct) > 2 and direct == piped
    assert all(f"{m['left']}{m['text']}{m['right']}" in text for m in direct)


def test_a_rows_fields_are_columns_of_its_matches(cli):
    parsed = cli("parse", REVIEWS, *TABLE, "--format=json").out
    expected = [("2", "1", "5", "made"), ("3", "2", "2", "burned")]
    for run in (
        cli("search", "VBN", "--format=csv", stdin=parsed),
        cli("search", "VBN", REVIEWS, *TABLE, "--format=csv"),
    ):
        assert cells(rows_of(run), "row", "id", "stars", "text") == expected
    chosen = rows_of(cli("search", "VBN", "--format=csv", "--fields=stars", stdin=parsed))
    assert "stars" in chosen[0] and "id" not in chosen[0]


@pytest.mark.parametrize(
    "command", [("search", "VBD", "--format=csv"), ("parse", "--format=predicates")]
)
def test_fields_keep_their_values_and_replace_no_column(cli, command):
    records = [
        {"review": "It broke.", "text": "=1+1", "score": "-1.50"},
        {"review": "It fell.", "tags": ["a", "b"]},
    ]
    table = "".join(f"{json.dumps(record)}\n" for record in records)
    rows = rows_of(cli(*command, "--input=jsonl", "--column=review", stdin=table))
    assert cells(rows, "field.text", "score", "tags") == [
        ("'=1+1", "-1.50", ""),
        ("", "", '["a", "b"]'),
    ]
    assert "broke" in rows[0]["text"]


def test_a_field_that_comes_too_late_for_a_column_gets_a_notice(cli, monkeypatch):
    monkeypatch.setattr(sources, "SHARE_CHARACTERS", 1)
    table = '{"t": "It broke."}\n{"t": "It fell.", "late": 1}\n'
    command = "parse", "--format=predicates", "--input=jsonl", "--column=t", "--jobs=1"
    assert "<stdin>:2: the field 'late' is left out" in cli(*command, stdin=table).err
    assert cells(rows_of(cli(*command, "--fields=late", stdin=table)), "late") == [("",), ("1",)]


def test_fields_are_chosen_by_name(cli):
    def fields(choice):
        run = cli("parse", REVIEWS, *TABLE, "--format=json", f"--fields={choice}")
        return json.loads(run.out.splitlines()[0])["fields"] if run.out else run.err

    assert fields("stars") == {"stars": "5"} and fields("") == {}
    assert "'strs', which no row has; the other columns are 'id', 'stars'" in fields("strs")
    assert cli("parse", "--fields=id", stdin="Hi.").code == 2


@pytest.mark.parametrize("name", ["json", "predicates"])
def test_a_long_field_takes_memory_once_however_many_sentences_its_row_has(
    cli, write, monkeypatch, tmp_path, name
):
    sizes = []
    monkeypatch.setattr(
        printing, "Printed", lambda *parts: sizes.append(len(pickle.dumps(parts))) or parts
    )
    other = "word " * 20_000
    table = write(f"review,other\n{'It broke. ' * 300},{other}\n", "long.csv")
    out = tmp_path / "out"
    assert cli("parse", table, *TABLE, f"--format={name}", "--out", out).code == 0
    assert sum(sizes) < 4 * len(other)
    assert out.read_text("utf-8").count(other) == 300


def test_a_bare_label_that_misses_a_tagged_one_gets_a_notice(cli):
    (result,) = spanwise.load().parse(["The dog chased a cat."], function_tags=True)
    for searched in (result, result.tree):
        with pytest.warns(UserWarning, match="NP does not match NP-SBJ.*write @NP") as caught:
            assert len(searched.search("NP")) == 1
        assert caught[0].filename == __file__
    run = cli("search", "NP", "--function-tags", "--count", stdin="The dog chased a cat.")
    assert run.out == "1\n" and "write @NP" in run.err
    for pattern in ("@NP", "NP-SBJ $ (VP < NP)", "VP"):
        assert not cli("search", pattern, "--function-tags", stdin=str(result.tree)).err


def test_surprisal_says_which_words_are_unknown_and_where_each_is(cli):
    text = "A long-haired florp (or two) SLEPT."
    rows = rows_of(cli("parse", "--model=english-pcfg", "--surprisal", stdin=text))
    assert [row["word"] for row in rows if row["unknown"] == "True"] == ["haired", "florp"]
    typed = [text[int(row["char_start"]) : int(row["char_end"])] for row in rows[:-1]]
    assert typed == [row["word"].removeprefix("'") for row in rows[:-1]]
    run = cli("grammar", "parse", GRAMMARS / "flights.pcfg", "--surprisal", stdin="book  florp")
    assert cells(rows_of(run), "unknown", "char_start") == [
        ("False", "0"),
        ("True", "6"),
        ("False", ""),
    ]


def test_the_head_of_a_hyphenated_word_is_the_whole_word(cli):
    text = "The check-in was slow - very slow."
    (result,) = spanwise.load().parse([text])
    assert result.phrases("NP")[0].head == "check-in"
    assert result.predicates()[0].subject.head == "check-in"
    assert "NP[check-in]" in cli("parse", "--format=heads", stdin=text).out
    rows = rows_of(cli("search", "NP", "--format=csv", "--heads", stdin=text))
    assert cells(rows, "head", "lemma")[0] == ("check-in", "check-in")
    assert {phrase.head for phrase in result.phrases("ADJP")} == {"slow"}
