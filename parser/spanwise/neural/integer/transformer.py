"""A copy of a transformer whose linear layers run on 8-bit integers, for parsing on a CPU."""

import copy
from functools import partial

import torch
from torch import Tensor, nn

from spanwise.neural.adapters import AdaptedLinear
from spanwise.neural.integer.byte_products import (
    HADAMARD_SIZE,
    ByteLayer,
    apply_layer,
    quantize_layer,
)

# The transformer reads this once, to show how large its units get. The large ones are the same for
# any text, and a fixed one keeps a sentence's tree from depending on the rest of the input.
CALIBRATION_TEXT = (
    "When the 14 ships reached Lisbon in May , nobody on the quay could say who had paid for "
    "them . Did you ask her ? I think that we should try again tomorrow , because it is getting "
    "late ( and cold ) . The committee 's report , which was published last year , found that "
    "prices had risen by 3.5 % ; several members were not convinced . Oh well , just put the "
    "box down and tell me what you want ! Cells grown without light divide more slowly ."
)
# The copy is checked on other text than it was calibrated on.
CHECK_TEXT = (
    "My neighbour keeps bees , and last spring she sold 40 jars of honey at the market in Leeds . "
    "Why do the buses never come when it rains ? If either party breaks this agreement , the other "
    "may end it by written notice . Please stir the sauce until it thickens !"
)


@torch.no_grad()
def rounding_error(model: nn.Module, twin: nn.Module, ids: Tensor) -> float:
    """Return how far the copy's last layer is from the model's, as a share of its variation.

    What all positions have in common is left out. It can be large, and tells a parser nothing.
    `ids` is [1, position], the subwords of a text.
    """
    exact, rounded = (own(input_ids=ids).last_hidden_state[0].float() for own in (model, twin))
    exact, rounded = (nn.functional.layer_norm(own, own.shape[1:]) for own in (exact, rounded))
    return float((rounded - exact).norm() / (exact - exact.mean(dim=0)).norm())


@torch.no_grad()
def in_integers(model: nn.Module, sample_ids: list[int]) -> nn.Module:
    """Return the copy. It shares the model's tensors, and has any adapters merged into its own.

    Args:
        model: The transformer, on the CPU.
        sample_ids: The subwords of `CALIBRATION_TEXT`.
    """
    shared = {id(tensor): tensor for tensor in (*model.parameters(), *model.buffers())}
    twin = copy.deepcopy(model, shared)
    layers = [layer for layer in twin.modules() if isinstance(layer, nn.Linear | AdaptedLinear)]
    samples: dict[nn.Module, Tensor] = {}

    def record(layer: nn.Module, inputs: tuple[Tensor, ...]) -> None:
        samples[layer] = inputs[0].flatten(0, -2)

    hooks = [layer.register_forward_pre_hook(record) for layer in layers]
    twin(input_ids=torch.tensor([sample_ids]))
    for hook in hooks:
        hook.remove()
    # New memory for each layer's merged weights would cost more than merging them.
    scratch = torch.empty(max((layer.weight.numel() for layer in layers), default=0))
    for layer in layers:
        # A layer that reads only one row, as a pooler does, is not worth rounding.
        if len(samples.get(layer, ())) > 1 and layer.weight.shape[1] % HADAMARD_SIZE == 0:
            weights = layer.weight
            if isinstance(layer, AdaptedLinear):
                weights = layer.merged_weight(scratch[: weights.numel()].view_as(weights))
            bias = torch.zeros(len(weights)) if layer.bias is None else layer.bias
            tensors = weights, bias, samples[layer]
            rounded = quantize_layer(*(tensor.detach().contiguous().numpy() for tensor in tensors))
            vars(layer)["forward"] = partial(_forward, rounded)
    return twin


def _forward(layer: ByteLayer, inputs: Tensor) -> Tensor:
    outputs = apply_layer(layer, inputs.flatten(0, -2).contiguous().numpy())
    return torch.from_numpy(outputs).view(*inputs.shape[:-1], -1)
