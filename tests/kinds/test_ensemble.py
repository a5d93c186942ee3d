"""Several models as one."""

import json
import math
import pickle
from collections import Counter
from itertools import product

import pytest

import spanwise
from helpers import FIXTURES, SAMPLE, sample_sentences, tiny, tree
from spanwise import Sentence, SpanwiseError, Tree
from spanwise.kinds.ensemble.recombination import Forest
from spanwise.trees.labels import base_label

MODELS = ["english", "english-pcfg"]
TEXTS = [
    "I shot an elephant in my pajamas with a gun from the shop.",
    'He said "old men and women saw her duck" (twice).',
    "Go",
]


@pytest.fixture(scope="module")
def members():
    return [spanwise.load(name, device="cpu") for name in MODELS]


@pytest.fixture(scope="module")
def ensemble():
    return spanwise.load(MODELS, device="cpu")


def gain(probability):
    bounded = min(max(probability, 0.001), 0.999)
    return math.log(bounded / (1 - bounded)) - math.log(0.4 / 0.6)


def anchored(root):
    """Each span's unary chain, with the top label and the end of each child, or with its tag."""

    def walk(node, start):
        chain = [node.label]
        while len(node.children) == 1 and not node.is_tag:
            chain.append((node := node.children[0]).label)
        children, end = [], start + node.is_tag
        for child in () if node.is_tag else node.children:
            yield from walk(child, end)
            children.append((child.label, end, (end := end + len(child.leaves()))))
        yield (chain[0], start, end), (tuple(chain), tuple(children))

    return set(walk(root, 0))


def every_recombination(productions, item, tokens):
    for key, (chain, children) in productions:
        if key == item:
            choices = [list(every_recombination(productions, own, tokens)) for own in children]
            for below in product(*choices):
                node = Tree(chain[-1], below or [tokens[item[1]]])
                for label in chain[-2::-1]:
                    node = Tree(label, [node])
                yield node


@pytest.mark.parametrize("text", TEXTS)
def test_it_ranks_every_tree_that_the_members_productions_make(ensemble, members, text):
    own = [member.parse([text], k_best=16, marginals=True)[0] for member in members]
    (result,) = ensemble.parse([text], k_best=8, marginals=True)
    spans = sum((Counter(each.span_marginals) for each in own), Counter())
    assert result.span_marginals == pytest.approx({key: p / 2 for key, p in spans.items()})

    def score_of(candidate):
        total = 0
        for span, count in Counter(candidate.spans()[1:]).items():
            for used, each in product(range(count), own):
                total += gain(each.span_marginals.get(span, 0) - used) / 2
        for word, tag in enumerate(candidate.tags()):
            total += math.log(max(sum(r.tag_marginals[word].get(tag, 0) for r in own) / 2, 0.001))
        return total

    productions = set().union(*(anchored(found) for each in own for found, _ in each.k_best))
    candidates = every_recombination(productions, ("TOP", 0, len(result.tokens)), result.tokens)
    scores = {candidate: score_of(candidate) for candidate in candidates}
    assert [score for _, score in result.k_best] == pytest.approx(sorted(scores.values())[::-1][:8])
    assert all(scores[found] == pytest.approx(score) for found, score in result.k_best)
    assert len({found for found, _ in result.k_best}) == 8
    assert ensemble.parse([text])[0].tree == result.tree


def test_the_best_tree_may_be_one_that_no_member_proposed():
    proposals = [
        "(TOP (S (NP-SBJ (A a) (B b)) (VP (C c) (WRONG (D d)))))",
        "(TOP (S (NP-SBJ (WRONG (A a)) (B b)) (VP (C c) (D d))))",
        "(TOP (WRONG (NP-OBJ (A a) (B b)) (C c) (D d)))",
    ]
    forest = Forest(list("abcd"), base_label)
    for text in reversed(proposals):
        forest.add(tree(text))
    (best,) = forest.best(1, lambda production, *_: -production.phrases.count("WRONG"))
    assert str(best.tree) == "(TOP (S (NP-SBJ (A a) (B b)) (VP (C c) (D d))))" and best.score == 0


def test_it_keeps_to_given_tags_and_spans_and_to_the_length_limit(ensemble):
    words = "I saw the man with a hat"
    given = Sentence(words, tags=[None] * 3 + ["NNP"] + [None] * 3, required=[("NP", 2, 7)])
    required, forbidden, empty = ensemble.parse(
        [given, Sentence(words, forbidden=[(2, 7)]), ""], k_best=8
    )
    assert all(("NP", 2, 7) in t.spans() and t.tags()[3] == "NNP" for t, _ in required.k_best)
    assert not any(span[1:] == (2, 7) for t, _ in forbidden.k_best for span in t.spans())
    assert empty.status == "empty"
    assert spanwise.load(MODELS, max_length=3).parse([words])[0].status.startswith("too long")


def test_it_gives_function_tags_if_all_its_members_do(ensemble, members):
    twice = spanwise.load(["english", "english"], device="cpu")
    (result,) = twice.parse(["She left early."], function_tags=True)
    assert result.tree == members[0].parse(["She left early."], function_tags=True)[0].tree
    assert result.phrases("NP-SBJ")
    with pytest.raises(SpanwiseError, match="no function tags"):
        ensemble.parse(["She left."], function_tags=True)


def test_a_member_with_no_parse_has_no_vote(train_on, tmp_path):
    train_on("(S (A a) (B b))").save(short := tmp_path / "short.model")
    train_on("(S (A a) (B b) (B b))").save(long := tmp_path / "long.model")
    results = spanwise.load([short, long]).parse(["a b b", "a"], marginals=True)
    assert results[0].span_marginals["S", 0, 3] == pytest.approx(1)
    assert [result.status for result in results] == ["ok", "no parse"]


def test_every_kind_with_marginals_can_be_a_member(hardware, tmp_path):
    paths = [FIXTURES / f"{kind}.model" for kind in ("span", "hybrid", "pcfg", "neural-pcfg")]
    sentences = sample_sentences()[:3]
    found, on_cpu = (
        spanwise.load(paths, **own).parse(sentences) for own in (hardware, {"device": "cpu"})
    )
    assert [result.tree.leaves() for result in found] == sentences
    assert [r.score for r in found] == pytest.approx([r.score for r in on_cpu], abs=0.05)


def test_induced_grammars_vote_on_spans_whatever_their_labels(tmp_path):
    paths = [tmp_path / f"{seed}.model" for seed in range(2)]
    for seed, path in enumerate(paths):
        tiny("neural-pcfg", {"seed": seed, "induction": {"phrases": 2, "tags": 1}}).save(path)
    totals = Counter()
    for path in paths:
        (own,) = spanwise.load(path).parse(["the sailor left"], marginals=True)
        for span in [(0, 2), (1, 3)]:
            totals[span] += gain(sum(own.span_marginals[label, *span] for label in ("NT0", "NT1")))
    (result,) = spanwise.load(paths).parse(["the sailor left"])
    assert result.score == pytest.approx(gain(1) + max(totals.values()) / 2, abs=1e-3)


def test_it_is_saved_pickled_and_nested(ensemble, cli, tmp_path):
    ensemble.save(path := tmp_path / "both.model")
    expected = ensemble.parse(TEXTS)
    assert spanwise.load(path, device="cpu").parse(TEXTS) == expected
    assert pickle.loads(pickle.dumps(ensemble)).parse(TEXTS) == expected
    nested, flat = ([*first, "english"] for first in ([path], MODELS))
    assert spanwise.load(nested).parse(TEXTS) == spanwise.load(flat).parse(TEXTS)
    facts = json.loads(cli("info", path, "--json").out)["model"]
    assert facts["members"] == ["english.model (span)", "english-pcfg.model (pcfg)"]
    assert "cannot be fine-tuned" in cli("train", "--from", path).err


@pytest.mark.slow
def test_the_commands_take_it(ensemble, cli):
    flag = "--ensemble", "english-pcfg", "--device=cpu"
    run = cli("parse", *flag, "--input=lines", "--format=json", stdin="\n".join(TEXTS))
    assert [json.loads(line)["score"] for line in run.out.splitlines()] == [
        result.score for result in ensemble.parse(TEXTS)
    ]
    for command in (
        ["chunk"],
        ["measure", "-"],
        ["evaluate", SAMPLE / "dev.mrg", "--model=english"],
    ):
        assert cli(*command, *flag, stdin=TEXTS[0]).code == 0
        refused = cli(*command, "--ensemble", "english-recursive", stdin=TEXTS[0])
        assert "english-recursive.model: a greedy model has no marginals" in refused.err


def test_models_that_cut_text_differently_are_refused_by_name(train_on, tmp_path):
    for name, splits in (("a", True), ("b", False)):
        train_on("(S (A a) (B b))", {"text.split_hyphens": splits}).save(tmp_path / f"{name}.model")
    message = r"a\.model and .*b\.model cut text differently.*split_hyphens is True and False"
    with pytest.raises(SpanwiseError, match=message):
        spanwise.load([tmp_path / "a.model", tmp_path / "b.model"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: spanwise.load([]), "the list of models is empty"),
        (lambda own: spanwise.load([own, own]), "by its name or its path"),
        (lambda own: own.parse(["Go"], samples=2), "an ensemble has no option 'samples'"),
        (lambda _: tiny("pcfg", {"model.kind": "ensemble"}), "train its members"),
    ],
)
def test_a_misuse_is_explained(ensemble, call, message):
    with pytest.raises(SpanwiseError, match=message):
        call(ensemble)
