"""Masks over [..., start, end]: which cells are spans, and which agree with known brackets."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from spanwise.errors import SpanwiseError


def spans_within(lengths: Tensor, words: int) -> Tensor:
    """Return [batch, start, end], whether each cell is a span of its sentence."""
    position = torch.arange(words + 1, device=lengths.device)
    return (position[:, None] < position) & (position <= lengths[:, None, None])


def crossing(brackets: Tensor) -> Tensor:
    """Return [..., start, end], whether each span overlaps a bracket, with neither in the other."""
    position = torch.arange(brackets.shape[-1], device=brackets.device)
    is_span = position[:, None] < position
    # The furthest end of a bracket from each start, and the earliest start of one to each end.
    furthest = (brackets * position).amax(-1)
    earliest = position[:, None].masked_fill(~brackets, len(position)).amin(-2)
    # The same, over all the positions after each span's start and up to its end.
    reach = furthest[..., None, :].masked_fill(~is_span, 0).cummax(-1).values
    origin = earliest[..., None, :].masked_fill(~is_span, len(position)).cummin(-1).values
    crosses_at_end = pad(reach[..., :-1], (1, 0)) > position
    crosses_at_start = pad(origin[..., :-1], (1, 0), value=len(position)) < position[:, None]
    return crosses_at_end | crosses_at_start


def with_known(scores: Tensor, known: Tensor, is_span: Tensor) -> Tensor:
    """Give -inf to whatever disagrees with some known brackets.

    A binary tree has a span just if it has none that crosses it.

    Args:
        scores: [batch, start, end, label]
        known: [batch, start, end], or with the last axis too, as the user gave it.
        is_span: [batch, start, end]
    """
    shapes = list(scores.shape[:3]), list(scores.shape)
    if not isinstance(known, Tensor) or list(known.shape) not in shapes:
        given = list(known.shape) if isinstance(known, Tensor) else type(known).__name__
        raise SpanwiseError(f"known should be a mask of {shapes[0]} or {shapes[1]}, not {given}")
    if known.device != scores.device:
        raise SpanwiseError(f"known is on {known.device}, but the scores are on {scores.device}")
    is_allowed = known.bool() if known.dim() == 4 else known.bool()[..., None]
    is_known = is_allowed.any(-1) & is_span
    is_ruled_out = crossing(is_known)[..., None] | (is_known[..., None] & ~is_allowed)
    return scores.masked_fill(is_ruled_out, -math.inf)
