"""`english-large` without its encoder's files, or without the library that reads them."""

import zlib
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch

import spanwise
from spanwise.chart.backends import Hardware
from spanwise.kinds.loading import check_config
from spanwise.kinds.span.torch_model import TorchSpanModel
from spanwise.languages.language import Language
from spanwise.neural.backbones import Backbone
from spanwise.neural.roberta import Roberta, RobertaShape
from spanwise.neural.transformer import TransformerEncoder
from spanwise.neural.weights import is_weight, load_weights
from spanwise.parsing.model_file import read_model
from spanwise.support.shipped import find_model

_BASE = RobertaShape(
    vocab_size=50265,
    hidden_size=768,
    intermediate_size=3072,
    num_hidden_layers=12,
    num_attention_heads=12,
    max_position_embeddings=514,
    type_vocab_size=1,
    pad_token_id=1,
    layer_norm_eps=1e-5,
)
_CHARACTERS_IN_A_SUBWORD = 9
_SPECIAL_TOKENS = 4


class _SubwordsByLength:
    opening, closing, window = [0], [2], 510

    def of_sentence(self, tokens: Sequence[str], language: Language) -> list[list[int]]:
        return [
            [_SPECIAL_TOKENS + zlib.crc32(token.encode()) % (_BASE.vocab_size - _SPECIAL_TOKENS)]
            * (1 + len(token) // _CHARACTERS_IN_A_SUBWORD)
            for token in tokens
        ]


def real_encoder() -> Path | None:
    """Return the encoder's folder, if the library is installed and has it in its cache."""
    if not find_spec("transformers"):
        return None
    from spanwise.neural.encoder_files import checked_folder

    source = read_model(find_model("english-large")).vocabularies["encoder"]["source"]
    try:
        return checked_folder(source, source["name"])  # The report keeps the library offline.
    except spanwise.SpanwiseError:
        return None


def random_backbone_for_training(_: object) -> tuple[Backbone, dict[str, Any]]:
    """Stand in for `fresh_backbone`. Training takes the library's class, which has dropout."""
    from spanwise.neural.pretrained import takes_ready_mask, untrained_transformer

    model, config = untrained_transformer({"model_type": "roberta", **_BASE._asdict()})
    subwords: Any = _SubwordsByLength()
    return Backbone(model, config, subwords, takes_ready_mask(config)), {"normalizes": True}


def with_random_encoder(device: str, backend: str = "auto") -> spanwise.Parser:
    """Return the shipped adapters and heads, over the same random weights on any device."""
    parts = read_model(find_model("english-large"))
    config = check_config(parts.config)
    torch.manual_seed(0)
    roberta = Roberta(_BASE)
    for name, weights in roberta.named_parameters():
        if "LayerNorm" not in name:
            torch.nn.init.normal_(weights, std=0.02)
    subwords: Any = _SubwordsByLength()
    backbone = Backbone(roberta, _BASE, subwords, takes_ready_mask=True)
    encoder = TransformerEncoder(config.encoder, parts.vocabularies["encoder"], backbone)
    tables = {name: table for name, table in parts.tensors.items() if not is_weight(name)}
    hardware = Hardware(device, backend)
    model = TorchSpanModel(config, parts._replace(tensors=tables), encoder, hardware)
    load_weights(model.network, parts.tensors)
    model.network.to(model.device).eval()
    return spanwise.Parser(model)
