"""A transformer on CUDA: its batches, its attention and its training."""

import pytest
import torch

import spanwise
from helpers import sample_sentences, tiny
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
