"""Teaching a trained network the labels that fine-tuning adds, before the rest of it may change.

A new output that starts far below the others can only be raised slowly. The quick way to lower its
loss is then to silence the layer beneath it, and the network forgets all its labels for good. So a
new label starts just below the one that the network gives to its examples, SUBJ below NP say, and
the output layers train by themselves first (Kumar et al. 2022).
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor, nn

from spanwise.neural.transfer import AxisNames, SeparateOutputs

_MARGIN = 1.0  # How far the new label's logit starts below the old one's.
_IS_GOLD = -0.5  # A logit whose gradient is below this is one that the loss wants much higher.
_LEARNING_RATE = 0.002


class NewOutputs(NamedTuple):
    """What a network that is being fine-tuned has, and the one that it starts from lacks."""

    competing: dict[nn.Linear, list[int]]  # The new rows of each layer that chooses one output.
    separate: list[nn.Parameter]  # Weights that change no tree, such as those for function tags.
    are_in_dev: bool  # Whether the dev trees have a new label or tag.


def find_new_outputs(
    network: nn.Module, old_names: AxisNames, new_names: AxisNames, are_in_dev: bool
) -> NewOutputs:
    """Compare the names of a network's rows with those of the network that it starts from."""
    new = NewOutputs({}, [], are_in_dev)
    modules = dict(network.named_modules())
    for key, (names, *_) in new_names.items():
        known = set(old_names[key][0]) if key in old_names else set()
        rows = [row for row, name in enumerate(names) if name not in known]
        path, _, kind = key.rpartition(".")
        layer = modules.get(path)
        if not (rows and kind == "weight" and isinstance(layer, nn.Linear)):
            continue
        if isinstance(layer, SeparateOutputs):
            new.separate.extend(modules[path.rpartition(".")[0]].parameters())
        else:
            new.competing[layer] = rows
    return new


def train_alone(
    weights: Sequence[nn.Parameter], loss: Callable[[list[int]], Tensor], batches: list[list[int]]
) -> None:
    """Train some weights on some batches, and leave all the others as they are."""
    optimizer = torch.optim.Adam(weights)
    for step, batch in enumerate(batches):
        optimizer.param_groups[0]["lr"] = _LEARNING_RATE * (1 - step / len(batches))
        torch.autograd.backward(loss(batch), inputs=weights)
        optimizer.step()
        optimizer.zero_grad()


def start_from_confusions(
    new_rows: Mapping[nn.Linear, Sequence[int]],
    loss: Callable[[list[int]], Tensor],
    batches: Iterable[list[int]],
) -> None:
    """Copy into each new row of some output layers the old row that it is most confused with.

    The confusions are read off the gradient of the logits, which for a softmax is the predicted
    distribution minus the gold one. So this works for any kind of model, whatever its loss.

    Args:
        new_rows: The new outputs of each layer.
        loss: Gives the summed loss of a batch.
        batches: The training batches to look at.
    """
    confusions = {  # [new output, output]
        layer: layer.weight.new_zeros(len(rows), layer.out_features)
        for layer, rows in new_rows.items()
    }
    calls: list[tuple[nn.Linear, Tensor]] = []

    def record(layer: nn.Linear, _module: nn.Module, _inputs: object, logits: Tensor) -> None:
        if logits.requires_grad:
            calls.append((layer, logits))

    hooks = [layer.register_forward_hook(partial(record, layer)) for layer in new_rows]
    for batch in batches:
        calls.clear()
        total = loss(batch)
        if not calls:
            continue
        gradients = torch.autograd.grad(total, [logits for _, logits in calls], allow_unused=True)
        for (layer, _), gradient in zip(calls, gradients, strict=True):
            if gradient is not None:
                rows = gradient.flatten(0, -2)  # [example, output]
                is_example = rows[:, list(new_rows[layer])] < _IS_GOLD  # [example, new output]
                confusions[layer] += is_example.T.to(rows.dtype) @ rows.clamp(min=0)
    for hook in hooks:
        hook.remove()
    with torch.no_grad():
        for layer, confused in confusions.items():
            confused[:, list(new_rows[layer])] = 0
            for new, counts in zip(new_rows[layer], confused, strict=True):
                if counts.any():
                    layer.weight[new] = layer.weight[counts.argmax()]
                    layer.bias[new] = layer.bias[counts.argmax()] - _MARGIN
