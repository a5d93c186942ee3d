import random
import re

import pytest

import score_tokenizer
from spanwise.languages.table import tokenizer_of
from spanwise.text import prose
from spanwise.text.convention import TextOptions
from spanwise.text.prose import split_prose

WRAPPED = "This line of prose is long enough to have been wrapped by"


def sentences_of(text, **options):
    return list(split_prose(text.splitlines(True), tokenizer_of(TextOptions(**options))))


@pytest.mark.parametrize(
    "marked",  # A bar stands where a sentence ends.
    [
        '"Are you cold?" she asked.',
        '"Stop!" Mary Ann shouted. |"Why?" |He left.',
        "He (who knew?) left.",
        "It fell (see above. It matters) twice. |(So. |It goes.) |Yes.",
        "I love it!! |Really?! |Yes... and no.",
        "See you soon! :) |Bye :-) |Take care. \U0001f600 |Ok.",
        "She wore shirt No. 9 all year.",
        "I said no. |It was late.",
        "Add 2 oz. of salt. |Add 3 tbsp. (heaped) and 2 bu. of corn.",
        "We met on Sat. at 5 Elm Blvd. in town.",
        "We lay in the sun. |We sat. |then we left.",
        "It sat for 5 min. and then cracked.",
        "I ate a fig. |It was good, as fig. 2 and Fig. S1 show.",
        "The delay was 5 ms. |It then grew, Ms. Lee said.",
        "She lives on Elm St. |He does not, but St. John does.",
        "He got a B. |They left with J. A. Smith and E. coli.",
        "He left the U.S. |Then the U.S. Army wrote.",
        "Ask the Mgr. or the Admin. about Smith et al. (2001), Roe v. Wade etc. and more.",
        "It is on the 5th. |maybe not.",
        "1. Open the lid.\n|2. Pour the milk.",
        "Steps\n|1) Open it\n|2) Pour it\n   slowly\n|3) Stir",
        "- milk\n|- two eggs\n|* bread",
        f"{WRAPPED}\n- I think - an editor.",
        f"{WRAPPED}\n12. |It was late.",
        "# Results\n|It worked\n|-----\n|Next",
        "It rained.[1] |Nobody came.[2][3] |We left.",
        "It was true.¹ |We left.”²,³ |Ann came.† |So it goes.(4) |Yes.",
        "It was true.12 |We left for fig.2 Left, in v.3 Beta.",
        "We missed the bus.|it was raining.|nobody came.",
        "It was slow.|food was cold!|we left at 5.|then i slept .|i don't.|you did.",
        "Open notes.txt or example.info now, set self.value and user.name here, or a .so file.",
        "1.First cut it.",
        "It was true.ᵃ |We left.",
        "I walk to work．|It takes 1．5 hours！|John and Mr．Lee drive。|（Ok．）",
        "i got home. |then i slept.",
        "It was late.|We left for example.com at 3.30.",
        "\x1b[1mIt rained.\x1b[0m \x1b[31m|We left.",
    ],
)
def test_sentence_ends(marked):
    def visible(text):
        return re.sub(r"\x1b\[\d+m", "", text).strip()

    found = [visible(sentence.text) for sentence in sentences_of(marked.replace("|", ""))]
    assert found == list(map(visible, marked.split("|")))


@pytest.mark.parametrize(
    ("text", "tokens"),
    [
        ("He left the U.S.", "He left the U.S."),
        ("He got a B.", "He got a B ."),
        ("No. 9 took 5 ms.", "No. 9 took 5 ms ."),
        ("555-123-4567 2024-01-15 '68 ----- ** :)", "555-123-4567 2024-01-15 '68 ----- ** :)"),
        ("(555) 123-4567, 1/2/24 at 3:30pm", "( 555 ) 123-4567 , 1/2/24 at 3:30 pm"),
        ("pages 10-15 and/or **bold**", "pages 10 - 15 and / or ** bold **"),
        ("I dont know, cannot, shouldn't've", "I do nt know , can not , should n't 've"),
        ("O'Brien's 'big' @bob #tag C++", "O'Brien 's ' big ' @bob #tag C++"),
        (
            "cafe\u0301! \U0001f44d\U0001f3fd\U0001f44d",
            "cafe\u0301 ! \U0001f44d\U0001f3fd \U0001f44d",
        ),
        ("\x1b[01;31m\x1b[Kcat\x1b[m\x1b[Ks \x1b[1mrun\x1b[0m", "cats run"),
    ],
)
def test_tokens(text, tokens):
    assert tokenizer_of(TextOptions()).tokenize(text).tokens == tokens.split(" ")


def test_the_model_sees_plain_forms_and_offsets_count_colour_codes():
    assert tokenizer_of(TextOptions()).tokenize("Dont go!!! ---- ....").forms == [
        "Do",
        "n't",
        "go",
        "!",
        "--",
        "...",
    ]
    assert tokenizer_of(TextOptions()).tokenize("\x1b[1ma\x1b[0m b\x1b[1mc", 100).offsets == [
        (104, 105),
        (110, 116),
    ]


PARTS = [
    *"ab A 1.,!?'\"`()[]-:;/@#*_\n\t$&\u00a0\u2019\u201c\u201d\u2026\u0301猫\U0001f600",
    *[" "] * 8,
    *(
        ". ",
        ". ",
        "\n",
        "\n- ",
        "\n2. ",
        "n't",
        "cannot",
        "www.a.b",
        "U.S",
        "Dr",
        "The",
        "then",
        "5 oz",
    ),
]


def test_tokens_cover_every_visible_character_once_wherever_a_read_ends(monkeypatch):
    rng = random.Random(0)
    for _ in range(150):
        text = "".join(rng.choices(PARTS, k=rng.choice([5, 30, 1500])))
        if rng.random() < 0.5:  # One long paragraph has to be read in pieces.
            text = re.sub(r"\n[\s\d*-]*", "\nx", text)
        options = {key: rng.random() < 0.5 for key in ("split_contractions", "split_hyphens")}
        monkeypatch.setattr(prose, "_LONGEST_PARAGRAPH", rng.randint(1, 500))
        in_pieces = sentences_of(text, **options)
        monkeypatch.setattr(prose, "_LONGEST_PARAGRAPH", 1 << 16)
        assert in_pieces == sentences_of(text, **options), text
        text = re.sub(r"-(?=[ \t]*\n)", "-,", text)  # A broken word would lose its hyphen.
        sentences = sentences_of(text, **options)
        tokens = [token for sentence in sentences for token in sentence.tokens]
        offsets = [span for sentence in sentences for span in sentence.offsets]
        assert [text[start:end] for start, end in offsets] == tokens
        covered = [place for span in offsets for place in range(*span)]
        assert covered == [place for place, sign in enumerate(text) if not sign.isspace()]


def test_prose_streams():
    read = []
    lines = (read.append(number) or "It rained all day. We stayed\n" for number in range(10**9))
    assert next(split_prose(lines, tokenizer_of(TextOptions()))).text == "It rained all day."
    assert len(read) < 3000


def test_the_scoring_script_joins_paragraphs_and_skips_ranges(write):
    rows = ["# newpar", "# text = I can't.", "1\tI", "2-3\tcan't", "2\tca", "3\tn't", "4\t.", ""]
    rows += ["# text = Go", "1\tGo", "", "# newpar", "# text = No", "1\tNo"]
    gold = score_tokenizer.read_gold(str(write("\n".join(rows))))
    assert (gold.text, gold.sentences) == ("\n\nI can't. Go\n\nNo", {(2, 10), (11, 13), (15, 17)})
    assert gold.words == {span for own in sentences_of(gold.text) for span in own.offsets}


def test_accuracy_on_web_text(shared):
    gold = score_tokenizer.read_gold(str(shared / "scoring/ewt-dev.conllu.xz"))
    found = sentences_of(gold.text)
    words = {span for sentence in found for span in sentence.offsets}
    sentences = {(own.offsets[0][0], own.offsets[-1][1]) for own in found}
    for ours, theirs, least in ((words, gold.words, 0.99), (sentences, gold.sentences, 0.89)):
        assert 2 * len(ours & theirs) / (len(ours) + len(theirs)) > least
