import csv
import io
import random
import re
from collections import Counter

import pytest

import spanwise
from helpers import REPO, SAMPLE
from spanwise import SpanwiseError, Tree
from spanwise.kinds.lexicalized.model import PCFG_TREE
from spanwise.measures.units import units_in
from spanwise.treebanks.clean import Cleaning, clean

KNOWS = (
    "(TOP (S (NP (PRP I)) (VP (VBP know) (SBAR (IN that) (S (NP (NP (NNS cats)) (CC and) "
    "(NP (JJ old) (NNS dogs))) (VP (VBP sleep))))) (. .)))"
)
MODEL = "--model", "english-pcfg"
UNITS = ("W", "S", "VP", "C", "T", "DC", "CT", "CP", "CN")


def rows_of(run):
    assert run.code == 0, run.err
    return list(csv.DictReader(io.StringIO(run.out)))


def row_of(*trees):
    (row,) = spanwise.measure([map(Tree.fromstring, trees)])
    return row


def test_a_worked_example():
    row = row_of(KNOWS, "(FRAG (NP (NN Rain)) (. !))")
    assert [row[unit] for unit in UNITS] == [9, 2, 2, 3, 2, 1, 1, 1, 2]
    assert (row["MLS"], row["MLT"], row["MLC"], row["DC/C"], row["CN/T"]) == (4.5, 4.5, 3, 1 / 3, 1)
    assert row["height"] == (Tree.fromstring(KNOWS).height() + 5) / 2
    assert row_of("(S (NP (DT The) (NN dog)) (VP (VBD barked)))")["yngve"] == 1
    assert row_of("(NP (NN Rain))")["MLT"] is None


def documented_patterns():
    page = (REPO / "docs/measures.md").read_text("utf-8")
    block = re.search(r"```text\n(% VP.*?)```", page, re.DOTALL)[1]
    entries = re.findall(r"^(\w+)-\d: (.*(?:\n .*)*)", block, re.MULTILINE)
    assert len(entries) == 12
    return block, entries


def assert_as_the_patterns_say(trees):
    _, patterns = documented_patterns()
    seen = Counter()
    for tree in trees:
        found = [(unit, id(match.node)) for unit, text in patterns for match in tree.search(text)]
        assert Counter((unit, id(node)) for unit, node in units_in(tree)) == Counter(found), tree
        seen.update(unit for unit, _ in found)
    assert len(seen) == 7


@pytest.mark.slow
def test_the_units_are_those_of_the_manuals_patterns():
    rng = random.Random(0)
    phrases = [
        "S",
        "S",
        "S",
        "VP",
        "VP",
        "VP",
        "NP",
        "NP",
        "SBAR",
        "SBAR",
        "SQ",
        "SINV",
        "SBARQ",
        "FRAG",
        "PP",
        "ADJP",
        "WHNP",
    ]
    tags = ["VB", "VBD", "MD", "VBG", "TO", "CC", "CC", "IN", "IN", "JJ", "NN", "POS", ","]

    def grow(depth):
        if depth == 0 or (depth < 4 and rng.random() < 0.35):
            return Tree(rng.choice(tags), [rng.choice(["that", "For", "if"])])
        return Tree(rng.choice(phrases), [grow(depth - 1) for _ in range(rng.randint(1, 3))])

    assert_as_the_patterns_say(Tree("TOP", [grow(4)]) for _ in range(1500))


def test_the_counts_are_those_of_tregex(shared):
    folder = shared / "treebanks/masc-full/dev"
    with (shared / "scoring/complexity-counts.tsv").open() as file:
        expected = list(csv.DictReader(file, delimiter="\t"))
    differences = []
    for row, wanted in zip(spanwise.measure(folder), expected, strict=True):
        counts = {unit: int(wanted[unit]) for unit in UNITS[1:]}
        differences += [(unit, row[unit] - n) for unit, n in counts.items() if row[unit] != n]
        # Tregex's trees had their EDITED nodes unwrapped.
        trees = spanwise.read_trees(folder / wanted["file"])
        (unwrapped,) = spanwise.measure([[clean(t, Cleaning(unwrap=["EDITED"])) for t in trees]])
        assert {unit: unwrapped[unit] for unit in counts} == counts
    assert differences == [("VP", -1)]
    assert_as_the_patterns_say(spanwise.read_trees(folder))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("A well-known, up-to-date e-mail.", 4),
        ("It rained - we left (early).", 5),
        ("Ann's dog didn't bark!", 6),
        ("A well-\nknown dog.", 3),
    ],
)
def test_words(text, words, english):
    assert spanwise.measure(english.parse_documents([text]))[0]["W"] == words


def test_a_trees_hyphen_is_known_by_its_tag():
    assert row_of("(S (RB well) (HYPH -) (VBN known) (: -) (NN %) (SYM *))")["W"] == 2


def test_each_file_has_a_row_whatever_its_kind(write, cli, english):
    text = "I know that he left. We stayed."
    trees = "\n".join(str(result.tree) for result in english.parse_text(text))
    files = {
        "=a.txt": "",
        "b.txt": text,
        "c.html": f"<p>{text}<script>x()</script>",
        "d.txt": trees,
        "e.mrg": "",
        "f.md": f"*{text}*",
        "g.jsonl": cli("parse", *MODEL, "--format", "json", stdin=text).out,
        "h.txt": "\n",
        "i.txt": "(A) (B) is no tree.",
    }
    paths = [write(content, f"essays/{name}") for name, content in files.items()]
    rows = rows_of(cli("measure", paths[0].parent, *MODEL))
    assert [row.pop("file") for row in rows] == list(map(str, paths))
    assert rows[1] == rows[2] == rows[3] == rows[5] == rows[6] != rows[0] == rows[4] == rows[7]
    assert (rows[0]["W"], rows[0]["MLS"], rows[1]["DC/C"], rows[8]["W"]) == ("0", "", "0.3333", "5")
    in_python = spanwise.measure(paths[0].parent, parser=english)
    assert [str(row["C"]) for row in in_python] == [row["C"] for row in rows]
    piped = rows_of(cli("measure", stdin=cli("parse", *MODEL, *paths[1:3]).out))
    assert [row.pop("file") for row in piped] == list(map(str, paths[1:3])) and piped == rows[1:3]


def test_each_row_of_a_table_has_a_row_and_flat_trees_are_counted(
    write, cli, tmp_path, monkeypatch
):
    write("id,text\n1,We left. It rained on us all day.\n2,\n3,Go.\n", "=a.csv")
    monkeypatch.chdir(tmp_path)
    table = "=a.csv", "--input", "csv", "--column", "text", "--max-length", "4", *MODEL
    rows = rows_of(run := cli("measure", *table))
    assert [(row["file"], row["row"], row["S"], row["flat"]) for row in rows] == [
        ("'=a.csv", "2", "2", "1"),
        ("'=a.csv", "3", "0", "0"),
        ("'=a.csv", "4", "1", "0"),
    ]
    parsed = rows_of(cli("measure", stdin=cli("parse", *table, "--format", "json").out))
    assert [row | {"file": "'=a.csv"} for row in parsed] == rows
    assert cli("measure", *table, "--out", "b.csv").out == ""
    assert (tmp_path / "b.csv").read_text("utf-8") == run.out
    assert cli("measure", *table, "--out", "=a.csv").code == 2


def test_the_matches_are_what_each_column_counts(write, cli):
    block, _ = documented_patterns()
    arguments = SAMPLE / "train.mrg", write(KNOWS), "--pattern-file", write(block, "a.tregex")
    rows = rows_of(cli("measure", *arguments))
    assert rows[1]["CN"] == str(sum(int(rows[1][f"CN-{case}"]) for case in "123")) == "2"
    for column in (*UNITS, "flat", "CN-1"):
        matches = Counter(
            row["file"] for row in rows_of(cli("measure", *arguments, "--matches", column))
        )
        assert [str(matches[row["file"]]) for row in rows] == [row[column] for row in rows]
    (match,) = rows_of(cli("measure", *MODEL, "--matches", "DC", stdin="I know that he didn't go."))
    assert (match["text"], match["char_start"]) == ("that he didn't go", "7")
    assert "is no count" in cli("measure", *arguments, "--matches", "MLS").err
    assert "rename it" in cli("measure", write(KNOWS), "--pattern-file", write("C: S", "b")).err


def test_a_pattern_may_ask_for_roles(write, cli):
    arguments = (
        write(KNOWS.replace("(NP (PRP", "(NP-SBJ (PRP")),
        "--pattern-file",
        write("NP-SBJ", "a"),
    )
    without, with_tags = cli("measure", *arguments), cli("measure", *arguments, "--function-tags")
    assert "--function-tags" in without.err
    assert rows_of(with_tags) == [rows_of(without)[0] | {"NP-SBJ": "1"}]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["We left early."], "parse_documents"),
        ([["We left."]], "should be a Result or a Tree, not str"),
        ([Tree("S")], "put its list in another list"),
    ],
)
def test_a_wrong_call_is_explained(given, message):
    with pytest.raises(SpanwiseError, match=message):
        spanwise.measure(given)


def test_a_fallback_that_has_phrases_is_not_counted_as_flat():
    """A lexicalized model may fall back on its PCFG's tree."""
    tree = spanwise.Tree.fromstring("(TOP (S (NP (PRP We)) (VP (VBD left))))")
    (row,) = spanwise.measure([[spanwise.Result(tree.leaves(), tree, -1.0, PCFG_TREE)]])
    assert (row["C"], row["flat"]) == (1, 0)
