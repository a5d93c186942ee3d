"""Two CUDA devices that are really the CPU, for running the GPU code where there is no GPU.

A tensor "on a device" is a CPU tensor whose storage has a note of that device. It computes real
values, and it is held to the rules that a card would enforce:

- An operator takes tensors of only one device, apart from scalars and indices on the host.
- NumPy cannot see a tensor on a device, and a Triton kernel can see only those of the current one.
- An LSTM has a backward pass only in training mode.

It shows nothing about speed, races, the order of streams, cuDNN's rounding, or an operator that
has no CUDA kernel. To use it, put the folder above this one on PYTHONPATH.
"""

import os


def install():
    """Change torch for the rest of this process."""
    os.environ["TRITON_INTERPRET"] = "1"
    from pretend_card import operators, runtime, tensors, triton_launches

    for part in (tensors, operators, runtime, triton_launches):
        part.install()
