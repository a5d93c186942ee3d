import itertools
import json
import math
import random
import re
import subprocess
import sys
from functools import cache

import pytest

from helpers import GRAMMARS
from spanwise import Grammar, Sentence, SpanwiseError, Tree
from spanwise.written.algorithms.choosing import ALGORITHMS

COMPLETE = [name for name in ALGORITHMS if "deterministic" not in name]
CHARTS = [name for name in COMPLETE if name not in ("top-down", "shift-reduce")]
OWLS = "owls hunt mice near barns"
LOW = "(S (NP owls) (VP (V hunt) (NP (NP mice) (PP (P near) (NP barns)))))"


@cache
def read(name):
    return Grammar.read(GRAMMARS / name)


@pytest.mark.parametrize("algorithm", COMPLETE)
def test_worked_examples(algorithm):
    counts = [1, 2, 5, 14, 42, 132, 429, 1430, 4862][: 9 if algorithm in CHARTS else 4]
    sentences = ["Kim adores snow" + " in Oslo" * n for n in range(len(counts))]
    assert [f.count for f in read("oslo.cfg").parse_all(sentences, algorithm)] == counts
    racks = ["the kitchen towel rack", "the kitchen gold towel rack"]
    assert [f.count for f in read("compounds.cfg").parse_all(racks, algorithm)] == [2, 5]
    flights = read("flights.pcfg").parse("book the dinner flight", algorithm).k_best(9)
    assert [math.exp(score) for _, score in flights] == pytest.approx([2.16e-6, 3.0375e-7])
    assert read("meal.cfg").parse("the meal of the day", algorithm).count == 1

    owls = read("owls.pcfg").parse(OWLS, algorithm)
    assert [math.exp(s) for _, s in owls.k_best(1000)] == pytest.approx([0.00384, 0.00192])
    assert math.exp(owls.log_probability) == pytest.approx(0.00576)
    assert owls.marginal("NP", 2, 5) == pytest.approx(1 / 3)
    required = read("owls.pcfg").parse(Sentence(OWLS, required=[("NP", 2, 5)]), algorithm)
    assert [str(tree) for tree in required] == [LOW]

    telescope = read("telescope.cfg").parse("John saw Mary with a telescope", algorithm)
    low, high = (tree for tree, _ in telescope.ranked("right-association"))
    assert ("NP", 2, 6) in low.spans() and "@" not in f"{low}{high}"
    steps = ["S", "NP VP", "N VP", "John VP", "John V NP PP"]
    assert [" ".join(form) for form in high.derivation()[:5]] == steps


@pytest.mark.parametrize("algorithm", COMPLETE)
def test_what_breaks_other_parsers(algorithm):
    empty = Grammar("S -> 'go' P\nP -> 'now'\nP ->")
    assert [str(empty.parse(s, algorithm).tree) for s in ("go", "go now")] == [
        "(S go (P))",
        "(S go (P now))",
    ]
    assert Grammar("L -> L 'ho'\nL -> 'hey'").parse("hey ho ho", algorithm).count == 1
    owls = read("owls.pcfg")
    assert [
        f.status for f in owls.parse_all(["owls near", "owls hunt", "", "owls Hunt"], algorithm)
    ] == [
        "no parse: the sentence ends too soon; expected 'barns', 'mice', 'owls'",
        "no parse: the sentence ends too soon; expected 'barns', 'mice', 'owls'",
        "no parse: the sentence ends too soon; expected 'barns', 'mice', 'owls'",
        "unknown word: the grammar lacks word 2, 'Hunt', though it has 'hunt'",
    ]
    stuck = owls.parse("owls hunt mice hunt barns", algorithm)
    assert stuck.status == "no parse: word 4, 'hunt', cannot come there; expected 'near' or the end"
    assert (stuck.count, stuck.tree, stuck.log_probability) == (0, None, -math.inf)
    short, long, _ = owls.parse_all([OWLS, ["owls"] * 5000, OWLS], algorithm)
    assert short and long.status == "too long: 5000 words, limit 1000"

    cycle = Grammar("S -> A [0.5]\nS -> 'x' [0.5]\nA -> S [1]").parse("x", algorithm)
    if algorithm == "top-down":
        assert "cannot end, since S, A can derive itself" in cycle.status
    else:
        assert [math.exp(s) for _, s in cycle.k_best(3)] == pytest.approx([0.5, 0.25, 0.125])
        assert (cycle.count, cycle.log_probability) == (math.inf, pytest.approx(0, abs=1e-6))


@pytest.mark.parametrize("algorithm", COMPLETE)
def test_huge_ambiguity(algorithm):
    sentence = " or ".join("x" * 20)
    forest = Grammar("L -> L 'or' L\nL -> 'x'").parse(sentence, algorithm, max_steps=20_000)
    if algorithm in CHARTS:
        assert forest.tree.leaves() == sentence.split() and forest.count == 1_767_263_190
    else:
        with pytest.raises(SpanwiseError, match="gave up at the limit of 20,000 steps"):
            _ = forest.count


@pytest.mark.parametrize("algorithm", ["earley", "cky", "top-down"])
def test_a_deep_tree_with_a_tiny_probability(algorithm):
    length = 150 if algorithm == "cky" else 900
    forest = Grammar("S -> 'x' S [1e-5] | 'y' [0.99999]").parse("x " * length + "y", algorithm)
    assert forest.log_probability == pytest.approx(length * math.log(1e-5), rel=1e-5)
    assert forest.count == 1 and len(forest.tree.derivation("rightmost")) == length + 2


def random_grammar(rng):
    symbols, rules = ["S", "A", "B"], {}
    for left in symbols:
        sizes = rng.choices([0, 1, 2, 3], [1, 3, 4, 1], k=rng.randint(1, 3))
        rights = {tuple(rng.choices([*symbols, "a", "b"], k=size)) for size in sizes}
        weights = {right: rng.randint(1, 5) for right in sorted({*rights, (rng.choice("ab"),)})}
        rules[left] = {right: w / sum(weights.values()) for right, w in weights.items()}
    return rules


def text_of(rules, weighted):
    return "\n".join(
        f"{left} -> {' '.join(s if s in rules else repr(s) for s in right)}" + f" [{w}]" * weighted
        for left in rules
        for right, w in rules[left].items()
    )


def brute_force(rules, words, most):
    """{tree: probability} for the trees of up to `most` phrases, by trying every rule and split."""

    @cache
    def rows(right, span, size):
        if not right:
            return [((), 1.0)] if not span and not size else []
        first, rest = right[0], right[1:]
        if first not in rules:
            tails = rows(rest, span[1:], size) if span[:1] == (first,) else []
            return [((first, *tail), p) for tail, p in tails]
        return [
            ((Tree(first, children), *tail), weight * p * q)
            for cut in range(len(span) + 1)
            for used in range(1, size + 1)
            for tail, q in rows(rest, span[cut:], size - used)
            for own, weight in rules[first].items()
            for children, p in rows(own, span[:cut], used - 1)
        ]

    return {row[0]: p for size in range(most + 1) for row, p in rows(("S",), words, size)}


def size_of(tree):
    return len(list(tree.subtrees()))


@pytest.mark.parametrize("seed", range(60))
def test_complete_algorithms_equal_brute_force(seed):
    rng, most = random.Random(seed), 7
    rules, weighted = random_grammar(rng), seed % 2 == 0
    grammar = Grammar(text_of(rules, weighted))
    normal = Grammar(str(grammar.cnf()))
    for line in str(normal).splitlines()[1:]:
        left, _, *right = re.sub(r" \[.*", "", line).split()
        assert [s[0] == "'" for s in right] in ([True], [False, False]) or (
            not right and f"%start {left}\n" in str(normal)
        )
    sentences = [words for n in range(4) for words in itertools.product("ab", repeat=n)]
    assert sorted(map(tuple, grammar.generate(3))) == sorted(
        s for s in sentences if grammar.parse(s)
    )
    for words in sentences:
        expected, reference = brute_force(rules, words, most), grammar.parse(words, "earley")
        assert bool(normal.parse(words)) == bool(reference)
        if weighted:
            total = pytest.approx(reference.log_probability, abs=1e-4)
            assert normal.parse(words, "earley").log_probability == total
            if reference.count == len(expected):
                assert math.exp(reference.log_probability) == pytest.approx(sum(expected.values()))
            best = pytest.approx([score for _, score in reference.k_best(5)], abs=1e-5)
        for algorithm in COMPLETE:
            forest = grammar.parse(words, algorithm)
            if "cannot end" in forest.status:
                assert any("cycle" in line for line in grammar.check())
                continue
            by_size = forest.ranked("minimal-attachment")
            small = list(itertools.takewhile(lambda found: size_of(found[0]) <= most, by_size))
            assert len(small) == len(expected) and forest.count == reference.count
            found = {tree: math.exp(score) if weighted else expected[tree] for tree, score in small}
            assert found == pytest.approx(expected)
            if weighted:
                assert forest.log_probability == total
                assert [score for _, score in forest.k_best(5)] == best
        if reference.count < 200:
            trees = list(reference)
            assert len(set(trees)) == reference.count
            for kind, wanted in (("required", True), ("forbidden", False)):
                for span in [("A", 0, 1), ("S", 1, 3)] if len(words) == 3 else ():
                    limited = grammar.parse(Sentence(words, **{kind: [span]}))
                    assert limited.count == sum(has(tree, span) == wanted for tree in trees)


def has(tree, span, start=0):
    if (tree.label, start, start + len(tree.leaves())) == span:
        return True
    for child in tree.children:
        if isinstance(child, Tree) and has(child, span, start):
            return True
        start += len(child.leaves()) if isinstance(child, Tree) else 1
    return False


def test_traces():
    table = read("oslo.cfg").parse("Kim adores snow in Oslo", "cky", trace=True).trace
    cells = set()
    for start, block in enumerate(re.split(r"\n\+[-=+]+", table)[1:-1]):
        for line in block.strip().split("\n"):
            cells |= {(s.strip(), start, end) for end, s in enumerate(line.split("|")[2:], 1)}
    spans = {
        "S": "02 03 05",
        "VP": "12 13 15",
        "NP": "01 23 25 45",
        "PP": "35",
        "V": "12",
        "P": "34",
    }
    entries = [(text.split()[0], start, end) for text, start, end in cells if text[:1].isalpha()]
    assert set(entries) == {
        (label, int(a), int(b)) for label, listed in spans.items() for a, b in listed.split()
    }
    for algorithm in ("shift-reduce", "shift-reduce-deterministic"):
        steps = read("waiter.cfg").parse("the waiter brought the meal", algorithm, trace=True).trace
        assert (steps.count(" shift "), steps.count(" reduce ")) == (5, 9)
        assert re.search(r"\n14 +reduce s -> np vp +s(\n|$)", steps)
    items = read("meal.cfg").parse("the meal of the day", "earley", trace=True).trace
    for item in ("s -> np . 0-2", "s -> np . 0-5", "np -> np . pp 0-2", "pp -> prep np . 2-5"):
        assert f"{item} completer" in " ".join(items.split())
    assert "predictor" in items and "scanner" in items


def test_the_deterministic_parser_can_miss_a_parse():
    forest = read("owls.pcfg").parse(OWLS, "shift-reduce-deterministic")
    assert forest.count == 0 and "dead end" in forest.status


def test_best_first_stops_at_its_first_parse():
    grammar, sentence = Grammar("S -> 'y' [.9] | X [.1]\nX -> R [1]\nR -> 'y' [.1] | 'z' [.9]"), "y"
    early, whole = (
        grammar.parse(sentence, a, trace=True) for a in ("best-first", "chart-bottom-up")
    )
    assert "X -> R ." in whole.trace and "X -> R ." not in early.trace
    assert [str(tree) for tree in early] == ["(S y)", "(S (X (R y)))"]


def test_rankings(write):
    forest = read("telescope.cfg").parse("John saw Mary with a telescope")

    def is_low(*ranking):
        return ("NP", 2, 6) in next(forest.ranked(*ranking)).tree.spans()

    assert is_low("lexical-preference", GRAMMARS / "frames.txt")
    assert not is_low("lexical-preference", write("Saw NP 1\nsaw np pp 3", "frames.txt"))
    assert not is_low("lexical-preference", {"saw": "NP PP"})
    high = "(S (VP (VBD saw) (NP (N it)) (, ,) (PP-LOC (P in) (N it))))"
    low = "(S (VP (VBD saw) (NP (N it))))"
    assert not is_low("lexical-preference", write(high * 2 + low))
    assert is_low("lexical-preference", write(high + low * 2))
    with pytest.raises(SpanwiseError, match=r"frames\.txt:2: expected a verb"):
        forest.ranked("lexical-preference", write("saw NP\nsaw NP 0.5", "frames.txt"))
    flat = Grammar("S -> V NP | V NP PP\nNP -> 'n' | NP PP\nV -> 'v'\nPP -> 'p'").parse("v n p")
    assert str(next(flat.ranked("minimal-attachment")).tree) == "(S (V v) (NP n) (PP p))"
    assert str(next(flat.ranked("right-association")).tree) == "(S (V v) (NP (NP n) (PP p)))"
    racks = read("compounds.cfg").parse("the gold towel rack").ranked("right-association")
    assert ("N", 2, 4) in next(racks).tree.spans()
    forms = [" ".join(form) for form in flat.tree.derivation("rightmost")]
    assert forms == ["S", "V NP PP", "V NP p", "V n p", "v n p"]


def test_the_engine_serves_every_device(device):
    (forest,) = read("owls.pcfg").parse_all([OWLS], device=device)
    assert math.exp(forest.log_probability) == pytest.approx(0.00576)


def test_the_commands(cli, write):
    owls, lines = GRAMMARS / "owls.pcfg", f"{OWLS}\n\nowls hunt voles\n"
    counted = cli("grammar", "count", owls, stdin=lines)
    assert (counted.code, counted.out) == (0, "2\n0\n0\n")
    assert "<stdin>:3: unknown word: the grammar lacks word 3, 'voles'" in counted.err
    parsed = cli("grammar", "parse", owls, "--probabilities", stdin=lines)
    assert parsed.out.split("\n")[1:] == [f"{LOW}\t0.00192", "", "", "", ""]
    record = json.loads(cli("grammar", "parse", owls, "--format", "json", stdin=OWLS).out)
    assert record["status"] == "ok" and record["trees"][1]["tree"] == LOW
    assert cli("grammar", "count", write("S -> S | 'x'", "g.cfg"), stdin="x").out == "inf\n"
    limited = cli("grammar", "count", owls, "--algorithm", "top-down", "--max-steps", 9, stdin=OWLS)
    assert limited.code == 2 and "<stdin>:1: gave up at the limit of 9 steps" in limited.err
    assert cli("grammar", "check", owls).code == 0
    checked = cli("grammar", "check", write("C -> 'a' [3]\nD -> 'b' [1]", "g.cfg"))
    assert checked.code == 1 and "g.cfg:2:1: fault: D is unreachable" in checked.out
    assert Grammar(cli("grammar", "cnf", owls).out).parse(OWLS).count == 2
    assert len(cli("grammar", "generate", owls, "--sample", "--limit", 7).out.splitlines()) == 7
    assert cli("grammar", "generate", owls).out.startswith("owls hunt owls\n")
    assert cli("grammar", "parse", owls, "--algorithm", "lr").code == 2


def test_no_torch_is_imported():
    code = "import sys, spanwise; assert spanwise.Grammar.read(sys.argv[1]).parse(sys.argv[2])"
    command = [sys.executable, "-c", code + "; sys.exit('torch' in sys.modules)"]
    assert subprocess.run([*command, GRAMMARS / "owls.pcfg", OWLS], check=False).returncode == 0


@pytest.mark.parametrize("algorithm", ["earley", "cky"])
def test_commandtalk(shared, algorithm):
    lines = (shared / "grammars/commandtalk_sentences.txt").read_text("latin-1").splitlines()
    cases = [line.split(" : ") for line in lines if line[:1].isdigit()]
    grammar = Grammar.read(shared / "grammars/commandtalk.cfg")
    forests = grammar.parse_all([sentence for _, sentence in cases], algorithm)
    assert [forest.count for forest in forests] == [int(count) for count, _ in cases]
    assert len(cases) == 162
