"""The rules on devices that every operator obeys, in the backward pass too."""

import threading

import torch
from torch import Tensor
from torch.nn.utils.rnn import PackedSequence
from torch.utils._python_dispatch import TorchDispatchMode

from pretend_card.places import HOST, is_on_card, place_of, put, state

_CROSS_DEVICES = {"set_", "_has_compatible_shallow_copy_type"}
_TAKE_INDICES = {"index", "index_put", "index_put_", "_index_put_impl_"}


def install():
    _DeviceRules().__enter__()
    # A mode belongs to one thread, so each new thread is given its own.
    start = threading.Thread._bootstrap_inner

    def start_with_rules(thread):
        torch._C._push_on_torch_dispatch_stack(_DeviceRules())
        try:
            start(thread)
        finally:  # Left to C++, the mode might be freed while Python shuts down, which aborts it.
            torch._C._pop_torch_dispatch_stack(None)

    threading.Thread._bootstrap_inner = start_with_rules
    torch.nn.LSTM.flatten_parameters = lambda lstm: None
    torch.nn.LSTM.forward = _lstm_forward


class _DeviceRules(TorchDispatchMode):
    @classmethod
    def _should_skip_dynamo(cls):
        return False  # Or the first operator would import torch's compiler, which takes seconds.

    def __torch_dispatch__(self, operator, types, arguments=(), options=None):
        options = options or {}
        if state.is_honest:
            return operator(*arguments, **options)
        place = _place_of_work(operator, arguments, options)
        result = operator(*arguments, **options)
        for tensor in _tensors_in([result]):
            if place_of(tensor) is None:
                put(tensor, place)
        return result


def _place_of_work(operator, arguments, options):
    """Return the device of an operator's result. Raise an error if its tensors are on several."""
    name = operator.overloadpacket.__name__
    if name == "copy_":  # A tensor that C++ code has made, and now fills, is where its source is.
        return place_of(arguments[1])
    if name in _CROSS_DEVICES:
        return None
    tensors = list(_tensors_in([*arguments, *options.values()]))
    if name in _TAKE_INDICES:  # Torch copies indices from the host by itself.
        indices = [index for index in _tensors_in(arguments[1]) if place_of(index) != HOST]
        tensors = [*_tensors_in([arguments[0], *arguments[2:]]), *indices]
    # A scalar on the host may join any device's tensors, unless it is the one to be changed.
    changed = tensors[0] if tensors and name.endswith("_") else None
    counted = [own for own in tensors if own.dim() or own is changed or place_of(own) != HOST]
    places = set(map(place_of, counted))
    if len(known := places - {None}) > 1:
        found = " and ".join(sorted(map(str, known)))
        raise RuntimeError(f"Expected all tensors to be on the same device, but {name} got {found}")
    # A tensor of unknown place may well be on a card, so it makes the host's place unknown too.
    return None if places == {None, HOST} else next(iter(known), None)


def _tensors_in(values):
    for value in values:
        if isinstance(value, Tensor):
            yield value
        elif isinstance(value, list | tuple):
            yield from _tensors_in(value)


def _lstm_forward(lstm, inputs, *state, plain=torch.nn.LSTM.forward):
    def refuse(_):
        raise RuntimeError("cudnn RNN backward can only be called in training mode")

    outputs, last_state = plain(lstm, inputs, *state)
    states = outputs.data if isinstance(outputs, PackedSequence) else outputs
    if is_on_card(states) and states.requires_grad and not lstm.training:
        states.register_hook(refuse)
    return outputs, last_state
