"""Triton is trusted on a device only after it has agreed with the torch backend there."""

import os
from collections.abc import Iterator
from itertools import product

import numpy as np
from torch import Tensor

from spanwise.chart.backends.torch.backend import TorchBackend
from spanwise.chart.backends.torch.tables import chart_input
from spanwise.chart.compiled import Batch, CompiledGrammar, Semiring
from spanwise.chart.rules import Rules
from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array
from spanwise.support.device_copies import upload

_TOLERANCE = 1e-3  # For sums. Viterbi scores and trees must be equal.
_trusted: set[object] = set()  # The devices that have passed the check in this process.


def checked_triton(reference: TorchBackend) -> TorchBackend:
    """Return the Triton backend on the reference's device, or raise an error that says why not."""
    if reference.device.type != "cuda" and os.environ.get("TRITON_INTERPRET") != "1":
        raise SpanwiseError(f"the triton backend needs a CUDA device, not '{reference.device}'")
    try:
        from spanwise.chart.backends.triton.backend import TritonBackend

        backend = TritonBackend(
            str(reference.device), reference.threads, reference.memory, reference.gpu_share
        )
        agrees = backend.device in _trusted or _agree(backend, reference)
    except ModuleNotFoundError as error:
        raise SpanwiseError(f"the triton backend needs the package '{error.name}'") from None
    except Exception as error:  # Drivers and compilers fail in many ways.
        if reference.is_out_of_memory(error):  # The torch backend would fare no better.
            raise
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise SpanwiseError(f"Triton failed on {reference.device} ({cause})") from error
    if not agrees:
        raise SpanwiseError(f"Triton gave wrong scores in its self-check on {reference.device}")
    _trusted.add(backend.device)
    return backend


def _agree(backend: TorchBackend, reference: TorchBackend) -> bool:
    pairs = zip(_answers(backend), _answers(reference), strict=True)
    return all(
        np.allclose(found.cpu().numpy(), expected.cpu().numpy(), rtol=0, atol=tolerance)
        for (found, tolerance), (expected, _) in pairs
    )


def _answers(backend: TorchBackend) -> Iterator[tuple[Tensor, float]]:
    """Run every compiled variant of every kernel, and yield each answer with its tolerance.

    The scores are multiples of a half, so that many trees tie.
    """
    rng = np.random.default_rng(0)

    def halves(*shape: int) -> Array:
        return rng.integers(-2, 2, shape).astype(np.float32) / 2

    def grammar_of(symbols: int, binary: list[tuple[int, ...]]) -> CompiledGrammar:
        """Add a unary cycle, and each kind of pair: symbol 0 can cover only one word."""
        binary = [*binary, (3, 0, 2), (3, 2, 0)]
        unary = [(2, 3), (3, 2), (3, 0), (1, 2)]
        labels = np.arange(symbols) % 2
        rules = Rules(symbols=symbols, tags=2, root=2, binary=binary, unary=unary, labels=labels)
        return CompiledGrammar(rules, halves(len(binary)) - 2, halves(len(unary)) - 2)

    # The root has more rules than a program has threads. Those that can apply come last.
    grammar = grammar_of(12, [(2, *pair) for pair in product(range(11, -1, -1), repeat=2)])
    tags = halves(3, 4, 2)
    tags[0, 1] = -np.inf  # The first sentence has no parse.
    batch = Batch(tags, np.array([3, 1, 4]))
    scores, nodes = backend.viterbi(chart_input(grammar, batch, Semiring.MAX, backend.device))
    yield scores, 0
    yield nodes[:, 1:], 0

    # This batch has span scores, and more spans of one width than a program takes.
    grammar = grammar_of(4, [(2, *pair) for pair in product(range(1, 4), repeat=2)])
    batch = Batch(halves(70, 4, 2), np.array([4] * 5 + [3] * 65), halves(70, 5, 5, 2))
    given = chart_input(grammar, batch, Semiring.MAX, backend.device)
    yield backend.whole_chart(given, Semiring.MAX), 0
    given = chart_input(grammar, batch, Semiring.SUM, backend.device)
    for answer in backend.inside_outside(given, np.arange(grammar.rules.symbols)):
        yield answer, _TOLERANCE

    # The longer sentence has more spans and splits than a program takes at once.
    sizes = np.array([1, 34])
    phrase = upload(halves(2, 35, 35), backend.device)
    for answer in backend.search_bracketings(phrase, sizes):
        yield answer, 0
    totals, marginals = backend.sum_bracketings(phrase, sizes, with_marginals=True)
    assert marginals is not None
    yield totals, _TOLERANCE
    yield marginals, _TOLERANCE
