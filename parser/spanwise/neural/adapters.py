"""Low-rank adapters (LoRA; Hu et al. 2022) on the linear layers of a frozen transformer.

The transformer's own weights become buffers that `state_dict` leaves out. So the optimizer, a
checkpoint and a model file all see only the adapters, without knowing that anything else is there.
"""

import copy
import math

import torch
from torch import Tensor, nn

from spanwise.errors import SpanwiseError


class AdaptedLinear(nn.Module):
    """A frozen linear layer whose weight acts as `weight + up @ down`. A rank of 0 adds nothing."""

    weight: Tensor  # [output, input]
    bias: Tensor | None  # [output]
    _rounded: Tensor | None  # The weight in bfloat16, once training has needed it.

    def __init__(self, frozen: nn.Linear, rank: int) -> None:
        super().__init__()
        self.register_buffer("weight", frozen.weight, persistent=False)
        self.register_buffer("bias", frozen.bias, persistent=False)
        self.rank = rank
        if rank:
            outputs, inputs = frozen.weight.shape
            bound = 1 / math.sqrt(inputs)
            self.down = nn.Parameter(torch.empty(rank, inputs).uniform_(-bound, bound))
            self.up = nn.Parameter(torch.zeros(outputs, rank))  # So training starts at `weight`.
        self.register_buffer("_rounded", None, persistent=False)

    def merged_weight(self, out: Tensor | None = None) -> Tensor:
        """Return [output, input], the weight of a plain layer that computes the same function."""
        return torch.addmm(self.weight, self.up, self.down, out=out) if self.rank else self.weight

    def forward(self, inputs: Tensor) -> Tensor:
        """Apply the layer to the last axis."""
        weight = self.weight
        rows = inputs.flatten(0, -2)
        if self.training and torch.is_autocast_enabled(inputs.device.type):
            # Autocast would round a frozen weight again at every step.
            if self._rounded is None:
                self._rounded = weight.bfloat16()
            weight, rows = self._rounded, rows.bfloat16()
        outputs = nn.functional.linear(rows, weight, self.bias)
        if self.rank:
            outputs.addmm_(rows @ self.down.T, self.up.T.to(outputs.dtype))
        return outputs.view(*inputs.shape[:-1], -1)


def add_adapters(model: nn.Module, layers: nn.ModuleList, first_adapted: int, rank: int) -> None:
    """Freeze a whole transformer, and adapt each linear layer of `layers[first_adapted:]`."""
    for module in model.modules():
        tensors = [*module.named_parameters(recurse=False), *module.named_buffers(recurse=False)]
        for name, tensor in tensors:
            delattr(module, name)
            module.register_buffer(name, tensor.detach(), persistent=False)
    for number, layer in enumerate(layers):
        for parent in list(layer.modules()):
            for name, child in parent.named_children():
                if isinstance(child, nn.Linear):
                    own_rank = rank if number >= first_adapted else 0
                    setattr(parent, name, AdaptedLinear(child, own_rank))
    if next(model.parameters(), None) is None:
        raise SpanwiseError(
            "encoder.adapter_rank: the transformer has no linear layer above encoder.frozen_layers"
        )


@torch.no_grad()
def in_float16(model: nn.Module) -> nn.Module:
    """Return a copy of a transformer in half precision, with its adapters merged into it."""
    layers = [layer for layer in model.modules() if isinstance(layer, AdaptedLinear)]
    # `deepcopy` takes these in place of the tensors that they are made from.
    rounded = {id(layer.weight): layer.merged_weight().half() for layer in layers}
    for tensor in (*model.parameters(), *model.buffers()):
        if id(tensor) not in rounded:
            rounded[id(tensor)] = tensor.half() if tensor.dtype == torch.float32 else tensor
    twin = copy.deepcopy(model, rounded)
    for layer in twin.modules():
        if isinstance(layer, AdaptedLinear):
            layer.rank = 0
    return twin
