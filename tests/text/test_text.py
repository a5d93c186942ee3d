import io
import json

import pytest

import spanwise
from helpers import saved
from spanwise.languages.table import tokenizer_of
from spanwise.text.convention import TextOptions
from spanwise.text.prose import split_prose

OLD_PENN = TextOptions(split_hyphens=False, quotes="penn")


@pytest.mark.parametrize(
    ("text", "options", "forms"),
    [
        ("I can't, won\u2019t (yet).", {}, "I ca n't , wo n't ( yet ) ."),
        ('She said "Jo\'s well-known e-mail".', {}, 'She said " Jo \'s well - known e-mail " .'),
        (
            'She said "a well-known \u201cone\u201d"',
            OLD_PENN,
            "She said `` a well-known `` one '' ''",
        ),
        ('"Go," I said', {"quotes": "curly"}, "\u201c Go , \u201d I said"),
        ("I can't see Jo's", {"split_contractions": False}, "I can't see Jo's"),
        ("AT&T paid $3,000.50 or \u20ac5\u2026", {}, "AT&T paid $ 3,000.50 or \u20ac 5 ..."),
        (
            "See https://a.example/b-c?d=1, or jo@a.example.",
            {},
            "See https://a.example/b-c?d=1 , or jo@a.example .",
        ),
        ("would n't -LRB- John 's -RRB- .", {}, "would n't -LRB- John 's -RRB- ."),
        ("Its a nice day, so lets go.", {}, "It 's a nice day , so let 's go ."),
        ("Ill be there, Id say youll see", {}, "I 'll be there , I 'd say you 'll see"),
        ("Its very cold today.", {}, "It 's very cold today ."),
        ("Its working now!", {}, "It 's working now !"),
        ("I think its hard to say.", {}, "I think it 's hard to say ."),
        ("Its very name was lost.", {}, "Its very name was lost ."),
        ("Its cold nose, for its good.", {}, "Its cold nose , for its good ."),
        ("The play and its ending.", {}, "The play and its ending ."),
        ("Its tail, its not-so-big id and its", {}, "Its tail , its not - so - big id and its"),
        ("He lets the ill man in.", {}, "He lets the ill man in ."),
    ],
)
def test_tokens_follow_the_convention(text, options, forms):
    assert " ".join(tokenizer_of(TextOptions(**dict(options))).tokenize(text).forms) == forms


def test_the_convention_is_learned_from_the_treebank(train_on):
    old = TextOptions(
        **saved(train_on("(S (Q ``) (N well-known) (V don't) (Q ''))")).config["text"]
    )
    assert old == TextOptions(split_hyphens=False, split_contractions=False, quotes="penn")
    new = TextOptions(
        **saved(train_on("(S (N a) (H -) (V do) (R n't))", {"text.quotes": "curly"})).config["text"]
    )
    assert new == TextOptions(split_hyphens=True, split_contractions=True, quotes="curly")


def test_sentences():
    expected = [
        "Dr. Lee met Mr. J. Smith at 3.30 p.m. in the U.S.",
        "They talked, e.g. about Fig. 2!",
        "\u201cWhy?\u201d",
        "Nobody\nknew.",
        "A heading",
        "The end",
    ]
    text = " ".join(expected[:5]) + "\r\n \r\n" + expected[5]
    assert [
        s.text for s in split_prose(text.splitlines(True), tokenizer_of(TextOptions()))
    ] == expected


def test_trees_keep_the_words_as_typed_with_their_offsets(english):
    text = "Owls hunt.  I don\u2019t like \u201cthe big\ndogs\u201d."
    first, second = english.parse_text(text, k_best=2)
    assert first.tokens == ["Owls", "hunt", "."]
    assert second.k_best[1].tree.leaves() == second.tree.leaves() == second.tokens
    assert second.tokens[2] == "n\u2019t" and second.tree.tags()[2] == "RB"
    phrases = second.phrases("NP")
    assert phrases[0] == ("NP", "I", 0, 1, 12, 13) and "the big\ndogs" in phrases[1].text
    assert all(text[p.char_start : p.char_end] == p.text for p in second.phrases())
    assert english.parse([["Owls", "hunt", "."]])[0].phrases("NP") == [
        ("NP", "Owls", 0, 1, None, None)
    ]


@pytest.mark.parametrize("kind", ["text", "lines", "tokens"])
def test_json_nodes_have_offsets(kind, cli, train_on, tmp_path):
    train_on("(S (NP (N owls)) (VP (V hunt) (NP (N mice))))").save(model := tmp_path / "m.model")
    run = cli(
        "parse", "--model", model, "--input", kind, "--format", "json", stdin="owls  hunt\tmice"
    )
    vp = json.loads(run.out)["nodes"]["children"][0]["children"][1]
    assert [vp[key] for key in ("label", "start", "end", "char_start", "char_end")] == [
        "VP",
        1,
        3,
        6,
        15,
    ]
    assert vp["children"][0]["word"] == "hunt"


def test_prose_is_the_default_and_lines_stay_aligned(cli):
    text = "It rained. We\nstayed in.\n\nWhy?\n"
    trees = list(map(bool, cli("parse", stdin=text).out.splitlines()))
    assert trees == [True] * 3
    lines = cli("parse", "--input", "lines", stdin=text).out.splitlines()
    assert list(map(bool, lines)) == [True, True, False, True]


def test_a_terminal_is_told_what_is_awaited(cli, monkeypatch):
    monkeypatch.setattr(
        io, "TextIOWrapper", type("Tty", (io.TextIOWrapper,), {"isatty": lambda _: True})
    )
    run = cli("parse", stdin="It rained.\n")
    assert "Waiting for you to type some text" in run.err and run.out.startswith("(TOP")


def test_one_string_points_to_parse_text(english):
    with pytest.raises(spanwise.SpanwiseError, match="call parse_text"):
        english.parse("It rained.")
