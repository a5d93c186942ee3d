"""Reading .docx, .odt and .pdf files, against the text that they were made from."""

import io
import logging
import random
import sys
import zipfile

import pytest

from helpers import sample_sentences
from helpers.documents import flowing_pdf, open_document, placed_pdf, word_file
from spanwise import SpanwiseError
from spanwise.support.files.office import opening
from spanwise.support.files.reading import read_lines, read_text

FULL = "The inspectors found that the old bridge was safe although two of its main cables"


def run(text):
    return f"<w:r><w:t xml:space='preserve'>{text}</w:t></w:r>"


@pytest.fixture
def read(write):
    return lambda content, name: list(read_text(write(content, name)))


def test_word_gives_what_a_reader_sees_once_changes_are_accepted(read):
    content = word_file(
        "Title",
        "",
        header="Running header",
        xml=[
            f"<w:p>{run('We paid ')}<w:del><w:r><w:delText>ten</w:delText></w:r></w:del>"
            f"<w:ins>{run('five')}</w:ins><w:r><w:rPr><w:vanish/></w:rPr><w:t>secret</w:t></w:r>"
            f"<w:hyperlink>{run(' euros')}</w:hyperlink><w:r><w:instrText>REF x</w:instrText>"
            "<w:t>.</w:t></w:r></w:p>",
            f"<w:tbl><w:tr><w:tc><w:p>{run('Left')}</w:p></w:tc><w:tc><w:p>{run('Right')}</w:p>"
            "</w:tc></w:tr></w:tbl>",
            f"<w:p>{run('It has ')}<w:r><w:pict><w:txbxContent><w:p>{run('A box.')}</w:p>"
            f"</w:txbxContent></w:pict></w:r>{run('no')}<w:r><w:noBreakHyphen/></w:r>{run('one')}"
            "</w:p>",
            f"<w:p>{run('Doors open')}<w:r><w:br/></w:r>{run('at six')}<w:r><w:br/></w:r>"
            f"{run('Bring a ticket')}</w:p>",
        ],
    )
    assert read(content, "a.docx") == [
        *("Title", "We paid five euros.", "Left", "Right", "It has no-one", "A box."),
        *("Doors open at six", "Bring a ticket"),
    ]


def test_a_page_break_in_word_cuts_no_sentence(read):
    page_break = "<w:r><w:br w:type='page'/></w:r>"
    paragraphs = [
        f"<w:p>{run('We went to')}{page_break}{run('Rome.')}</w:p>",
        *(f"<w:p>{content}</w:p>" for content in (run("Two cables"), page_break, run("rusted."))),
        *(f"<w:p>{content}</w:p>" for content in (run("A title"), page_break, run("Next."))),
    ]
    expected = ["We went to Rome.", "Two cables rusted.", "A title", "Next."]
    assert read(word_file(xml=paragraphs), "a.docx") == expected


def test_open_document_puts_a_note_after_its_paragraph(read):
    body = (
        "<text:tracked-changes><text:p>Deleted.</text:p></text:tracked-changes>"
        "<text:h>Title</text:h><text:p>It <text:span>was</text:span><text:s/>true<text:note>"
        "<text:note-citation>1</text:note-citation><text:note-body><text:p>A note.</text:p>"
        "</text:note-body></text:note>\n and <text:soft-page-break/>known.<office:annotation>"
        "<text:p>A comment.</text:p></office:annotation></text:p>"
        "<table:table><table:table-cell><text:p>Cell</text:p></table:table-cell></table:table>"
    )
    expected = ["Title", "It was true and known.", "A note.", "Cell"]
    assert read(open_document(body), "a.odt") == expected


@pytest.mark.parametrize(("columns", "leading"), [(1, 1.2), (2, 1.2), (1, 2.2)])
def test_no_page_or_column_cuts_a_sentence(write, english, caplog, columns, leading):
    caplog.set_level(logging.INFO)
    rng = random.Random(columns)
    pool = [" ".join(words[:-1]) + "." for words in sample_sentences() if words[-1] == "."]
    # A capital at the top of a page must not be taken for a sentence's start.
    pool = [f"{text[:-1]} near New York and North Carolina." for text in pool if '"' not in text]
    paragraphs = [" ".join(rng.choices(pool, k=rng.randint(1, 12))) for _ in range(40)]
    file = write(flowing_pdf(paragraphs, "Annual Report", columns, leading), "a.pdf")

    def sentences(texts):
        return [result.tokens for result in english.parse_text("\n\n".join(texts))]

    assert sentences(read_text(file)) == sentences(paragraphs)
    assert "running header(s) or page number(s), such as 'Annual Report'" in caplog.text


def test_what_stands_within_a_sentence_comes_after_it(read):
    first = [(100, 11, FULL), (270, 8, "1 A footnote."), (285, 11, "7")]
    second = [(12, 11, "Only on this page"), (30, 11, "had begun to rust.")]
    assert read(placed_pdf(first, second), "a.pdf") == [
        f"{FULL} had begun to rust.",
        "1 A footnote.",
        "Only on this page",
    ]


@pytest.mark.parametrize("start", ["We drove to", f"{FULL} worried Dr."])
def test_a_name_at_the_top_of_a_page_continues_its_sentence(read, start):
    content = placed_pdf([(100, 11, start)], [(30, 11, "Lee last year.")])
    assert read(content, "a.pdf") == [f"{start} Lee last year."]


def test_headings_and_repeated_sentences_are_no_running_headers(read):
    pages = [[(30, 18, f"Chapter {n}"), (50, 11, "It rained all day.")] for n in (1, 2)]
    expected = ["Chapter 1", "It rained all day.", "Chapter 2", "It rained all day."]
    assert read(placed_pdf(*pages), "a.pdf") == expected


def test_a_word_that_is_broken_over_two_pages_is_mended(write, cli):
    file = write(placed_pdf([(100, 11, f"{FULL} were dam-")], [(30, 11, "aged.")]), "a.pdf")
    (tree,) = cli("parse", file).out.splitlines()
    assert " damaged)" in tree


def bomb():
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("word/document.xml", b" " * (opening.MOST_XML_BYTES + 1))
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "make", "message"),
    [
        ("a.docx", lambda: word_file("Hi.")[:3000], "is damaged"),
        ("a.docx", lambda: b"", "is damaged"),
        ("a.odt", lambda: open_document("<text:p>"), "is damaged"),
        ("a.pdf", lambda: b"<html>Not found</html>", "is damaged"),
        ("a.docx", lambda: b"\xd0\xcf\x11\xe0" + bytes(600), "is locked"),
        ("a.odt", lambda: open_document("", "<manifest:encryption-data/>"), "is locked"),
        ("a.pdf", lambda: flowing_pdf(["Hi."], password="secret"), "is locked"),
        ("a.pdf", lambda: placed_pdf(None, None), "as a scan does"),
        ("a.bin", lambda: b"\xaa\xbb" + random.Random(0).randbytes(999), "is not a text file"),
        ("a.docx", bomb, "over the limit of 50,000,000"),
    ],
)
def test_a_file_that_cannot_be_read_is_named_and_costs_a_folder_nothing(
    write, cli, name, make, message
):
    file = write(make(), name)
    alone = cli("parse", file)
    assert alone.code == 2 and f"{file}: " in alone.err and message in alone.err
    write("It rained.", "b.txt")
    run = cli("parse", file.parent)
    assert run.code == 0 and "rained" in run.out
    assert f"passed over {file}: " in run.err and message in run.err and run.err.count("\n") == 1


def test_a_scanned_page_among_others_gets_a_notice(read, caplog):
    assert read(placed_pdf([(50, 11, "It rained all day.")], None), "a.pdf")
    assert "1 page(s) have a picture and no text, such as page 2" in caplog.text


def test_a_pdf_is_checked_for_damage_that_its_library_would_hide(read, caplog, monkeypatch):
    content = bytearray(flowing_pdf([FULL] * 100))
    assert read(bytes(content), "a.pdf") and "part(s)" not in caplog.text
    content[content.index(b"stream\n") + 100] ^= 0xFF
    assert read(bytes(content), "a.pdf") and "1 part(s) of it are damaged" in caplog.text
    monkeypatch.setattr("spanwise.support.files.office.pdf.MOST_UNPACKED_BYTES", 1000)
    with pytest.raises(SpanwiseError, match="unpacks to over the limit of 1,000 bytes"):
        read(flowing_pdf([FULL] * 100), "a.pdf")


def test_the_kind_is_told_by_the_content_and_other_readers_still_refuse_it(write, read):
    assert read(word_file("Hi."), "no-suffix") == read(flowing_pdf(["Hi."]), "a.docx") == ["Hi."]
    with pytest.raises(SpanwiseError, match="this is a Word document"):
        list(read_lines(write(word_file("Hi."), "trees.docx")))


def test_a_missing_library_stops_the_run_with_advice(write, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "spanwise.support.files.office.word", None)
    write("It rained.", "b.txt")
    run = cli("parse", write(word_file("Hi."), "a.docx").parent)
    assert run.code == 2 and "extra 'documents'; run: pip install lxml odfdo" in run.err
