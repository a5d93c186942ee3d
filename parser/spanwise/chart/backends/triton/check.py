"""Triton is trusted on a device only after it has agreed with the torch backend there."""

import os

import numpy as np

from spanwise.chart.backends.base import Backend
from spanwise.chart.backends.torch.backend import TorchBackend
from spanwise.chart.compiled import Batch, CompiledGrammar, Semiring
from spanwise.chart.rules import Rules
from spanwise.errors import SpanwiseError


def checked_triton(reference: TorchBackend) -> Backend:
    """Return the Triton backend on the reference's device, or raise an error that says why not."""
    if reference.device.type != "cuda" and os.environ.get("TRITON_INTERPRET") != "1":
        raise SpanwiseError(f"the triton backend needs a CUDA device, not '{reference.device}'")
    try:
        from spanwise.chart.backends.triton.backend import TritonBackend

        backend = TritonBackend(str(reference.device), reference.threads, reference.memory)
        agrees = _agree(backend, reference)
    except ModuleNotFoundError as error:
        raise SpanwiseError(f"the triton backend needs the package '{error.name}'") from None
    except Exception as error:  # Drivers and compilers fail in many ways.
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise SpanwiseError(f"Triton failed on {reference.device} ({cause})") from error
    if not agrees:
        raise SpanwiseError(f"Triton gave wrong scores in its self-check on {reference.device}")
    return backend


def _agree(backend: Backend, reference: Backend) -> bool:
    """Compare whole charts, on every kind of pair, a unary cycle and a ragged batch."""
    rng = np.random.default_rng(0)
    binary = [(parent, left, right) for parent in (2, 3) for left in range(4) for right in range(4)]
    rules = Rules(symbols=4, tags=2, root=3, binary=binary, unary=[(3, 2), (2, 3), (2, 0)])
    grammar = CompiledGrammar(rules, -1 - rng.random(len(binary)), -1 - rng.random(3))
    batch = Batch(-rng.random((3, 4, 2), np.float32), np.array([4, 3, 1], np.int32))
    for semiring, tolerance in ((Semiring.MAX, 0.0), (Semiring.SUM, 1e-4)):
        found, expected = (b.chart(grammar, batch, semiring) for b in (backend, reference))
        if not np.allclose(found, expected, rtol=0, atol=tolerance):
            return False
    return True
