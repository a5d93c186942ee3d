"""`TreeCRF`, against a list of every tree and against torch-struct."""

import math
from collections import Counter
from functools import cache
from itertools import product

import pytest
import torch
import torch_struct
from torch.testing import assert_close

from helpers.frequencies import fits
from spanwise import SpanwiseError
from spanwise.chart import TreeCRF

LENGTHS = [4, 1, 3, 2, 4]
pytestmark = pytest.mark.filterwarnings("ignore:.*arg_constraints")


@cache
def bracketings(start, end):
    if end - start == 1:
        return [((start, end),)]
    return [
        ((start, end), *left, *right)
        for split in range(start + 1, end)
        for left, right in product(bracketings(start, split), bracketings(split, end))
    ]


@cache
def every_tree(length, size, labels):
    """[tree, start, end, label]"""
    shapes = bracketings(0, length)
    choices = list(product(range(labels), repeat=2 * length - 1))
    trees = torch.zeros(len(shapes) * len(choices), size, size, labels, dtype=torch.float64)
    for number, (spans, chosen) in enumerate(product(shapes, choices)):
        trees[number, *zip(*spans, strict=True), chosen] = 1
    return trees


def enumerated(scores, length):
    """Every tree of one sentence, and its score."""
    trees = every_tree(length, len(scores), scores.shape[2])
    return trees, scores.cpu().double().where(trees > 0, 0).sum((1, 2, 3))


def random_scores(seed, impossible=0.0, ties=False):
    """The padding holds NaN, since it must not be read."""
    generator = torch.Generator().manual_seed(seed)
    scores = torch.randn(len(LENGTHS), 5, 5, 2, generator=generator)
    scores = scores.round() if ties else scores
    scores[torch.rand(scores.shape, generator=generator) < impossible] = -math.inf
    for own, length in zip(scores, LENGTHS, strict=True):
        own[:, length + 1 :] = own[torch.ones(5, 5).tril().bool()] = math.nan
    return scores


def close(found, expected):
    assert_close(
        found.detach().cpu().double(), torch.as_tensor(expected).double(), atol=1e-4, rtol=0
    )


@pytest.fixture(params=["float32", "float64"])
def place(request, device):
    """On a CPU, float32 takes the compiled kernels, and float64 the path that a GPU takes."""
    dtype = torch.float32 if device == "mps" else getattr(torch, request.param)
    return {"device": device, "dtype": dtype}


CASES = [(0, 0.0, False), (1, 0.2, False), (2, 0.5, False), (3, 0.2, True), (4, 0.0, True)]


@pytest.mark.parametrize("case", CASES)
def test_the_sums_agree_with_enumeration(case, device, place):
    scores, others = random_scores(*case), random_scores(case[0] + 10, case[1] / 4)
    given = scores.to(**place).requires_grad_()
    crf = TreeCRF(given, LENGTHS)
    totals, marginals, entropy = crf.log_partition(), crf.marginals(), crf.entropy()
    divergence = crf.kl(TreeCRF(others.to(**place), torch.tensor(LENGTHS, device=device)))
    close(torch.autograd.grad(totals.sum(), given)[0], marginals.cpu())
    for value in (entropy, divergence, marginals**2):
        assert torch.autograd.grad(value.sum(), given)[0].isfinite().all()
    for row, length in enumerate(LENGTHS):
        trees, tree_scores = enumerated(scores[row].detach(), length)
        close(totals[row], tree_scores.logsumexp(0))
        log_p = tree_scores.log_softmax(0)
        is_possible = tree_scores.isfinite()
        p = log_p[is_possible].exp()
        close(marginals[row], (p[:, None, None, None] * trees[is_possible]).sum(0))
        close(entropy[row], -(p * log_p[is_possible]).sum())
        log_q = (
            enumerated(others[row], length)[1].log_softmax(0).nan_to_num(-math.inf, 0, -math.inf)
        )
        close(divergence[row], (p * (log_p - log_q)[is_possible]).sum())
        batch = torch.zeros(len(trees), *scores.shape)
        batch[:, row] = trees
        close(crf.log_prob(batch.to(device))[:, row], log_p.where(is_possible, -math.inf))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("k", [1, 3, 12])
def test_the_best_trees_agree_with_enumeration(case, k, place):
    scores = random_scores(*case)
    crf = TreeCRF(scores.to(**place), LENGTHS)
    best, ranked = crf.argmax(), crf.topk(k)
    assert best.shape == scores.shape and ranked.shape == (k, *scores.shape)
    for row, length in enumerate(LENGTHS):
        trees, tree_scores = enumerated(scores[row], length)
        expected = tree_scores[tree_scores.isfinite()].sort(descending=True).values
        for found in (best[None, row].cpu(), ranked[:, row].cpu()):
            count = min(len(found), len(expected))
            numbers = [(trees == tree).all((1, 2, 3)).nonzero().item() for tree in found[:count]]
            assert len(set(numbers)) == count and not found[count:].any()
            close(tree_scores[numbers], expected[:count])


def test_the_cases_have_sentences_with_no_tree_and_infinite_divergences():
    assert TreeCRF(random_scores(2, 0.5), LENGTHS).log_partition().isneginf().any()
    crf, other = TreeCRF(random_scores(1, 0.2), LENGTHS), TreeCRF(random_scores(11, 0.05), LENGTHS)
    assert crf.kl(other).isposinf().any() and crf.kl(other).isfinite().any()


@pytest.mark.parametrize("impossible", [0.0, 0.2, 0.5])
def test_samples_have_the_right_frequencies(impossible, device):
    scores = random_scores(2, impossible)
    torch.manual_seed(0)
    samples = TreeCRF(scores.to(device), LENGTHS).sample(6000).cpu()
    for row, length in enumerate(LENGTHS):
        trees, tree_scores = enumerated(scores[row], length)
        if tree_scores.isneginf().all():
            assert not samples[:, row].any()
            continue
        keys = [tree.bool().numpy().tobytes() for tree in trees]
        counts = Counter(tree.tobytes() for tree in samples[:, row].bool().numpy())
        assert fits(counts, dict(zip(keys, tree_scores.softmax(0).tolist(), strict=True)))
        if length > 2 and not impossible:  # The test can fail.
            flatter = (0.8 * tree_scores).softmax(0).tolist()
            assert not fits(counts, dict(zip(keys, flatter, strict=True)))


def test_samples_take_a_shape_and_a_generator():
    crf = TreeCRF(random_scores(0), LENGTHS)
    first, second = (crf.sample((2, 3), generator=torch.Generator().manual_seed(5)) for _ in "12")
    assert first.shape == (2, 3, 5, 5, 5, 2) and torch.equal(first, second)
    assert crf.sample().shape == (5, 5, 5, 2) and crf.log_prob(first).isfinite().all()


def test_it_agrees_with_torch_struct():
    """There, a span's end is its last word."""
    torch.manual_seed(0)
    scores, others, lengths = torch.randn(3, 9, 9, 4), torch.randn(3, 9, 9, 4), [8, 3, 6]
    ours = TreeCRF(scores, lengths)
    theirs, their_other = (
        torch_struct.TreeCRF(table[:, :-1, 1:].contiguous(), torch.tensor(lengths))
        for table in (scores, others)
    )
    close(ours.log_partition(), theirs.partition)
    close(ours.marginals()[:, :-1, 1:], theirs.marginals)
    close(ours.argmax()[:, :-1, 1:], theirs.argmax)
    close(ours.entropy(), theirs.entropy)
    close(ours.kl(TreeCRF(others, lengths)), theirs.kl(their_other))
    close(ours.topk(5)[:, :, :-1, 1:], theirs.topk(5))
    close(ours.log_prob(ours.argmax()), theirs.log_prob(theirs.argmax))


def test_the_compiled_kernels_agree_with_torch_on_a_large_ragged_batch():
    torch.manual_seed(0)
    scores = (3 * torch.randn(7, 37, 13, 13)).permute(1, 2, 3, 0)  # It is not contiguous.
    lengths, scale = torch.randint(1, 13, (37,)), torch.randn(37)
    found = []
    for dtype in (torch.float32, torch.float64):
        given = scores.to(dtype, copy=True).masked_fill(scores < -3, -math.inf).requires_grad_()
        crf = TreeCRF(given, lengths)
        (gradient,) = torch.autograd.grad(crf.log_partition(), given, scale.to(dtype))
        with torch.no_grad():
            found.append([crf.log_partition(), gradient, crf.marginals(), crf.argmax()])
        assert not gradient[given.isneginf()].any()
    for compiled, plain in zip(*found, strict=True):
        close(compiled, plain)


@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_a_diverged_score_shows_in_its_own_sentence(value, place):
    scores = torch.zeros(2, 4, 4, 2, **place)
    scores[0, 1, 3, 1] = value
    totals = TreeCRF(scores.requires_grad_()).log_partition()
    (gradient,) = torch.autograd.grad(totals.sum(), scores)
    assert totals.isnan().tolist() == gradient.isnan().any((1, 2, 3)).tolist() == [True, False]


def test_the_transforms_of_torch_func_can_follow_it():
    def loss(scores):
        crf = TreeCRF(scores, LENGTHS)
        return -crf.log_prob(crf.argmax()).sum() + TreeCRF(scores.detach(), LENGTHS).entropy().sum()

    crf = TreeCRF(random_scores(0), LENGTHS)
    close(torch.func.grad(loss)(random_scores(0)), crf.marginals() - crf.argmax())


def test_the_derivatives_agree_with_finite_differences():
    torch.manual_seed(0)
    scores, others = (
        torch.randn(2, 4, 4, 2, dtype=torch.float64, requires_grad=True) for _ in "12"
    )
    tree = TreeCRF(scores, [3, 2]).sample()

    def everything(scores, others):
        crf = TreeCRF(scores, [3, 2])
        return crf.marginals(), crf.entropy(), crf.kl(TreeCRF(others, [3, 2])), crf.log_prob(tree)

    def totals(scores):
        return TreeCRF(scores, [3, 2]).log_partition()

    assert torch.autograd.gradcheck(everything, (scores, others), fast_mode=True)
    assert torch.autograd.gradcheck(totals, scores) and torch.autograd.gradgradcheck(totals, scores)


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_it_needs_no_gradients(mode):
    def everything():
        crf = TreeCRF(random_scores(1, 0.2), LENGTHS)
        return crf.log_partition(), crf.marginals(), crf.entropy(), crf.kl(crf), crf.topk(2)

    with mode():
        found = everything()
    assert_close(found, everything())


def test_large_and_half_precision_scores_do_not_overflow():
    crf = TreeCRF(torch.full((1, 41, 41, 3), 200.0, dtype=torch.bfloat16))
    trees = math.comb(78, 39) // 40 * 3**79
    assert crf.log_partition().item() == pytest.approx(79 * 200 + math.log(trees))
    assert crf.marginals().sum().item() == pytest.approx(79, rel=2e-3)


@pytest.mark.parametrize("with_labels", [False, True])
def test_known_brackets_keep_just_the_trees_that_have_them(with_labels, device):
    torch.manual_seed(0)
    spans = [(start, end) for start in range(4) for end in range(start + 1, 5)]
    pairs = list(product(spans, repeat=2))
    scores = torch.randn(5, 5, 2)
    known = torch.zeros(len(pairs), 5, 5, 2, dtype=torch.bool)
    for own, (first, second) in zip(known, pairs, strict=True):
        own[first] = own[(*second, 1)] = True
    mask = known if with_labels else known.any(3)
    crf = TreeCRF(scores.expand(len(pairs), -1, -1, -1).to(device), known=mask.to(device))
    trees, tree_scores = enumerated(scores, 4)
    for total, own in zip(crf.log_partition(), known, strict=True):
        allowed = own if with_labels else own.any(2, keepdim=True)
        has_them = (trees * allowed).sum((1, 2, 3)) == own.any(2).sum()
        close(total, tree_scores[has_them].logsumexp(0))


@pytest.mark.parametrize(
    "spans",
    [
        [],
        [(0, 3), (0, 1), (1, 2), (2, 3)],
        [(0, 2), (1, 3), (0, 1), (1, 2), (2, 3)],
        [(0, 3), (2, 0), (0, 1), (1, 2), (2, 3)],
    ],
)
def test_what_is_no_binary_tree_has_no_probability(spans):
    tree = torch.zeros(1, 4, 4, 1)
    for span in spans:
        tree[(0, *span)] = 1
    crf = TreeCRF(torch.zeros(1, 4, 4, 1))
    assert crf.log_prob(tree).item() == -math.inf
    if spans:
        with pytest.raises(SpanwiseError, match=r"trees\[0\] is no binary tree"):
            crf.to_trees(tree, [["a", "b", "c"]])


def test_a_result_becomes_a_tree(device):
    scores = torch.zeros(3, 4, 4, 3)
    scores[0, 0, 3, 1] = scores[0, 1, 3, 0] = scores[0, 0, 1, 2] = scores[1, 0, 1, 2] = 1
    scores[2, 0, 2] = -math.inf
    crf = TreeCRF(scores.to(device), [3, 1, 2])
    words = [["owls", "hunt", "mice"], ["hoot"], ["no", "tree"]]
    tags = [["NNS", "VBP", "NNS"], ["UH"], ["DT", "NN"]]

    def shown(*arguments):
        return [tree and str(tree) for tree in crf.to_trees(crf.argmax(), words, *arguments)]

    assert shown() == ["(TOP (1 (2 owls) (0 (0 hunt) (0 mice))))", "(TOP (2 hoot))", None]
    assert shown([None, "S", "NP"])[0] == "(TOP (S (NP owls) (X hunt) (X mice)))"
    assert shown([None, "S", "NP"], tags)[0] == "(TOP (S (NP (NNS owls)) (VBP hunt) (NNS mice)))"


ZEROS = torch.zeros(1, 3, 3, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TreeCRF(torch.zeros(1, 3, 3)), r"word \+ 1, label\], not \[1, 3, 3\]"),
        (lambda: TreeCRF(torch.zeros(1, 3, 4, 2)), r"not \[1, 3, 4, 2\]"),
        (lambda: TreeCRF(ZEROS.numpy()), "not ndarray"),
        (lambda: TreeCRF(ZEROS, [3]), "1 whole numbers from 1 to 2"),
        (lambda: TreeCRF(ZEROS, known=torch.zeros(3, 3)), r"\[1, 3, 3\] or .*, not \[3, 3\]"),
        (lambda: TreeCRF(ZEROS).topk(0), "k should be a whole number"),
        (lambda: TreeCRF(ZEROS).sample(1.5), "count should be a whole number"),
        (lambda: TreeCRF(ZEROS).log_prob(ZEROS[0]), r"\[\.\.\., 1, 3, 3, 2\], not \[3, 3, 2\]"),
        (lambda: TreeCRF(ZEROS).kl(ZEROS), "another TreeCRF"),
        (lambda: TreeCRF(ZEROS).kl(TreeCRF(ZEROS[..., :1])), "scores of one shape"),
        (lambda: TreeCRF(ZEROS).kl(TreeCRF(ZEROS, [1])), "the same lengths"),
        (lambda: (crf := TreeCRF(ZEROS)).to_trees(crf.argmax(), ["a b"]), "a list of 2 strings"),
        (lambda: (crf := TreeCRF(ZEROS)).to_trees(crf.argmax(), [[*"ab"]], "A"), "2 names, not 1"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(SpanwiseError, match=message):
        call()
