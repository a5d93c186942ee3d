"""A limit on what each test asks of Triton's interpreter, which takes 10 ms for one program.

A test's first batches go through the kernels, if they are small. The others take the torch
backend's operations, which have the same results. Set SPANWISE_INTERPRET_ALL to lift the limit.
"""

import math
import os

from spanwise.chart.backends.torch.backend import TorchBackend
from spanwise.chart.backends.triton import check
from spanwise.chart.backends.triton.backend import TritonBackend

_PROGRAMS_FOR_A_TEST = 500
_PROGRAMS_FOR_A_NODE = 2  # Backtracking is one program, but a long one.


def limit_interpreter(monkeypatch):
    """Give the current test its allowance. The backend's self-check is always run whole."""
    left = math.inf if os.environ.get("SPANWISE_INTERPRET_ALL") else _PROGRAMS_FOR_A_TEST

    def limited(name, programs_of):
        fused, plain = getattr(TritonBackend, name), getattr(TorchBackend, name)

        def method(backend, *arguments, **options):
            nonlocal left
            if (programs := programs_of(*arguments)) > left:
                return plain(backend, *arguments, **options)
            left -= programs
            return fused(backend, *arguments, **options)

        monkeypatch.setattr(TritonBackend, name, method)

    def whole_check(*backends, agree=check._agree):
        nonlocal left
        before, left = left, math.inf
        try:
            return agree(*backends)
        finally:
            left = before

    for name in ("viterbi", "totals", "whole_chart", "inside_outside"):
        limited(name, _programs_for_chart)
    for name in ("search_bracketings", "sum_bracketings"):
        limited(name, lambda phrase, lengths, *_: int((lengths**2).sum()))
    monkeypatch.setattr(check, "_agree", whole_check)


def _programs_for_chart(given, *_):
    sentences, words, _ = given.tag.shape
    return words * (given.tables.layout.columns + words + 2 * _PROGRAMS_FOR_A_NODE * sentences)
