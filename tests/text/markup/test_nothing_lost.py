"""Whatever markup lies around some prose, its words come out in order, or a notice counts them."""

import random
import re
from itertools import count

import pytest

from spanwise.languages.table import tokenizer_of
from spanwise.text.convention import TextOptions
from spanwise.text.documents import DocumentSplitter

TIMES = "\n\n00:00:01,000 --> 00:00:02,000\n"
ELEMENTS = "p div li td b a span del ins sup sub pre code textarea noscript template video table"
# Each pair goes around some prose, and its second part may be forgotten.
IN_HTML = [
    *((f"<{name}>", f"</{name}>") for name in ELEMENTS.split()),
    ("<div hidden>", "</div>"),
    ("<b style='display:none'>", "</b>"),
    ('<a href="x>', "</a>"),
    ('<a href="x">', "</a>"),
    ("<![CDATA[", "]]>"),
    ("<br>", "</br>"),
    ("<!-->", "\r\n"),
    ("x <y ", "&amp;"),
]
WRAPPERS = {
    "html": IN_HTML,
    "markdown": [
        *IN_HTML,
        *((mark, mark) for mark in ("*", "**", "~~", "`", "\n```\n", "\n---\n", "  \n", "\n\n")),
        *((mark, "\n") for mark in ("\n# ", "\n> ", "\n- ", "\n1. ", "\n\n    ", "\n\n[^1]: ")),
        ("[", "](x)"),
        ("\n\n|x|\n|-|\n|x|", "|\n\n"),
    ],
    "subtitles": [
        *(
            (mark, "\n")
            for mark in (TIMES, "\n- ", "\nANN: ", "\nJo Doe: ", "\n\nNOTE ", "{\\an8}")
        ),
        *(("<i>", "</i>"), ("<v Jo>", "</v>"), ("[", "]"), ("\n(", ")"), ("♪", "♪")),
        *(("&lrm;", "<"), ("\n", ":"), ("\n10 -> 20 ", "\n\n2" + TIMES[1:])),
    ],
}
# These hold no prose, unless their end is forgotten.
NO_PROSE = [(f"<{name}>x", f"</{name}>") for name in ("script", "style", "title", "svg", "select")]
NO_PROSE.append(("<!-- x", "-->"))
PROSE_WORD = re.compile(r"\bzq[a-j]+z\b")


def document(markup, rng):
    numbers = count()

    def sentence():
        words = ("".join(chr(97 + int(digit)) for digit in str(next(numbers))) for _ in range(5))
        return f" {' '.join(f'zq{word}z' for word in words)}. "

    def part(depth):
        if depth > 2 or rng.random() < 0.3:
            return sentence()
        is_prose = markup == "subtitles" or rng.random() < 0.9
        opening, closing = rng.choice(WRAPPERS[markup] if is_prose else NO_PROSE)
        inner = "".join(part(depth + 1) for _ in range(rng.randint(1, 2) * is_prose))
        return opening + inner.strip(" ") + closing * (rng.random() < 0.8) + " "

    return TIMES * (markup == "subtitles") + "".join(part(0) for _ in range(3))


@pytest.mark.parametrize("markup", WRAPPERS)
def test_each_word_comes_out_or_is_counted(markup, caplog):
    splitter = DocumentSplitter(tokenizer_of(TextOptions()), markup, None)
    lossless = 0
    for seed in range(400):
        source = document(markup, random.Random(seed))
        caplog.clear()
        tokens = [token for sentence in splitter.split(source, "doc") for token in sentence.tokens]
        text = " ".join(tokens)
        prose, found = PROSE_WORD.findall(source), PROSE_WORD.findall(text)
        assert found == [word for word in prose if word in found], source
        counted = sum(map(int, re.findall(r"left out (\d+) word", caplog.text)))
        assert len(prose) - len(found) <= counted, source
        assert set(re.findall(r"[^\W_]+", text)) <= set(re.findall(r"[^\W_]+", source)), source
        lossless += found == prose
    assert lossless > 50  # A reader that left everything out would pass the rest.
