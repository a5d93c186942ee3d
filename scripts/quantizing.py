"""Running a network's linear layers on 8-bit integers, which is faster on a CPU.

A few of a transformer's units are dozens of times larger than the rest. Rounding them all on one
scale would erase the small ones. So each input is first divided by a factor that grows with its
usual size, and the weights that read it are multiplied by the same factor.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

# The share of an input's size, on a log scale, that moves into the weights.
_SHARE_MOVED = 0.75
_MIN_PEAK = 1e-3


class _Rescaled(nn.Module):
    """A linear layer that computes the same function from inputs of more even sizes."""

    def __init__(self, linear: nn.Linear, peaks: Tensor) -> None:
        super().__init__()
        self.factors = peaks.clamp(min=_MIN_PEAK) ** _SHARE_MOVED
        self.linear = linear
        linear.weight.detach().mul_(self.factors)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.linear(inputs / self.factors)


def quantize(network: nn.Module, run_sample: Callable[[], Any]) -> None:
    """Convert a network's linear layers in place. `run_sample` runs it on some typical input."""
    layers = {name: each for name, each in network.named_modules() if isinstance(each, nn.Linear)}
    # The peaks of each call are kept apart, since several threads may run the network at once.
    seen: dict[str, list[Tensor]] = {name: [] for name in layers}

    def record(name: str, _: nn.Module, inputs: tuple[Tensor, ...]) -> None:
        seen[name].append(inputs[0].detach().abs().flatten(0, -2).amax(dim=0))

    hooks = [own.register_forward_pre_hook(partial(record, name)) for name, own in layers.items()]
    run_sample()
    for hook in hooks:
        hook.remove()
    used = [name for name in layers if seen[name]]
    for name in used:
        network.set_submodule(name, _Rescaled(layers[name], torch.stack(seen[name]).amax(dim=0)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Torch is moving these functions to another package.
        from torch.ao import quantization

        settings = {f"{name}.linear": quantization.per_channel_dynamic_qconfig for name in used}
        quantization.quantize_dynamic(network, settings, inplace=True)  # type: ignore[no-untyped-call]
