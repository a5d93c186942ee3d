"""Surprisal and inside-outside, held to closed forms and to the forests of Earley's algorithm."""

import csv
import io
import json
import math
from collections import Counter
from itertools import islice, pairwise, product

import pytest

import spanwise
from helpers import FIXTURES, GRAMMARS, sample_sentences
from spanwise import Grammar, Sentence, SpanwiseError
from spanwise.written.grammar import wrap_cfg
from spanwise.written.weights import expected_counts, training

# This has left recursion that is hidden behind an empty symbol, a unary cycle, nested empty trees,
# a long rule with words inside, a repeated rule and a pattern.
AWKWARD = """
S -> A S 'b' [0.2] | B [0.3] | 'a' A 'b' A [0.2] | 'c'+ [0.2] | [0.1]
A -> [0.5] | A A [0.1] | 'a' [0.3] | B [0.1]
B -> S [0.3] | 'b' [0.5] | B 'c' [0.1] | 'b' [0.1]
"""
FLIGHTS = GRAMMARS / "flights.pcfg"


def log_probability(grammar, sentence):
    return grammar.parse(sentence, "earley").log_probability


def test_the_prefixes_of_a_closed_form(caplog):
    bits = Grammar("S -> S S [0.4] | 'a' [0.6]").surprisal("a a a")
    prefixes = [2 ** -sum(bits[:words]) for words in (1, 2, 3, 4)]
    assert prefixes == pytest.approx([1, 0.4, 0.256, 2 * 0.4**2 * 0.6**3], rel=1e-12)
    assert Grammar("S -> S S [0.5] | 'a' [0.5]").surprisal("a") == pytest.approx([0, 1], abs=1e-6)
    assert not caplog.text


def test_a_leak_gets_a_warning_and_falls_on_the_first_word(caplog):
    bits = Grammar("S -> S S [0.6] | 'a' [0.4]").surprisal("a")
    assert [2**-value for value in bits] == pytest.approx([2 / 3, 0.6])
    assert "total probability of 0.666667" in caplog.text and "infinite trees" in caplog.text


def test_what_may_come_next_sums_to_one_and_a_sentence_to_its_probability():
    grammar = Grammar(AWKWARD)
    for prefix in (list(words) for size in range(4) for words in product("abc", repeat=size)):
        bits = grammar.surprisal(prefix)
        if math.inf in bits[:-1]:
            assert log_probability(grammar, prefix) == -math.inf
            continue
        following = [bits[-1], *(grammar.surprisal([*prefix, word])[-2] for word in "abc")]
        assert sum(2**-value for value in following) == pytest.approx(1, abs=1e-10)
        assert -sum(bits) * math.log(2) == pytest.approx(log_probability(grammar, prefix))


def test_a_word_that_cannot_come_next():
    grammar = Grammar.read(FLIGHTS)
    good = grammar.surprisal("book the flight")
    for word in ("the", "zebra"):
        assert grammar.surprisal(f"book the {word} flight") == [*good[:2], *[math.inf] * 3]
    assert grammar.surprisal("book the") == [*good[:2], math.inf]
    assert grammar.surprisal("") == [math.inf]


@pytest.mark.parametrize(
    ("rules", "sentence"),
    [("S -> 'a'", "a"), ("S -> ", ""), ("S -> A\nA -> 'a' E\nE -> ", "a"), ("S -> 'a' 'a'", "a a")],
)
def test_a_grammar_of_one_sentence(rules, sentence):
    grammar = Grammar(rules).train([sentence, "a a a"])
    assert grammar.surprisal(sentence) == [0] * (len(sentence.split()) + 1)
    assert grammar.surprisal("a a a")[-2:] == [math.inf] * 2


@pytest.mark.slow
def test_a_long_sentence_does_not_underflow():
    grammar = Grammar("S -> 'a' S [0.0009765625] | 'b' [0.9990234375]")
    assert grammar.surprisal("a " * 110 + "b")[:110] == pytest.approx([10] * 110)


@pytest.mark.slow
def test_a_trained_pcfg_agrees_with_its_own_probabilities(hardware):
    parser = spanwise.load(FIXTURES / "pcfg.model", **hardware)
    sentences = [*sample_sentences(), ["The", "zorb", "slept", "."]]
    for result in parser.parse(sentences, surprisal=True, probabilities=True):
        assert len(result.surprisal) == len(result.tokens) + 1
        assert -sum(result.surprisal) * math.log(2) == pytest.approx(
            result.log_probability, abs=1e-3
        )
        (alone,) = parser.parse([result.tokens[:2]], surprisal=True)
        assert alone.surprisal[:2] == pytest.approx(result.surprisal[:2], abs=1e-3)


def test_a_trained_pcfg_shares_out_each_next_word(train_on):
    trees = "(S (NP (NP (N a)) (N b)) (V c))\n(S (NP (N a)) (V c) (S (V b)))\n(S (NP (N b)))"
    parser = train_on(trees, {"lexicon.tag_cutoff": 0.0})
    for prefix in (["a"], ["a", "b"], ["a", "c", "b"]):
        longer = parser.parse([[*prefix, word] for word in "abc"], surprisal=True)
        (whole,) = parser.parse([prefix], surprisal=True)
        following = [whole.surprisal[-1], *(result.surprisal[-2] for result in longer)]
        assert sum(2**-bits for bits in following) == pytest.approx(1, abs=1e-4)


def test_sentences_without_a_tree_and_kinds_without_surprisal(train_on):
    parser = train_on("(S (N a) (V b))")
    empty, failed, too_long = parser.parse([[], list("abab"), ["a"] * 500], surprisal=True)
    assert empty.surprisal == [math.inf] and all(map(math.isnan, too_long.surprisal))
    assert (
        failed.status == "no parse" and failed.surprisal[1] < 1 and failed.surprisal[2] == math.inf
    )
    assert json.loads(json.dumps(failed.to_dict(), allow_nan=False))["surprisal"][2] is None
    with pytest.raises(SpanwiseError, match="constraints"):
        parser.parse([Sentence("a b", required=[(0, 2)])], surprisal=True)
    with pytest.raises(SpanwiseError, match="no option 'surprisal'"):
        spanwise.load(FIXTURES / "span.model").parse(["a"], surprisal=True)


def test_both_commands_print_a_row_for_each_word(cli):
    for command, text in (
        (("grammar", "parse", FLIGHTS), "book the flight"),
        (("parse", "--model", FIXTURES / "pcfg.model", "--input", "tokens"), "She left ."),
    ):
        stdin = f"\n{text}\n"
        rows = list(csv.DictReader(io.StringIO(cli(*command, "--surprisal", stdin=stdin).out)))
        assert [(row["sentence"], row["word"]) for row in rows] == [
            ("2", word) for word in [*text.split(), "</s>"]
        ]
        record = json.loads(cli(*command, "--surprisal", "--format", "json", stdin=text).out)
        assert [float(row["surprisal"]) for row in rows] == pytest.approx(
            record["surprisal"], abs=1e-5
        )
        assert "add --surprisal" in cli(*command, "--format", "csv").err
        assert "csv or json" in cli(*command, "--surprisal", "--format", "pretty").err
    unweighted = cli("grammar", "parse", GRAMMARS / "meal.cfg", "--surprisal")
    assert (unweighted.code, unweighted.out) == (2, "") and "needs weights" in unweighted.err


@pytest.mark.parametrize("batch_floats", [1, 1 << 25])
def test_one_pass_gives_the_slopes_of_the_likelihood(batch_floats, monkeypatch):
    """A rule's expected count is the slope of the log-likelihood for its log weight."""
    monkeypatch.setattr(expected_counts, "_BATCH_FLOATS", batch_floats)
    monkeypatch.setattr(training, "_WINDOW_WORDS", 4)
    grammar, sentences = Grammar(AWKWARD), ["", "b", "a b", "c c b", "b", "a a b c"]
    cfg, step = grammar._cfg, 1e-5

    def likelihood(number, change):
        rules = [
            r._replace(weight=r.weight * math.exp(change * (n == number)))
            for n, r in enumerate(cfg.rules)
        ]
        return sum(log_probability(wrap_cfg(Grammar, cfg.with_rules(rules)), s) for s in sentences)

    counts = [
        (likelihood(n, step) - likelihood(n, -step)) / (2 * step) for n in range(len(cfg.rules))
    ]
    totals = Counter()
    for rule, count in zip(cfg.rules, counts, strict=True):
        totals[rule.left] += count
    reported = []
    learned = grammar.train(iter(sentences), 1, on_pass=reported.append)._cfg.rules
    assert reported == pytest.approx([likelihood(0, 0)])
    assert [rule[:2] for rule in learned] == [rule[:2] for rule in cfg.rules]
    expected = [count / totals[rule.left] for rule, count in zip(cfg.rules, counts, strict=True)]
    assert [rule.weight for rule in learned] == pytest.approx(expected, abs=1e-6)


def full_grammar(symbols):
    names = [f"X{number}" for number in range(symbols)]
    sides = [*(f"{left} {right}" for left in names for right in names), "'a'", "'b'"]
    return Grammar("\n".join(f"{name} -> {' | '.join(sides)}" for name in names))


@pytest.mark.parametrize("grammar", [Grammar(AWKWARD), full_grammar(6)], ids=["awkward", "dense"])
@pytest.mark.slow
def test_the_likelihood_never_falls(grammar, device):
    sentences, history = ["a b", "a a b b", "b", "a b b"], []
    learned = grammar.train(sentences, 25, device=device, on_pass=history.append)
    assert all(later >= earlier - 1e-9 for earlier, later in pairwise(history))
    again = Grammar(str(learned))
    assert sum(log_probability(again, s) for s in sentences) >= history[-1] - 1e-8 > history[0] + 1


def test_a_seed_chooses_the_first_weights():
    first, same, other = (str(full_grammar(2).train(["a b"], 1, seed=seed)) for seed in (1, 1, 2))
    assert first == same != other


@pytest.mark.slow
def test_training_reaches_the_likelihood_of_the_true_weights():
    true = Grammar.read(FLIGHTS)
    sentences = list(islice(true.sample(seed=0), 5000))
    rules = "\n".join(line.partition("[")[0] for line in str(true).splitlines())
    history = []
    Grammar(rules).train(sentences, on_pass=history.append)
    assert len(history) < 100 and history == sorted(history)
    assert history[-1] >= sum(forest.log_probability for forest in true.parse_all(sentences))


def test_the_command_trains_and_names_the_first_sentence_with_no_parse(write, cli, tmp_path):
    grammar = write("S -> 'a' S | 'a' | 'b' | U\nU -> 'c' | 'd'", "a.cfg")
    text = write("a\n\na a\nb a\nzebra\nb a\nb\n", "a.txt")
    run = cli("grammar", "train", grammar, text, "--out", tmp_path / "b.pcfg")
    assert f"3 of 6 sentences have no parse; the first is {text}:4" in run.err
    assert "pass 2: log-likelihood -4.1589" in run.err and "pass 5" not in run.err
    learned = Grammar.read(tmp_path / "b.pcfg")._cfg.rules
    assert [rule.weight for rule in learned[:4]] == [0.25, 0.5, 0.25, 0]
    assert sum(rule.weight for rule in learned[4:]) == pytest.approx(1)
    assert cli("grammar", "train", grammar, text, "--out", text).code == 2
    for stdin, message in {"": "no sentence to learn", "zebra": "1 of 1 sentences"}.items():
        refused = cli("grammar", "train", grammar, stdin=stdin)
        assert refused.code == 2 and message in refused.err
