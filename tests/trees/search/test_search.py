import csv
import io
import json
import random

import pytest

import spanwise
from helpers import SAMPLE
from spanwise import SpanwiseError, Tree
from spanwise.languages.defaults import DEFAULT_HEADS
from spanwise.trees.search.relations import CHAIN_SIGNS, RELATIONS

TREE = Tree.fromstring(
    "(TOP (S (NP-SBJ-1 (DT The) (JJ old) (NN dog)) (VP (VBD was) (VP (VBN fed) "
    "(NP (-NONE- *-1)) (PP (IN by) (NP (PRP$ its) (NN owner))))) (. .)))"
)


def found(pattern, tree=TREE):
    return [f"{match.label}:{match.start}" for match in tree.search(pattern)]


def test_the_counts_are_those_of_tregex(shared):
    trees = list(spanwise.read_trees(shared / "treebanks/masc-full/dev"))
    rows = (shared / "scoring/tregex-counts.tsv").read_text("utf-8").splitlines()
    expected = {pattern: int(count) for count, pattern in (row.split("\t") for row in rows)}
    assert len(expected) == 48
    assert {own: sum(len(tree.search(own)) for tree in trees) for own in expected} == expected


class Plain:
    """Each relation by its definition, on nodes that are paths from the root."""

    def __init__(self, tree):
        self.items = {}
        pending = [((), tree)]
        while pending:
            path, item = pending.pop()
            self.items[path] = item
            pending += [((*path, n), own) for n, own in enumerate(getattr(item, "children", ()))]
        self.paths = sorted(self.items)
        self.words = [path for path in self.paths if isinstance(self.items[path], str)]

    def label(self, path):
        return getattr(self.items[path], "label", self.items[path])

    def span(self, path):
        return [n for n, word in enumerate(self.words) if word[: len(path)] == path]

    def is_kind_of_child(self, path, kind):
        sisters = [getattr(own, "label", own) for own in self.items[path[:-1]].children]
        head = DEFAULT_HEADS.find(self.label(path[:-1]), sisters)
        last = len(sisters) - 1
        wanted = {",": 0, "-": last, "`": last, "#": head, "2": 1, "-2": last - 1}
        return last == 0 if kind == ":" else not kind or path[-1] == wanted[kind]

    def holds(self, a, sign, b):
        for backward, forward in ((">", "<"), ("$-", "$+"), ("$,", "$."), (",", ".")):
            if sign.startswith(backward):
                return self.holds(b, sign.replace(backward[-1], forward[-1]), a)
        between = [b[:depth] for depth in range(len(a) + 1, len(b) + 1)] if b[: len(a)] == a else []
        are_sisters = bool(a and b) and a != b and a[:-1] == b[:-1]
        gap = self.span(b)[0] - self.span(a)[-1] - 1
        simple = {
            "$": are_sisters, "$+": are_sisters and gap == 0, "$++": are_sisters and gap >= 0,
            ".": gap == 0, "..": gap >= 0, "==": a == b, ":": True,
            "<=": a == b or len(between) == 1,
            "<+(NP)": bool(between) and all(self.label(own) == "NP" for own in between[:-1]),
        }  # fmt: skip
        sign = sign.replace(".", "+") if sign.startswith("$") else sign
        if sign in simple:
            return simple[sign]
        if sign == ".+(NP)":
            steps = (
                own for own in self.paths if self.label(own) == "NP" and self.holds(a, ".", own)
            )
            return gap == 0 or any(self.holds(own, sign, b) for own in steps)
        if sign.startswith("<<<"):
            words = [self.words[n] for n in self.span(a)] if between else []
            return b in {"": words, "2": words[1:2], "-2": words[-2:-1]}[sign[3:]]
        is_near = len(between) == 1 or (between and sign.startswith("<<"))
        return bool(is_near) and all(
            self.is_kind_of_child(own, sign.lstrip("<")) for own in between
        )


def random_tree(rng, depth=4):
    if depth == 0 or rng.random() < 0.2:
        return Tree(rng.choice(["NN", "VB"]), [rng.choice("xy")])
    children = [random_tree(rng, depth - 1) for _ in range(rng.choice([1, 1, 2, 2, 3]))]
    return Tree(rng.choice(["NP", "VP"]), children)


SIGNS = [sign + "(NP)" * (sign in CHAIN_SIGNS) for sign in RELATIONS]


@pytest.mark.parametrize("sign", [*SIGNS, "<2", "<-2", ">2", ">-2", "<<<2", "<<<-2"])
def test_each_relation_keeps_to_its_definition(sign):
    rng = random.Random(1)
    related_pairs = 0
    for tree in (random_tree(rng, 3) for _ in range(8)):
        plain = Plain(tree)
        pairs = [(a, b) for a in plain.paths for b in plain.paths if plain.holds(a, sign, b)]
        related_pairs += len(pairs)

        def listed(paths, plain=plain):
            return [f"{plain.label(path)}:{plain.span(path)[0]}" for path in sorted(set(paths))]

        for label in ("NP", "VP", "NN", "x"):
            sources = {a for a, b in pairs if plain.label(b) == label}
            # A name makes the search go forwards too, and not only backwards.
            for name in ("", "=b"):
                assert found(f"__ {sign} {label}{name}", tree) == listed(sources)
                assert found(f"__ !{sign} {label}{name}", tree) == listed(
                    set(plain.paths) - sources
                )
        alike = {a for a, b in pairs if plain.label(a) == plain.label(b)}
        assert found(f"__=a {sign} ~a", tree) == listed(alike)
        assert found(f"__=a !{sign} ~a", tree) == listed(set(plain.paths) - alike)
    assert related_pairs


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("NP", "NP:5 NP:7"),
        ("@NP < NN", "NP-SBJ-1:0 NP:7"),
        ("!@NP|VP < /^[A-Z]+$/", "TOP:0 S:0 PP:6"),
        ("@/^NP$/ > S", "NP-SBJ-1:0"),
        ("-NONE-", "-NONE-:5"),
        (r"/^PRP\$$/", "PRP$:7"),
        (r"/^\p{Lu}\p{Ll}/", "The:0"),
        ("/^(?i)THE$/", "The:0"),
        (r"/^\p{Punct}$/ > S", ".:9"),
        ("_ROOT_", "TOP:0"),
        ("JJ | IN < by", "JJ:1 IN:6"),
        ("VP < VBD | < VBN < PP", "VP:3 VP:4"),
        ("VP [< VBD | < VBN] < PP", "VP:4"),
        ("VP (< VBD | < VBN) & !> S", "VP:4"),
        ("(VP < VBN) > VP", "VP:4"),
        ("VP<VP<VBN", ""),
        ("VP<(VP<VBN)", "VP:3"),
        ("@NP <... {DT;JJ;NN < dog}", "NP-SBJ-1:0"),
        ("@NP <... { DT ; JJ }", ""),
        ("@NP !<... { DT ; JJ ; NN }", "NP:5 NP:7"),
        ("S <<# was", "S:0"),
        ("NN=a !: (NN !== =a , JJ)", "NN:2"),
        ("@NP=a $ (VP << @~a)", "NP-SBJ-1:0"),
        (r"/^NP.*-(\d)$/#1%i $ (VP << /^\*-(\d)$/#1%i)", "NP-SBJ-1:0"),
        (r"/^(N)P-/#1%i $ /^(V)P/#1%i", ""),
    ],
)
def test_patterns(pattern, expected):
    assert found(pattern) == expected.split()


def test_named_nodes_and_other_head_rules():
    with_adjective, without = TREE.search("@NP ?< JJ=adjective [< DT=first | <, /PRP/=first]")
    assert {name: own.words for name, own in with_adjective.named.items()} == {
        "adjective": ["old"],
        "first": ["The"],
    }
    assert list(without.named) == ["first"] and (without.start, without.end) == (7, 9)
    assert len(TREE.search("@NP <# DT", {"NP": ["left"]})) == 1 and not TREE.search("@NP <# DT")
    assert str(Tree("-LRB-", ["("]).search("-LRB- > __")[0]) == "-LRB-"


@pytest.mark.parametrize(
    ("pattern", "column", "cause"),
    [
        ("", 1, "expected a label"),
        ("NP <", 5, "the pattern ends"),
        ("NP VP", 4, "found 'VP'"),
        ("NP < (PP < IN", 14, r"expected '\)'"),
        ("NP < PRP$", 10, "as a regex"),
        ("NP < /(a/", 9, "bad regex"),
        ("NP < /a", 6, "no closing /"),
        ("NP <0 DT", 5, "count from 1"),
        ("NP <' DT", 4, "relation <' is not supported"),
        ("NP >>> DT", 4, "relation >>> is not supported"),
        ("NP < *", 6, "any node is __"),
        ('NP < "the"', 6, "quotes"),
        ("NP < =a", 7, "no earlier node"),
        ("NP !< DT=a < =a", 15, "no earlier node"),
        ("NP=a < DT=a", 11, "already named"),
        ("NP#1%x", 3, "no regex group"),
        ("NP <+ VP", 7, r"expected '\('"),
        ("(" * 500, 102, "nested"),
    ],
)
def test_a_bad_pattern_is_refused_at_its_column(pattern, column, cause):
    with pytest.raises(SpanwiseError, match=f"column {column}: .*{cause}") as error:
        TREE.search(pattern)
    assert str(error.value).endswith("\n  " + " " * (column - 1) + "^")


def test_a_deep_tree():
    depth = 20_000
    tree = Tree.fromstring("(VP (VB go) " * depth + "(NN home)" + ")" * depth)
    for pattern in ("VP << home", "VP <+(VP) NN", "VB .. NN", "VP <<- home"):
        assert len(tree.search(pattern)) == depth


def test_the_command(cli, write):
    path = write("(S (NP (NNS Dogs)) (VP (VBP bark)))\n\n(S (NP (SYM =1+1)) (VP (VBZ is)))\n")
    assert cli("search", "NP", path).out == "(NP (NNS Dogs))\n(NP (SYM =1+1))\n"
    assert cli("search", "VP", "-", "--format", "words", stdin=path.read_text()).out == "bark\nis\n"
    assert cli("search", "NP|VP", path, path, "--count").out == "8\n"
    lines = cli("search", "VP $- NP=who", path, "--format", "json").out.splitlines()
    record = json.loads(lines[1])
    assert [record[key] for key in ("file", "sentence", "line", "start")] == [str(path), 2, 3, 1]
    assert record["named"]["who"]["words"] == "=1+1"
    table = cli("search", "VP $- NP=who", path, "--format", "csv").out
    assert [row["who.words"] for row in csv.DictReader(io.StringIO(table))] == ["Dogs", "'=1+1"]


def test_the_command_cleans_as_convert_does(cli):
    for flags, count in (((), "0\n"), (("--keep-traces",), "1\n")):
        assert cli("search", "-NONE-", "--count", *flags, stdin=str(TREE)).out == count
    assert cli("search", "NP-SBJ", "--count", "--keep-function-tags", stdin=str(TREE)).out == "1\n"
    assert cli("search", "--cuont", "NP", SAMPLE).code == 2
