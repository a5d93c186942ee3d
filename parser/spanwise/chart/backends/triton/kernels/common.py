"""Defining and launching a kernel, and the running total that every kernel keeps.

A total is a peak and a mass. The peak is the largest term so far, which is all that Viterbi needs.
The mass is the sum of exp(term - peak), which makes the total a log-sum.
"""

import inspect
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import torch
import triton
import triton.language as tl

IMPOSSIBLE = tl.constexpr(float("-inf"))


def kernel(function: Callable[..., None]) -> Any:
    """Make a kernel that has one compiled variant for each setting of its upper-case arguments.

    By default Triton compiles again whenever a number is 1, or a number or address is divisible by
    16. The self-check could not cover all of those variants.
    """
    names = [name for name in inspect.signature(function).parameters if not name.isupper()]
    return triton.jit(do_not_specialize=names)(function)


def launch(function: Any, grid: tuple[int, ...], *arguments: Any, **constants: Any) -> None:
    """Queue a kernel on the device of its first argument, unless its grid is empty."""
    if 0 in grid:
        return
    # Triton launches on the current device, whichever device the tensors are on.
    with torch.cuda.device(arguments[0].device) if arguments[0].is_cuda else nullcontext():
        function[grid](*arguments, **constants)


@triton.jit
def _shift(peak: tl.tensor) -> tl.tensor:
    """Return what to subtract before exp(), so that -inf minus -inf never arises."""
    return tl.where(peak == IMPOSSIBLE, 0.0, peak)


@triton.jit
def add_term(peak: tl.tensor, mass: tl.tensor, term: tl.tensor, SUM: tl.constexpr) -> Any:
    """Add one term to each total, and return the new peak and mass."""
    higher = tl.maximum(peak, term)
    if SUM:
        ratio = tl.exp(tl.minimum(peak, term) - _shift(higher))
        mass = tl.where(term > peak, mass * ratio + 1.0, mass + ratio)
    return higher, mass


@triton.jit
def add_terms(peak: tl.tensor, mass: tl.tensor, terms: tl.tensor, SUM: tl.constexpr) -> Any:
    """Add [term, total] terms to the totals, and return the new peak and mass."""
    higher = tl.maximum(peak, tl.max(terms, 0))
    if SUM:
        shift = _shift(higher)
        mass = mass * tl.exp(peak - shift) + tl.sum(tl.exp(terms - shift[None, :]), 0)
    return higher, mass


@triton.jit
def total_of(peak: tl.tensor, mass: tl.tensor, SUM: tl.constexpr) -> tl.tensor:
    """Return the score that a peak and a mass stand for."""
    if SUM:
        peak += tl.log(tl.maximum(mass, 1.0))
    return peak


@triton.jit
def plus(first: tl.tensor, second: tl.tensor, SUM: tl.constexpr) -> tl.tensor:
    """Return the total of two scores."""
    peak, mass = add_term(first, 1.0, second, SUM)
    return total_of(peak, mass, SUM)
