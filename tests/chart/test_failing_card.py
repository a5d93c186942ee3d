"""A card that is full or too old, and a caller who has torch in another mode."""

import pickle

import pytest
import torch

import spanwise
from helpers import FIXTURES, sample_sentences, tiny
from helpers.enumeration import random_case
from spanwise import SpanwiseError
from spanwise.chart import functions
from spanwise.chart.backends.triton import check
from spanwise.neural import encoder

pytestmark = pytest.mark.gpu

MODEL = FIXTURES / "span.model"
SENTENCES = sample_sentences()
FAILURES = {
    "full": torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 MiB."),
    "too old": RuntimeError("CUDA error: no kernel image is available for execution\nTry this."),
}


@pytest.fixture
def fail(monkeypatch):
    """Makes a function fail from now on, whenever `is_hit` says so of its arguments."""

    def fail(owner, name, failure, is_hit):
        plain = getattr(owner, name)

        def failing(*arguments, **options):
            if is_hit(*arguments, **options):
                raise FAILURES[failure]
            return plain(*arguments, **options)

        monkeypatch.setattr(owner, name, failing)

    return fail


def trees_of(parser):
    return [result.tree for result in parser.parse(SENTENCES)]


@pytest.mark.parametrize("failure", FAILURES)
@pytest.mark.parametrize("moment", ["first kernel", "weights"])
def test_auto_opens_and_trains_on_the_cpu_instead(failure, moment, fail, caplog, cli):
    pickled = pickle.dumps(spanwise.load(MODEL))
    if moment == "weights":
        fail(torch.nn.Module, "to", failure, lambda _, device: "cuda" in str(device))
    else:
        fail(torch, "zeros", failure, lambda *_, device=None, **__: "cuda" in str(device))
    expected = trees_of(spanwise.load(MODEL, device="cpu"))
    assert trees_of(spanwise.load(MODEL)) == trees_of(pickle.loads(pickled)) == expected
    assert trees_of(tiny("span")) == trees_of(tiny("span", device="cpu"))
    assert caplog.text.count("so the CPU takes its place") == 3
    run = cli("parse", "--model", MODEL, "--device", "cuda", stdin="Go.")
    assert (run.code, run.err.count("\n")) == (2, 1) and "'cuda' cannot be used (CUDA" in run.err


@pytest.mark.parametrize("failure", FAILURES)
def test_a_card_that_fails_after_loading_gives_no_flat_trees(failure, fail, caplog):
    chosen, named = spanwise.load(MODEL), spanwise.load(MODEL, device="cuda")
    fail(encoder, "sum_rows", failure, lambda table, *_: table.is_cuda)
    expected = trees_of(spanwise.load(MODEL, device="cpu"))
    assert trees_of(chosen) == trees_of(chosen) == expected
    assert caplog.text.count("so the CPU takes its place") == 1
    with pytest.raises(SpanwiseError, match="the device 'cuda' cannot be used"):
        trees_of(named)


def test_one_sentence_that_is_too_long_for_the_card_is_only_flat(fail):
    parser = spanwise.load(MODEL, device="cuda")
    fail(encoder, "sum_rows", "full", lambda table, rows: len(rows) > 100)
    statuses = [result.status for result in parser.parse(["so " * 200, "We left."])]
    assert statuses == ["out of memory", "ok"]


def test_the_kernels_survive_a_first_call_inside_a_transform(monkeypatch):
    pytest.importorskip("triton")
    monkeypatch.setattr(check, "_trusted", set())
    functions._backend.cache_clear()
    grammar, batch = random_case(6, span_scores=False)
    tags, binary, unary = (
        torch.tensor(table, device="cuda")
        for table in (batch.tag_scores[:2], grammar.binary_scores, grammar.unary_scores)
    )

    def total(binary):
        lengths = batch.lengths[:2].tolist()
        totals = functions.log_partition(grammar.rules, tags, binary, unary, lengths=lengths)
        return totals.clamp(min=-99).sum()

    transformed = torch.func.grad(total)(binary)
    assert functions._backend(tags.device, "auto").name == "triton"
    (plain,) = torch.autograd.grad(total(binary.requires_grad_()), binary)
    assert torch.allclose(transformed, plain, atol=1e-4) and plain.sum() > 0


def test_tensors_of_two_devices_do_not_mix():
    """A real card passes this. It shows that the pretend one can fail the other tests."""
    on_card = torch.ones(2, device="cuda", requires_grad=True)
    with pytest.raises(RuntimeError, match="same device"):
        on_card.exp()[:1] + torch.ones(1)
    with pytest.raises(TypeError, match="numpy"):
        on_card.detach().numpy()
    on_card.cpu().sum().backward()
    assert on_card.grad.is_cuda


@pytest.mark.parametrize(
    ("model", "fills_charts"),
    [
        *((name, False) for name in ("english", "english-recursive")),
        *((FIXTURES / f"{kind}.model", False) for kind in ("recursive", "chunker")),
        *((FIXTURES / f"{kind}.model", True) for kind in ("span", "pcfg", "hybrid")),
    ],
)
def test_only_a_model_that_fills_charts_waits_for_tritons_check(model, fills_charts, monkeypatch):
    checked = []
    monkeypatch.setattr(check, "checked_triton", lambda backend: checked.append(1) or backend)
    spanwise.load(model, device="cuda")
    assert len(checked) == fills_charts
