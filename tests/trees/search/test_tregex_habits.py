"""What Tregex's users bring along: their root, their regexes and their files of patterns."""

import csv
import io
import json
import pickle

import pytest

from spanwise import SpanwiseError, Tree
from spanwise.trees.search.pattern_files import read_pattern_file

TREE = Tree.fromstring(
    r"(TOP (S (NP^S (NN dog)) (VP (VBD was) (VP (VBN fed) (ADVP|PRT (RB up)) "
    r"(PRN (-LRB- -LRB-) (CC and\/or) (-RRB- -RRB-)))) (. .)))"
)
SHORT = "(ROOT (S (NP (NN dog)) (VP (VBD left))))"


def rows_of(run):
    assert run.code == 0, run.err
    return list(csv.DictReader(io.StringIO(run.out)))


@pytest.mark.parametrize(
    ("pattern", "labels"),
    [
        ("S > ROOT", ["S"]),
        ("S > TOP", ["S"]),
        ("S > /^ROOT$/", ["S"]),
        ("S > FRAG|ROOT", ["S"]),
        ("S > @ROOT", ["S"]),
        ("S !> ROOT", []),
        ("S > !ROOT", []),
        ("/^R/", ["RB"]),
        ("@ADVP", ["ADVP|PRT"]),
        ("@NP", ["NP^S"]),
        ("@NP^S", ["NP^S"]),
        ("@PRT", []),
        (r"/^\p{Punct}+$/ !< __", ["-LRB-", "-RRB-", "."]),
        (r"/^\p{Punct}+$/ < __", ["."]),
        ("/^[A-Z-]+$/ !< __", []),
        ("-LRB-", ["-LRB-", "-LRB-"]),
        ("/^-[LR]RB-$/ !< __", ["-LRB-", "-RRB-"]),
        (r"/^and\/or$/", [r"and\/or"]),
        (r"/^and\\\/or$/", [r"and\/or"]),
        ("S <+[VP] VBN", ["S"]),
        ("S <+/^V/ VBN", ["S"]),
        ("S <+!/^V/ VBN", []),
        (r"/^\Q.\E$/", [".", "."]),
        (r"/^\Qd.g/", []),
        (r"/(?<x>N)\k<x>/", ["NN"]),
        (r"/^\x{64}\p{javaLowerCase}+$/", ["dog"]),
    ],
)
def test_patterns_match_as_in_tregex(pattern, labels):
    assert [match.label for match in TREE.search(pattern)] == labels


@pytest.mark.parametrize("sign", "-=|#^~_[")
def test_at_cuts_a_label_at_each_of_tregexs_signs(sign):
    assert len(Tree("S", [Tree(f"NP{sign}X", ["a"])]).search("@NP")) == 1


@pytest.mark.slow
def test_work_is_bounded():
    word = Tree("NN", ["a" * 60 + "-b"])
    with pytest.raises(SpanwiseError, match="takes over 1 s"):
        word.search(r"/^(\w|[a-z])+$/")
    for regex in ("((a{1000}){1000}){100}", "(" * 30 + "a" + ")+" * 30, "a{999999999}"):
        with pytest.raises(SpanwiseError, match="over 100,000 characters"):
            word.search(f"/{regex}/")
    assert word.search(r"/^a{20}(a{2}){20}-[{b]{1,99999999}$/")
    wide = Tree("S", [Tree("N", ["a"])] * 20_000)
    assert len(wide.search("N $ N")) == 20_000
    for pattern in ("S << __=a << __=b << __=c << __=d << __=e !<< =a", "N=a $ (N == =a)"):
        with pytest.raises(SpanwiseError, match="steps on a tree of 20,000 words"):
            wide.search(pattern)


def test_a_label_that_no_tree_has_gets_a_notice(cli):
    assert cli("search", "S > ROOT < @NP !< dog", "--count", stdin=SHORT).err == ""
    run = cli("search", "NP-SBJ|np", "--count", stdin=SHORT)
    assert run.out == "0\n"
    assert "no tree has the label or word NP-SBJ, np" in run.err
    assert "--keep-function-tags" in run.err


PATTERNS = """% Tsurgeon's comment
# Another

subject: NP > S   % the usual case
    $+ VP
S <
  VP
verbs\t/^VB| % #/ # any verb
VP [
  < VBD

  | < VBN ]
long name:
  // between
  NN
\t> NP
delete > VB
"""


def test_a_file_of_patterns(write, cli):
    path = write(PATTERNS, "verbs.tregex")
    run = cli("search", "--pattern-file", path, write(SHORT), "--count")
    assert run.out.splitlines() == [
        *("1\tsubject", "1\tS < VP", "1\tverbs", "1\tVP [ < VBD | < VBN ]"),
        *("1\tlong name", "0\tdelete > VB"),
    ]
    rows = rows_of(cli("search", "--pattern-file", path, "--format", "csv", stdin=SHORT))
    assert [(row["pattern"], row["label"]) for row in rows][::2] == [
        ("subject", "NP"),
        ("verbs", "VBD"),
        ("long name", "NN"),
    ]
    mistaken = cli("search", path, write(SHORT))
    assert mistaken.code == 2 and f"--pattern-file {path}" in mistaken.err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("NP=n < DT\n\ndelete n\n", ":3: this is a Tsurgeon script"),
        ("NP=n < DT\n\ninsert (DT a) >1 n\n", ":3: this is a Tsurgeon script"),
        ("NP=n\nrelabel n /^.*$/X/\n", ":2: this is a Tsurgeon script"),
        ("% a\none: NP\n  < (DT < /(/)\n", ":3:13: bad regex"),
        ("NP\nVP < (NP\n", ":2:9: expected '\\)'"),
        ("a: NP\na: VP\n", ":2: an earlier pattern is also called 'a'"),
        ("% nothing\n", "holds no pattern"),
    ],
)
def test_a_bad_file_of_patterns(text, message, write):
    with pytest.raises(SpanwiseError, match=message):
        read_pattern_file(write(text, "bad.tregex"))


def test_a_match_names_the_file_and_the_row_that_were_parsed(write, cli):
    parse = "parse", "--model", "english-pcfg"
    texts = write("It rained.", "a.txt"), write("We left. Ann's dog barked.", "b.txt")
    for name in ("bracket", "json"):
        trees = cli(*parse, *texts, "--format", name).out
        rows = rows_of(cli("search", "NP > S", "--format", "csv", stdin=trees))
        places = [(row["file"], row["sentence"]) for row in rows]
        assert places == [(str(texts[0]), "1"), (str(texts[1]), "1"), (str(texts[1]), "2")]
    assert [rows[-1][key] for key in ("text", "char_start", "char_end")] == ["Ann's dog", "9", "18"]
    table = write("id,text\n1,\n2,It rained.\n", "table.csv")
    trees = cli(*parse, table, "--input", "csv", "--column", "text", "--format", "json").out
    match = json.loads(cli("search", "VBD", "--format", "json", stdin=trees).out)
    assert (match["row"], match["text"]) == (3, "rained")
    mixed = cli("search", "VBD", write(SHORT), write(trees, "t.jsonl"), "--format", "csv")
    assert mixed.code == 2 and "t.jsonl: needs the column" in mixed.err


@pytest.mark.parametrize(
    "line",
    [
        '{"text": "a"}',
        '{"tree": "(S"}',
        '{"tree": "(S (N a))", "tokens": ["a", "b"]}',
        '{"tree": "(S (N a))", "text": "a", "offsets": [["0", 1]]}',
        "{",
    ],
)
def test_other_json_is_refused(line, cli):
    run = cli("search", "S", stdin=f"\n{line}\n")
    assert run.code == 2 and "<stdin>:2" in run.err


def test_matches_and_phrases_know_their_text_and_stay_tuples(english):
    text = "It rained. The old  dog didn't bark."
    result = english.parse_text(text)[1]
    (match,) = result.search("VP $- NP=subject")
    assert match.text == text[match.char_start : match.char_end] == "didn't bark"
    assert (match.named["subject"].text, match.named["subject"].char_start) == ("The old  dog", 11)
    (plain,) = result.tree.search("VP $- NP")
    assert (plain.text, plain.char_start, len(plain)) == ("did n't bark", None, 4)
    (phrase,) = pickle.loads(pickle.dumps(result.phrases("NP")))
    assert phrase == ("NP", "The old  dog", 0, 3, 11, 23)
    assert (phrase.head, phrase.tree) == ("dog", match.named["subject"].node)
    assert result.phrases("NP", head_rules={"NP": ["left JJ"]})[0].head == "old"
