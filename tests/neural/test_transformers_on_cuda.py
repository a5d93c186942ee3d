"""A transformer on CUDA: its batches, its attention and its training."""

import pytest
import torch

import spanwise
from helpers import sample_sentences, scrambled, tiny
from helpers.tiny_transformers import roberta
from spanwise.neural import transformer

pytestmark = pytest.mark.gpu


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return roberta(tmp_path_factory.mktemp("roberta"))


@pytest.mark.parametrize("adapters", [{}, {"encoder.adapter_rank": 2}], ids=["whole", "adapters"])
def test_it_trains_without_fetched_kernels_and_parses_as_the_cpu_does(
    adapters, folder, tmp_path, monkeypatch
):
    attend, kernels = torch.nn.functional.scaled_dot_product_attention, set()

    def noting(query, *others, **options):
        if query.requires_grad:
            cuda = torch.backends.cuda
            kernels.add((query.dtype, cuda.cudnn_sdp_enabled(), cuda.mem_efficient_sdp_enabled()))
        return attend(query, *others, **options)

    monkeypatch.setattr(torch.nn.functional, "scaled_dot_product_attention", noting)
    settings = {"encoder.transformer": folder, "training.precision": "bfloat16"}
    parser = tiny("span", settings | adapters, device="cuda")
    assert kernels == {(torch.bfloat16, False, True)}
    assert not getattr(parser._model.encoder.model, "use_kernels", False)
    parser.save(tmp_path / "m")
    on_cpu = spanwise.load(tmp_path / "m", device="cpu").parse(sample_sentences())
    for ours, theirs in zip(parser.parse(sample_sentences()), on_cpu, strict=True):
        assert ours.score == pytest.approx(theirs.score, abs=1e-2)


@pytest.mark.parametrize("kind", ["span", "chunker"])
def test_a_long_address_does_not_pad_the_other_sentences(kind, folder, monkeypatch):
    parser = tiny(kind, {"encoder.transformer": folder, "training.epochs": 0}, device="cuda")
    run, groups = transformer.TransformerEncoder._run, []
    monkeypatch.setattr(
        transformer.TransformerEncoder,
        "_run",
        lambda own, model, windows: (
            groups.append(list(map(len, windows))) or run(own, model, windows)
        ),
    )
    monkeypatch.setattr(transformer, "_GPU_GROUP_SUBWORDS", 1000)
    parser.parse([["zqxjkvw"] * 6, *[["the"] * 6] * 300])
    assert sum(map(len, groups)) == 301 and len(groups) < 8
    assert all(len(group) * max(group) == sum(group) <= 1000 for group in groups)


@pytest.fixture(scope="module")
def adapted(tmp_path_factory):
    """The file of a model whose adapters matter, on a transformer that is wide enough to round."""
    folder = tmp_path_factory.mktemp("adapted")
    settings = {"encoder.transformer": roberta(folder, size=256), "encoder.adapter_rank": 2}
    parser = tiny("span", settings | {"training.epochs": 0}, device="cpu")
    scrambled(parser, 0.1).save(path := tmp_path_factory.mktemp("saved") / "m")
    return path


@torch.no_grad()
def states_of(parser):
    return parser._model.encoder(sample_sentences()).cpu()


def test_adapters_parse_in_half_precision_except_on_the_torch_backend(adapted):
    exact = states_of(spanwise.load(adapted, device="cpu", backend="torch"))

    def error(parser):
        return (states_of(parser) - exact).norm() / exact.norm()

    assert error(spanwise.load(adapted, device="cuda", backend="torch")) < 2e-5
    parser = spanwise.load(adapted, device="cuda")
    assert 1e-4 < error(parser) < 5e-3 and torch.backends.cuda.cudnn_sdp_enabled()
    parser._model.encoder.may_use_float16 = False  # The model's own weights are as they were.
    assert error(parser) < 2e-5


def test_a_transformer_that_overflows_half_precision_stays_in_float32(adapted, caplog):
    parsers = [spanwise.load(adapted, device="cuda", backend=name) for name in ("auto", "torch")]
    for parser in parsers:
        parser._model.encoder.model.embeddings.word_embeddings.weight.mul_(1e8)
    assert torch.allclose(*map(states_of, parsers), atol=1e-4)
    assert caplog.text.count("half precision would change") == 1
