import json
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spanwise import SpanwiseError
from spanwise.languages.table import tokenizer_of
from spanwise.support.files.reading import read_lines
from spanwise.text.convention import TextOptions
from spanwise.text.documents import DocumentSplitter


def cut(source, markup):
    return DocumentSplitter(tokenizer_of(TextOptions()), markup, "it").split(source, "doc")


def check(source, markup, expected):
    """In `expected`, a bar ends a sentence, and `token=source` is a token that is spelled anew."""
    sentences = cut(source, markup)
    shown = [
        " ".join(
            token if source[start:end] == token else f"{token}={source[start:end]}"
            for token, (start, end) in zip(sentence.tokens, sentence.offsets, strict=True)
        )
        for sentence in sentences
    ]
    assert " | ".join(shown) == expected
    offsets = [offset for sentence in sentences for span in sentence.offsets for offset in span]
    assert offsets == sorted(offsets)
    assert all(s.text == source[s.offsets[0][0] : s.offsets[-1][1]] for s in sentences)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("<p>The shop closed.</p><p>We left.</p>", "The shop closed . | We left ."),
        ("<h1>News</h1>We left<li>one<li>two<td>a</td><td>b", "News | We left | one | two | a | b"),
        ("<p>We\n\n- left <b>ear</b>ly", "We - left early=ear</b>ly"),
        ("<head><title>T</title><style>p {}</style><body>Go<!-- <p>no --> on", "Go on"),
        ("<script>if (a<b) x('</p>')</script><pre><pre>a</pre>b</pre><svg/>Go", "Go"),
        ("Caf&eacute; &amp; AT&T&nbsp;&#60;", "Café=Caf&eacute; &=&amp; AT&T <=&#60;"),
        ('<a href="x?a=1&copy=2" title="a > b">Go</a> if 1 < 2', "Go if 1 < 2"),
        ("one<br>two<br> <br/>three<img src=a>four", "one two | three four"),
        ("Run <code>make -j. All</code> now.<p><code>x = 1</code>", "Run make -j. All now ."),
        ("<![if x]>a<![endif]> <![odd b]><ruby>c<rt>d</ruby> e", "a c e"),
        ("<p>It was true.<sup>1</sup> We left.</p>", "It was true . 1 | We left ."),
        (
            "True.<sup><a href=#a>[1]</a></sup><sup>b</sup> We left.",
            "True . [1]b=[1]</a></sup><sup>b | We left .",
        ),
        (
            "10<sup>3</sup> g, H<sub>2</sub>O, 1<sup>st</sup>",
            "10 3 g , H2O=H<sub>2</sub>O , 1st=1<sup>st",
        ),
        ("<sup>1</sup>Go<sup>a small remark</sup><p><sup>2</sup>", "1 Go a small remark | 2"),
        ("<p>Doors open at six<br>Bring your ticket</p>", "Doors open at six | Bring your ticket"),
        ("Meet in London<br>\nJohn has the keys", "Meet in London | John has the keys"),
        (
            "We drove to the<br>Lake, and met<br>John there.",
            "We drove to the Lake , and met John there .",
        ),
        ("We saw the White<br>House and Dr.<br>Lee", "We saw the White House and Dr. Lee"),
        ("Dear Ann,<br>The man<br>I met is here.", "Dear Ann , The man I met is here ."),
        ("<nav><a>Home</a><a><b>about</b></a></nav><a>dog</a>s", "Home about | dogs=dog</a>s"),
        ("<del>ten</del><ins>five</ins> <s>six</s>two", "ten five six two"),
        (
            "<span>Home</span><span>About</span> <i>ear</i><b>ly</b>",
            "Home About early=ear</i><b>ly",
        ),
        ("<i>v</i><i>X</i><i>.</i><i>Y</i>", "vX.Y=v</i><i>X</i><i>.</i><i>Y"),
        ("Go<sup>a b</sup> <sup>set <code>0</code>, and</sup><sup> </sup>", "Go a b set 0 , and"),
        ("works</br>well", "works well"),
        ("a<div hidden>b<div>c</div>d</div> e<p style='DISPLAY: none'>f<p>g", "a e | g"),
        ("<body hidden><ul><li hidden>a<li>b</ul><p hidden=until-found>c", "b | c"),
        ("a <!--> b <!---> c <!-- d --!> e</>f", "a b c ef=e</>f"),
        ("<table>a<tr><td>b</td>c</table>", "a | b | c"),
        ("<title/><script src='a'/><p>Go\r\non\0 &copy 1&#x200e;", "Go on ©=&copy 1"),
        ("re&shy;con-<br>sider", "reconsider=re&shy;con-<br>sider"),
    ],
)
def test_html(source, expected):
    check(source, "html", expected)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("Read the [setup guide](docs/setup.md) first.", "Read the setup guide first ."),
        ("# Install the tool #\nGo\n===\nNow", "Install the tool | Go | Now"),
        ("---\ntitle: A\n---\n*We* **left** ~~it~~ 2 * 3", "We left it 2 * 3"),
        ("---\nWe left.\n\n---\n", "We left ."),
        (
            "Go:\n```sh\nrm x\n```\n\n    rm y\n\nRun `a  b` or ``c`d``.",
            "Go : | Run a b=a  b or c`d .",
        ),
        ("> We\r\n> left\r\n\r\n1. 1 egg\r\n2. - [x] two", "We left | 1 egg | two"),
        ("| a | b \\| a |\n|---|---|\n| a | *a* |\n| c |", "a | b | a | a | a | c"),
        ("![a cat](cat.png) See [it][1][^n].\n\n[1]: http://a.b", "See it ."),
        ("[a](b)b [b](b 'b') b", "ab=a](b)b b b"),
        ("See <http://a.b/%41> \\* &copy; \\q", "See http://a.b/%41 *=\\* ©=&copy; \\ q"),
        ("<div>\n<b>We</b> left\n</div>\n\nGo <script>x</script><i>on</i>", "We left | Go on"),
        ("a < b & c  \nd `` e", "a < b & c d `` e"),
        ("---\nNote: we left.\n---\nGo", "Note : we left . | Go"),
        ("---\nWarning: hot\nIt rained.\n---\n", "Warning : hot It rained ."),
        ("Add a <script> tag, <your name>.\n\nGo", "Add a < script > tag , < your name > . | Go"),
        ("[a](b)[c](d) ~~ten~~five", "a c ten five"),
        ("Doors open at six  \nBring it", "Doors open at six | Bring it"),
        ("-\tone\n\n\ttwo\n\tthree", "one | two three"),
    ],
)
def test_markdown(source, expected):
    check(source, "markdown", expected)


TIMES = "00:00:01,000 --> 00:00:02,000\n"


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (f"1\n{TIMES}<i>We went to</i>\n\n2\n{TIMES}London.\n", "We went to London ."),
        (f"1\n{TIMES}- Who\n- Me.\n2\n{TIMES}1984\n", "Who | Me . | 1984"),
        (f"1\n{TIMES}{{\\an8}}[door slams]\nANN: If a<b, go.\n(sighs)\n", "If a < b , go ."),
        (f"1\n{TIMES}we left\n\n2\n{TIMES}it rained\n", "we left | it rained"),
        (f"1\n{TIMES}Well.\n\nSo\n\n2\n{TIMES}The end\n", "Well . | So | The end"),
        (
            "WEBVTT\nKind: captions\n\nNOTE a\nb\n\nintro\n00:01.000 --> 00:02.000 line:0\n"
            "<v Ann>You &amp; me\n<v Bo>no.</v>\n",
            "You &=&amp; me | no .",
        ),
        (f"{TIMES}we<00:00:01.5><c> left</c>\n\n{TIMES}we left\nit rained", "we left | it rained"),
        (f"{TIMES}I WANT YOU TO KNOW: I LEFT.", "I WANT YOU TO KNOW : I LEFT ."),
        (f"{TIMES}LISTEN: GO.\n\n{TIMES}MARIA: NO.", "LISTEN : GO . | NO ."),
        (f"{TIMES}Remember: go.\n\n{TIMES}No.", "Remember : go . | No ."),
        (
            f"{TIMES}Jane Doe: We went to\n\n{TIMES}Jane Doe: London\n\n{TIMES}Bo Li (he/him): ok.",
            "We went to London | ok .",
        ),
        (f"{TIMES}An Vo: Hi.\n\n{TIMES}An Vo: Go.", "Hi . | Go ."),
        (f"{TIMES}-5 degrees.\n\n{TIMES}-How many?\n-5.", "- 5 degrees . | How many ? | 5 ."),
        (f"{TIMES}<ruby>Tokyo<rt>to kyo</rt></ruby> is big", "Tokyo is big"),
        (f"{TIMES}&lrm;- We\u200e left.&rlm;<br>Go.", "We left . | Go ."),
        (f"{TIMES}10 -> 20 is\n10:30 -> 11 too", "10 -> 20 is 10:30 -> 11 too"),
        (f"{TIMES}Go.\n\nNOTE this.", "Go . | NOTE this ."),
        ("0:00:00.599,0:00:04.160\n>> Hello.\n", "Hello ."),
    ],
)
def test_subtitles(source, expected):
    check(source, "subtitles", expected)


@pytest.mark.parametrize(
    ("source", "markup", "message"),
    [
        (f"1\n{TIMES}Hi\n\n2\n00:00:03 -> 00:00:04\nNo", "subtitles", "doc:6: these times"),
        ("Plain prose.", "subtitles", "doc:1: this comes before any line of times"),
        ("\n" + ">" * 200 + " deep", "markdown", "doc:2: lists and quotations may be nested"),
        ("[Script Info]\nTitle: a", "subtitles", "doc: this is a file of SubStation Alpha"),
        ('<?xml version="1.0"?>\n<tt xmlns="a">', "subtitles", "TTML"),
        ("{1}{25}Hello", "subtitles", "MicroDVD"),
        ("a", "xml", "markup should be html, markdown, subtitles, paragraphs or None"),
    ],
)
def test_what_cannot_be_read_is_refused(source, markup, message):
    with pytest.raises(SpanwiseError, match=message):
        cut(source, markup)


@pytest.mark.parametrize(
    ("source", "markup", "message"),
    [
        ("Go <script>on", "html", "1 word(s) after a <script> that is never closed"),
        ("<pre>We left.</pre>", "html", "holds no text outside its markup"),
        (
            "Go\n\n\tWe left the old house early, and we never came back.",
            "markdown",
            "doc:3: left out 11 word",
        ),
        ("Go\n\n    We left.", "markdown", "2 word(s) in an indented paragraph"),
        ("Go\n\n```\nx\n\nWe left", "markdown", "doc:3: left out 3 word(s) after a fence"),
        ("```\nWe left.\n```", "markdown", "2 word(s) in a block of code"),
        ("---\nnote: We left.\n---\nGo", "markdown", "3 word(s) in the front matter"),
        ("|a|\n|-|\n|b|c d|", "markdown", "doc:3: left out 2 word(s) in cells"),
        ("Go\n\n[Ann]: Hello.", "markdown", "doc:3: left out 2 word(s) in what Markdown takes"),
        ('Go\n<a href="x>We left.</a>', "html", "doc:2: left out 2 word(s) after a tag or a quote"),
        (
            '<a href="x>We left.</a> <a href="y">Go',
            "html",
            "2 word(s) in a tag that has an unclosed",
        ),
        ("Go<!-- We left.", "html", "2 word(s) in a comment that is never closed"),
        ("Go<div hidden>We <b>left</b></div>", "html", "2 word(s) that the page hides"),
        pytest.param("if a <b and " * 10_000, "html", "39998 word(s)", id="once quadratic"),
        (f"{TIMES}(and I mean it) Go", "subtitles", "doc:2: left out 4 word(s) in brackets"),
        (f"{TIMES}WARNING: Keep out.", "subtitles", "1 word(s) in what seems to be a speaker"),
        ("two of its cables\n\n  7\n\n\fReport\n\nhad rusted.", None, "has page breaks"),
        ("although two of its cables\n\nPage 7 of 9\n\nhad rusted.", None, "has page breaks"),
        ("We <b>left</b>.", None, "this looks like HTML"),
    ],
)
def test_what_may_be_a_mistake_gets_a_notice(source, markup, message, caplog):
    cut(source, markup)
    assert message in caplog.text


@pytest.mark.parametrize(
    ("source", "markup"),
    [
        ("<title>We left.</title><script>f('We left.')</script><!-- We left. --><p>Go", "html"),
        (
            '<pre>x = f(1)</pre><a title="a > b" onclick="a<b">Go</a><svg><text>a</text></svg>',
            "html",
        ),
        ("---\ntitle: A day\n---\n```sh\nmake test\n```\n\n[Go][1]\n\n[1]: a.html", "markdown"),
        (f"{TIMES}ANN: Go.\n\n{TIMES}ANN: Now.", "subtitles"),
        ("The year that it was built:\n\n1984\n\nIt rained.", None),
    ],
)
def test_a_sound_document_gets_no_notice(source, markup, caplog):
    assert cut(source, markup) and not caplog.text


def test_each_line_can_be_a_paragraph(english, write, cli):
    text = "A Day at the Lake\nLast summer we drove there. It rained.\n"
    expected = [("A Day at the Lake", 0), ("Last summer we drove there.", 18), ("It rained.", 46)]
    results = english.parse_text(text, markup="paragraphs")
    assert [(result.text, result.offsets[0][0]) for result in results] == expected
    table = write(f'text\n"{text}"\n', "a.csv"), "--input", "csv", "--column", "text", "--markup"
    for arguments in (write(text), "--input"), table:
        run = cli("parse", "--model", "english-pcfg", "--format", "json", *arguments, "paragraphs")
        records = map(json.loads, run.out.splitlines())
        assert [(record["text"], record["offsets"][0][0]) for record in records] == expected


@pytest.mark.parametrize(
    ("head", "encoding", "word"),
    [
        ('<meta charset="iso-8859-2">', "iso-8859-2", "Łódź"),
        ('<meta charset="iso-8859-2">', "utf-8", "Łódź"),
        ("<!-- <meta charset=big5> --><META content='text/html; charset=sjis'>", "cp932", "猫①"),
        ('<?xml version="1.0" encoding="koi8-r"?>', "koi8-r", "кот"),
        ("<meta charset=latin1>", "cp1252", "Œuvre"),
    ],
)
def test_a_page_is_read_in_the_encoding_that_it_declares(head, encoding, word, tmp_path, caplog):
    (path := tmp_path / "a.html").write_bytes(f"{head}\n<p>{word}".encode(encoding))
    assert list(read_lines(path)) == [head, f"<p>{word}"] and not caplog.text


PIECES = [
    *"ab \n\n\t\r*_`[]()<>&|#-\\!:;.\0\x0b\xa0",
    *("<p>", "</p>", "<code>", "</code>", "<br>", "&amp;", "<!--", "-->", "<![", "](", "- ", "> "),
    *(
        "```",
        "|-|\n",
        "1. ",
        "<http://a.b>",
        "    ",
        "[a]: b\n",
        TIMES,
        "<i>",
        "\x1b[1m",
        "con-\ns",
    ),
]


@pytest.mark.parametrize("markup", ["html", "markdown", "subtitles"])
@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(st.integers())
def test_any_source_gives_offsets_in_order_or_an_error(markup, seed):
    source = TIMES + "".join(random.Random(seed).choices(PIECES, k=40))
    try:
        sentences = cut(source, markup)
    except SpanwiseError:
        return
    offsets = [offset for sentence in sentences for span in sentence.offsets for offset in span]
    assert offsets == sorted(offsets) and all(0 <= offset <= len(source) for offset in offsets)
    for sentence in sentences:
        for token, (start, end) in zip(sentence.tokens, sentence.offsets, strict=True):
            assert token.strip()
            assert not token.isalpha() or token[-1] == source[end - 1] or "&" in source[start:end]


def test_a_file_is_known_by_its_suffix_or_by_the_option(write, cli):
    def tokens(*arguments):
        run = cli("parse", "--model", "english-pcfg", "--format", "json", *arguments)
        return [json.loads(line)["tokens"] for line in run.out.splitlines()], run.err

    page = "<p>We left</p>"
    files = write(page, "a.HTML"), write("# We left", "b.md"), write(f"{TIMES}We left", "c.srt")
    assert tokens(*files) == ([["We", "left"]] * 3, "")
    assert tokens(write(page, "a.txt"), "--input", "html") == ([["We", "left"]], "")
    (as_text,), notice = tokens(files[0], "--input", "text")
    assert "p" in as_text and "a.HTML:1: this looks like HTML" in notice
    table = write(f"text\n{page}\n", "a.csv"), "--input", "csv", "--column", "text"
    assert "--markup html" in tokens(*table)[1]
    assert tokens(*table, "--markup", "html") == ([["We", "left"]], "")
