"""Copying a trained network's weights into one that knows more words, tags or labels."""

from collections.abc import Hashable, Mapping, Sequence

import torch
from torch import Tensor, nn

# For each tensor whose size depends on a vocabulary: what each position stands for, on each of its
# first axes. For example, {"tagger.bias": [["DT", "NN"]]}.
AxisNames = Mapping[str, Sequence[Sequence[Hashable]]]


class SeparateOutputs(nn.Linear):
    """A linear layer whose outputs do not compete, so that a new one may start afresh."""


def output_layer(name: str, outputs: Sequence[Hashable]) -> AxisNames:
    """Name the rows of a linear layer's weight and bias."""
    return {f"{name}.weight": [outputs], f"{name}.bias": [outputs]}


@torch.no_grad()
def copy_weights(
    old: Mapping[str, Tensor], old_names: AxisNames, new: nn.Module, new_names: AxisNames
) -> None:
    """Copy each of the `old` weights to its place in `new`.

    A new output of a linear layer starts as the mean of the old outputs. It then cannot beat the
    best of them until it is trained. The other weights for new names are left as they are.
    """
    targets = new.state_dict()
    for key, weights in old.items():
        target = targets[key]
        if key not in old_names:
            target.copy_(weights)
            continue
        layer = new.get_submodule(key.rpartition(".")[0])
        if isinstance(layer, nn.Linear) and not isinstance(layer, SeparateOutputs):
            target.copy_(weights.mean(dim=0).expand_as(target))
        positions = []
        for before, after in zip(old_names[key], new_names[key], strict=True):
            position_of = {name: position for position, name in enumerate(after)}
            positions.append(torch.tensor([position_of[name] for name in before]))
        target[torch.meshgrid(*positions, indexing="ij")] = weights.to(target.device)
