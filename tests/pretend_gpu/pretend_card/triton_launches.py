"""Triton's kernels run in its interpreter, on the tensors of the current device."""

from importlib.util import find_spec

import torch

from pretend_card.places import HOST, as_place, honestly, place_of


def install():
    if not find_spec("triton"):
        return
    from triton.runtime.interpreter import GridExecutor

    interpret = GridExecutor.__call__

    def launch(executor, *arguments, **constants):
        places = {place_of(own) for own in arguments if isinstance(own, torch.Tensor)} - {None}
        # The interpreter's own tests give it only the host's tensors.
        if places not in ({as_place("cuda")}, {HOST}):
            raise ValueError(f"a kernel on {as_place('cuda')} cannot read the memory of {places}")
        with honestly():
            interpret(executor, *arguments, **constants)

    GridExecutor.__call__ = launch
