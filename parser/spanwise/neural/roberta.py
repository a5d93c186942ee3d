"""RoBERTa's forward pass in plain torch, for parsing with a model of adapters.

Importing the library `transformers` would be half of the time to a first tree. This twin of its
`RobertaModel` has the same names for its weights and takes the same steps, and a test holds the two
to the same states. It has no dropout, so training always takes the library's.
"""

import json
from pathlib import Path
from typing import Any, NamedTuple

import safetensors.torch
from torch import Tensor, nn

# With any other value of these settings, the library would build another network.
_PLAIN_SETTINGS = {
    "hidden_act": "gelu",
    "position_embedding_type": "absolute",
    "is_decoder": False,
    "add_cross_attention": False,
}


class RobertaShape(NamedTuple):
    """The settings of a `config.json` that the forward pass depends on."""

    vocab_size: int
    hidden_size: int
    intermediate_size: int
    num_hidden_layers: int
    num_attention_heads: int
    max_position_embeddings: int
    type_vocab_size: int
    pad_token_id: int
    layer_norm_eps: float


class Output(NamedTuple):
    """The part of the library's output that is used."""

    last_hidden_state: Tensor  # [window, position, size]


class Roberta(nn.Module):
    """The network. Its weights are uninitialized."""

    def __init__(self, shape: RobertaShape) -> None:
        super().__init__()
        self.shape = shape
        size = shape.hidden_size
        self.embeddings = _group(
            word_embeddings=_Embedding(shape.vocab_size, size),
            position_embeddings=_Embedding(shape.max_position_embeddings, size),
            token_type_embeddings=_Embedding(shape.type_vocab_size, size),
            LayerNorm=nn.LayerNorm(size, shape.layer_norm_eps),
        )
        layers = (_Layer(shape) for _ in range(shape.num_hidden_layers))
        self.encoder = _group(layer=nn.ModuleList(layers))

    def forward(self, input_ids: Tensor, attention_mask: Tensor | None = None) -> Output:
        """Take [window, position], and any mask of the subwords as [window, 1, 1, position]."""
        tables = self.embeddings
        first = self.shape.pad_token_id + 1
        positions = tables.position_embeddings.weight[first : first + input_ids.shape[1]]
        states = tables.word_embeddings(input_ids) + tables.token_type_embeddings.weight[0]
        states = tables.LayerNorm(states + positions)
        for layer in self.encoder.layer:
            states = layer(states, attention_mask)
        return Output(states)


def load_roberta(folder: Path) -> Roberta | None:
    """Open the encoder in a folder, or return None unless it is a plain RoBERTa in safetensors."""
    settings = json.loads((folder / "config.json").read_bytes())
    is_plain = all(settings.get(key, value) == value for key, value in _PLAIN_SETTINGS.items())
    is_known = settings.get("model_type") == "roberta" and settings.keys() >= {
        *RobertaShape._fields
    }
    if not (is_known and is_plain and (folder / "model.safetensors").is_file()):
        return None
    model = Roberta(RobertaShape._make(map(settings.__getitem__, RobertaShape._fields)))
    saved = safetensors.torch.load_file(folder / "model.safetensors")
    saved = {name.removeprefix("roberta."): weights for name, weights in saved.items()}
    names = model.state_dict().keys()
    if not names <= saved.keys():
        return None
    model.load_state_dict({name: saved[name].float() for name in names}, assign=True)
    return model


class _Layer(nn.Module):
    def __init__(self, shape: RobertaShape) -> None:
        super().__init__()
        size, inner, epsilon = shape.hidden_size, shape.intermediate_size, shape.layer_norm_eps
        self._heads = shape.num_attention_heads
        self.attention = _group(
            self=_group(**{name: _Linear(size, size) for name in ("query", "key", "value")}),
            output=_group(dense=_Linear(size, size), LayerNorm=nn.LayerNorm(size, epsilon)),
        )
        self.intermediate = _group(dense=_Linear(size, inner))
        self.output = _group(dense=_Linear(inner, size), LayerNorm=nn.LayerNorm(size, epsilon))

    def forward(self, states: Tensor, mask: Tensor | None) -> Tensor:
        # Each is [window, head, position, size of a head].
        query, key, value = (
            layer(states).unflatten(2, (self._heads, -1)).transpose(1, 2)
            for layer in self.attention.self.children()
        )
        attended = nn.functional.scaled_dot_product_attention(query, key, value, mask)
        mixing = self.attention.output
        states = mixing.LayerNorm(mixing.dense(attended.transpose(1, 2).flatten(2)) + states)
        inner = nn.functional.gelu(self.intermediate.dense(states))
        return self.output.LayerNorm(self.output.dense(inner) + states)


class _Linear(nn.Linear):
    def reset_parameters(self) -> None:
        """Draw no random weights, which would take a second for the whole network."""


class _Embedding(nn.Embedding):
    def reset_parameters(self) -> None:
        """Draw no random weights."""


def _group(**parts: nn.Module) -> Any:
    """Gather some modules under names, as the library's classes do."""
    return nn.ModuleDict(parts)
