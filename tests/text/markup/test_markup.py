import json
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spanwise import SpanwiseError
from spanwise.languages.table import tokenizer_of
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
        ("a", "xml", "markup should be html, markdown, subtitles or None"),
    ],
)
def test_what_cannot_be_read_is_refused(source, markup, message):
    with pytest.raises(SpanwiseError, match=message):
        cut(source, markup)


@pytest.mark.parametrize(
    ("source", "markup", "message"),
    [
        ("Go <script>on", "html", "a <script> is never closed"),
        ("<pre>We left.</pre>", "html", "holds no text outside its markup"),
        ("Go\n\n\tWe left the old house early, and we never came back.", "markdown", "doc:3: in"),
        ("We <b>left</b>.", None, "this looks like HTML"),
    ],
)
def test_what_may_be_a_mistake_gets_a_notice(source, markup, message, caplog):
    cut(source, markup)
    assert message in caplog.text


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
