"""`GrammarCRF`, against a list of every derivation and against torch-struct."""

import math
from collections import Counter

import numpy as np
import pytest
import torch
import torch_struct
from torch.testing import assert_close

from helpers.enumeration import all_chains, chains_from, derivations, random_case
from helpers.frequencies import fits
from spanwise import SpanwiseError
from spanwise.chart import GrammarCRF, Rules
from spanwise.chart.compiled import Batch, CompiledGrammar

pytestmark = pytest.mark.filterwarnings("ignore:.*arg_constraints", "ignore:span_scores has")
SEEDS = [19, 38, 93, 56, 107, 131]


def crf_of(grammar, batch, device="cpu", **options):
    tables = batch.tag_scores, grammar.binary_scores, grammar.unary_scores, batch.span_scores
    *scores, spans = (t if t is None else torch.tensor(t, device=device) for t in tables)
    return GrammarCRF(grammar.rules, *scores, lengths=batch.lengths, span_scores=spans, **options)


def listed(grammar, batch, row):
    """Each derivation of one sentence, with its log probability."""
    found = derivations(grammar, batch, row, all_chains(grammar))
    total = np.logaddexp.reduce([-np.inf, *(score for score, _ in found)])
    return total, {nodes: score - total for score, nodes in found}


def nodes_of(table):
    return tuple(tuple(node) for node in table.tolist() if node[0] >= 0)


def expected_counts(grammar, batch, log_p):
    """Walk down each derivation, and add its probability to each score that it uses."""
    rules, size = grammar.rules, batch.tag_scores.shape[1] + 1
    tags, spans = np.zeros((size - 1, rules.tags)), np.zeros((size, size, 3))
    symbols, uses = np.zeros((size, size, rules.symbols)), Counter()

    def walk(rest, is_top, p):
        symbol, start, end = rest.pop(0)
        symbols[start, end, symbol] += p
        spans[start, end, rules.labels[symbol]] += p * is_top
        if rest and rest[0][1:] == (start, end):
            uses[symbol, walk(rest, False, p)] += p
        elif end - start == 1:
            tags[start, symbol] += p
        else:
            uses[symbol, walk(rest, True, p), walk(rest, True, p)] += p
        return symbol

    for nodes, own in log_p.items():
        walk(list(nodes), True, math.exp(own))
    binary, unary = (
        [uses[tuple(rule)] for rule in t.tolist()] for t in (rules.binary, rules.unary)
    )
    return tags, binary, unary, spans, symbols


def close(found, expected):
    assert_close(
        found.detach().cpu().double(), torch.as_tensor(expected).double(), atol=1e-4, rtol=0
    )


def test_the_cases_have_ambiguous_sentences_and_some_with_no_tree():
    cases = [random_case(seed, cycles=False, span_scores=True) for seed in SEEDS]
    sizes = [len(listed(*case, row)[1]) for case in cases for row in range(6)]
    assert sizes.count(0) >= 3 and sum(size > 5 for size in sizes) >= 3


@pytest.mark.parametrize("seed", SEEDS)
def test_the_sums_agree_with_enumeration(seed, device):
    grammar, batch = random_case(seed, cycles=False, span_scores=True)
    other = CompiledGrammar(grammar.rules, grammar.binary_scores[::-1], 2 * grammar.unary_scores)
    crf = crf_of(grammar, batch, device)
    totals, entropy, kl = crf.log_partition(), crf.entropy(), crf.kl(crf_of(other, batch, device))
    marginals = *crf.marginals()[:4], crf.node_marginals()
    for row in range(len(batch.lengths)):
        (total, log_p), (_, log_q) = listed(grammar, batch, row), listed(other, batch, row)
        close(totals[row], total)
        close(entropy[row], -sum(math.exp(own) * own for own in log_p.values()))
        close(kl[row], sum(math.exp(own) * (own - log_q[key]) for key, own in log_p.items()))
        for found, expected in zip(marginals, expected_counts(grammar, batch, log_p), strict=True):
            close(found[row], expected)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_best_trees_agree_with_enumeration(seed, device):
    grammar, batch = random_case(seed, cycles=False, span_scores=True)
    crf = crf_of(grammar, batch, device)
    best, ranked = crf.argmax(), crf.topk(7)
    log_probs = crf.log_prob(ranked)
    close(crf.log_prob(best), log_probs[0].cpu())
    for row in range(len(batch.lengths)):
        _, log_p = listed(grammar, batch, row)
        expected = (sorted(log_p.values(), reverse=True) + [-math.inf] * 7)[:7]
        found = [nodes_of(table) for table in ranked.nodes[:, row]]
        assert len(set(found) - {()}) == min(7, len(log_p))
        assert [log_p.get(nodes, -math.inf) for nodes in found] == pytest.approx(expected)
        close(log_probs[:, row], expected)
        own = dict.fromkeys(filter(None, [nodes_of(best.nodes[row])]), 0)
        for table, counts in zip(best[:4], expected_counts(grammar, batch, own), strict=False):
            close(table[row], counts)


@pytest.mark.parametrize("seed", SEEDS[:3])
def test_samples_have_the_right_frequencies(seed):
    grammar, batch = random_case(seed, cycles=False, span_scores=True)
    samples = crf_of(grammar, batch).sample(1500, generator=torch.Generator().manual_seed(0))
    for row in range(len(batch.lengths)):
        p = {nodes: math.exp(own) for nodes, own in listed(grammar, batch, row)[1].items()}
        assert fits(Counter(map(nodes_of, samples.nodes[:, row])), p or {(): 1.0})


def test_a_unary_cycle_gives_a_geometric_distribution(device):
    rules = Rules(symbols=2, tags=1, root=1, binary=[], unary=[(1, 0), (1, 1)])
    scores = torch.zeros(1, 1, 1), torch.zeros(0), torch.tensor([0.0, math.log(0.5)])
    crf = GrammarCRF(rules, *(table.to(device) for table in scores))
    close(crf.entropy(), [2 * math.log(2)])
    close(crf.marginals().unary, [[1, 1]])
    close(crf.node_marginals()[0, 0, 1], [1, 2])
    close(crf.log_prob(crf.topk(3)).exp(), [[0.5], [0.25], [0.125]])
    torch.manual_seed(0)
    loops = Counter(crf.sample(1000).unary[:, 0, 1].tolist())
    assert fits(loops, {count: 0.5 ** (count + 1) for count in range(40)})


def test_known_brackets_keep_just_the_trees_that_have_them():
    rules = Rules.full(phrases=2, tags=1)
    rng = np.random.default_rng(0)
    grammar = CompiledGrammar(rules, rng.normal(size=18), rng.normal(size=2))
    batch = Batch(np.zeros((2, 4, 1), np.float32), np.array([4, 4], np.int32))
    known = torch.zeros(2, 5, 5, 4, dtype=torch.bool)
    known[0, 1, 3] = known[1, 0, 2, 2] = True
    crf = crf_of(grammar, batch, known=known)
    found = derivations(grammar, batch, 0, lambda top: chains_from(grammar, top, 1))
    for row, wanted in enumerate([{(1, 1, 3), (2, 1, 3)}, {(2, 0, 2)}]):
        scores = [score for score, nodes in found if wanted & set(nodes)]
        close(crf.log_partition()[row], np.logaddexp.reduce(scores))
        assert wanted & set(nodes_of(crf.argmax().nodes[row]))


@pytest.mark.parametrize("is_shared", [True, False])
def test_it_agrees_with_torch_struct(is_shared):
    """There, the phrases are numbered before the tags, and spans go by their width."""
    torch.manual_seed(0)
    phrases, tags, lengths = 4, 5, [6, 3, 5]
    words, roots = torch.randn(3, 6, tags), torch.randn(3, phrases)
    binary = torch.randn(1 if is_shared else 3, phrases, 9, 9)
    rolled = binary.roll((phrases, phrases), (2, 3)).expand(3, -1, -1, -1).contiguous()
    theirs = torch_struct.SentCFG((words, rolled, roots), torch.tensor(lengths))
    ours = GrammarCRF(Rules.full(phrases=phrases, tags=tags), words, binary, roots, lengths=lengths)
    close(ours.log_partition(), theirs.partition)
    for found, expected in ((ours.marginals(), theirs.marginals), (ours.argmax(), theirs.argmax)):
        close(found.tags, expected[0])
        close(found.binary.roll((phrases, phrases), (2, 3)), expected[1])
        close(found.unary, expected[2])
    nodes = ours.node_marginals()[..., tags:-1]
    for width in range(2, 7):
        close(nodes.diagonal(width, 1, 2).mT, theirs.marginals[3][:, width - 2, : 7 - width])


def small(tags, binary, unary, spans):
    rules = Rules(
        symbols=3, tags=1, root=2, binary=[(1, 0, 0), (1, 1, 0), (1, 0, 1)], unary=[(2, 1), (1, 1)]
    )
    return GrammarCRF(rules, tags, binary, unary - 3, lengths=[3, 2], span_scores=spans)


def small_scores():
    torch.manual_seed(0)
    shapes = (2, 3, 1), (3,), (2, 2), (2, 4, 4, 3)
    return [torch.randn(shape, dtype=torch.float64, requires_grad=True) for shape in shapes]


def test_the_derivatives_agree_with_finite_differences():
    tree = small(*small_scores()).argmax()

    def everything(*scores):
        crf, other = small(*scores), small(*(table / 2 for table in scores))
        return *crf.marginals()[:4], crf.entropy(), crf.kl(other), crf.log_prob(tree)

    assert torch.autograd.gradcheck(everything, small_scores(), fast_mode=True)


def test_impossible_scores_give_no_nan_in_any_gradient():
    scores = small_scores()
    with torch.no_grad():
        scores[1][1] = scores[3][1, 0, 2] = -math.inf  # The second sentence has no tree.
    crf, other = small(*scores), small(*small_scores())
    assert other.kl(crf).isposinf().all() and crf.kl(other)[1] == crf.entropy()[1] == 0
    for value in (crf.entropy(), crf.kl(other), crf.log_prob(crf.argmax()), other.kl(crf)):
        assert all(
            table.isfinite().all()
            for table in torch.autograd.grad(value.sum(), scores, retain_graph=True)
        )


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_it_needs_no_gradients(mode):
    def everything():
        crf = small(*small_scores())
        return *crf.marginals()[:4], crf.entropy(), crf.kl(crf), crf.log_prob(crf.topk(2))

    with mode():
        found = everything()
    assert not any(table.requires_grad for table in found)
    assert_close(found, everything())


def test_a_given_tree_has_a_probability_and_becomes_a_tree():
    crf = small(*map(torch.zeros_like, small_scores()))
    nodes = [(2, 0, 3), (1, 0, 3), (0, 0, 1), (1, 1, 3), (0, 1, 2), (0, 2, 3)]
    trees = crf.from_nodes([nodes, []])
    close(crf.log_prob(trees), [math.log((1 - math.exp(-3)) ** 2 / 2), -math.inf])
    words = [["owls", "hunt", "mice"], ["no", "tree"]]
    tree, missing = crf.to_trees(trees, words, ["W", "P", None])
    assert str(tree) == "(TOP (P (W owls) (P (W hunt) (W mice))))" and missing is None
    second = crf.to_trees(crf.topk(2).at(1), words)[1]
    assert str(second) == "(TOP (2 (1 (1 (0 no) (0 tree)))))"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda crf: crf.from_nodes([[]]), "2 trees, not 1"),
        (lambda crf: crf.from_nodes([[], [(2, 0, 2), (0, 0, 1), (0, 1, 2)]]), "tree 1: no rule"),
        (lambda crf: crf.from_nodes([[(1, 0, 2), (0, 0, 1), (0, 1, 2)], []]), "root should be"),
        (lambda crf: crf.log_prob(crf.marginals()), "should come from argmax"),
        (lambda crf: crf.to_trees(crf.topk(2), []), r"at\(index\)"),
        (lambda crf: crf.kl(crf_of(*random_case(0, cycles=False))), "the same rules"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(SpanwiseError, match=message):
        call(small(*small_scores()))


def test_a_rule_that_is_listed_twice_is_refused():
    rules = Rules(symbols=1, tags=1, root=0, binary=[(0, 0, 0)] * 2)
    with pytest.raises(SpanwiseError, match=r"\(0, 0, 0\) is listed twice"):
        GrammarCRF(rules, torch.zeros(1, 2, 1), torch.zeros(2))
