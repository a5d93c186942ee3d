"""Running torch's layers through the integer kernels, and keeping their rounded weights."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from spanwise.neural.integer_lstm import integer_layer, run_layers
from spanwise.neural.integer_products import linear, pack
from spanwise.support.arrays import Array


class IntegerLayers:
    """Stands in for the layers of one network while it parses."""

    def __init__(self) -> None:
        # For each layer, the versions of its tensors, and what was made from them.
        self._rounded: dict[nn.Module, tuple[list[int], Any]] = {}

    def linear(self, layer: nn.Module, inputs: Tensor) -> Tensor:
        """Apply a linear layer to the last axis."""
        weights, bias = self._weights_of(layer, lambda weights, bias: (pack(weights), bias))
        outputs = linear(inputs.flatten(0, -2).contiguous().numpy(), weights, bias)
        return torch.from_numpy(outputs).view(*inputs.shape[:-1], len(bias))

    def bilstm(
        self, pairs: Iterable[Iterable[nn.Module]], states: Tensor, positions: Array
    ) -> Tensor:
        """Run pairs of LSTMs over [batch, position, size], as `run_layers` describes."""

        def convert(of_input: Array, of_state: Array, *biases: Array) -> Any:
            return integer_layer(of_input, of_state, np.add(*biases))

        layers = [[self._weights_of(lstm, convert) for lstm in pair] for pair in pairs]
        return torch.from_numpy(run_layers(layers, states.contiguous().numpy(), positions))

    def _weights_of(self, layer: nn.Module, convert: Callable[..., Any]) -> Any:
        versions = [own._version for own in layer.parameters()]  # noqa: SLF001
        if layer not in self._rounded or self._rounded[layer][0] != versions:
            arrays = (own.detach().numpy() for own in layer.parameters())
            self._rounded[layer] = versions, convert(*arrays)
        return self._rounded[layer][1]
