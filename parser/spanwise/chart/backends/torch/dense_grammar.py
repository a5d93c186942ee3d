"""The inside algorithm for a dense grammar, such as a neural PCFG (Kim, Dyer and Rush 2019).

It multiplies probabilities, as matrices. Each span's are scaled by its best, so that they are at
most 1. The children are summed over the splits first, and the rules are then applied once for each
span. A one-word child has only one split, and is multiplied into the rules once for each word.

A sum that is far below its scale may have underflowed, so it counts as 0. If there was such a sum,
a second pass counts it as the most that it could have been. The true total lies between the two.
Where they differ, the sentence is done again in float64, and at last with log scores.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.backends.torch.dense_grammar_tables import DenseTables
from spanwise.support.arrays import Array
from spanwise.support.device_copies import upload

_ROUNDING_ERRORS = 4  # The two bounds may differ by so many, and still count as equal.


class BatchScores(NamedTuple):
    """The scores of a batch. Those of the grammar have one row if the sentences share them."""

    rule: Tensor  # [batch or 1, rule]
    chain: Tensor  # [batch or 1, chain]
    tag: Tensor  # [batch, word, tag]
    span: Tensor | None  # [batch, start, end, label]
    lengths: Array  # [batch], on the host

    def of_sentences(self, rows: Array, dtype: torch.dtype) -> "BatchScores":
        """Return the scores of some sentences, in another precision."""
        index = upload(rows, self.tag.device)

        def chosen(scores: Tensor) -> Tensor:
            return (scores if len(scores) == 1 else scores.index_select(0, index)).to(dtype)

        span = None if self.span is None else chosen(self.span)
        return BatchScores(
            chosen(self.rule), chosen(self.chain), chosen(self.tag), span, self.lengths[rows]
        )


class _Cells(NamedTuple):
    """The spans of one width, or of several. A score is log(probability) + scale."""

    probability: Tensor  # [batch, start, ..., symbol]
    scale: Tensor  # [batch, start, ...], -inf where nothing is possible

    def at(self, starts: slice) -> "_Cells":
        return _Cells(self.probability[:, starts], self.scale[:, starts])


def dense_totals(tables: DenseTables, given: BatchScores) -> tuple[Tensor, Array]:
    """Return [batch], the log partition, and the sentences for which underflow has spoiled it."""
    with torch.autocast(given.tag.device.type, enabled=False):
        totals, has_small_sums = _inside(tables, given, is_upper_bound=False)
        if not has_small_sums.item():  # The host waits here, after the loop.
            return totals, np.zeros(0, int)
        with torch.no_grad():
            most, _ = _inside(tables, given, is_upper_bound=True)
            slack = _ROUNDING_ERRORS * torch.finfo(totals.dtype).eps * (1 + most.abs())
            return totals, np.flatnonzero((most - totals > slack).tolist())


def _inside(tables: DenseTables, given: BatchScores, is_upper_bound: bool) -> tuple[Tensor, Tensor]:
    """Return [batch], a bound on the log partition, and whether any sum was too small to trust."""
    batch, length, _ = given.tag.shape
    # The second derivative of a log divides by its argument's square, which must not underflow.
    least = 16 * math.sqrt(torch.finfo(given.tag.dtype).tiny)
    lengths = upload(given.lengths.astype(np.int64), given.tag.device)
    is_padding = torch.arange(length, device=lengths.device) >= lengths[:, None]  # [batch, word]

    def span_scores(width: int) -> Tensor | None:
        if given.span is None:
            return None
        spans = given.span.diagonal(width, 1, 2).transpose(1, 2)  # [batch, start, label]
        return spans.masked_fill(is_padding[:, width - 1 :, None], 0.0)

    tags = given.tag.masked_fill(is_padding[..., None], -math.inf)
    words = _scaled(tables.of_words(tags, given.chain, span_scores(1)))
    rules = _scaled(tables.arranged(given.rule).flatten(2))  # Each parent has its own scale.
    children = sum(tables.sizes)
    # [batch or 1, parent, left, right]
    matrices = torch.unflatten(rules.probability, 2, (children, children))
    left_is_word, left_is_phrase = torch.split(matrices, tables.sizes, 2)
    phrase_word, phrase_phrase = torch.split(left_is_phrase, tables.sizes, 3)
    # These three are [batch, word, parent, the other child].
    after_word = torch.einsum("bil,bplr->bipr", words.probability, left_is_word)
    word_word, word_phrase = (
        part.contiguous() for part in torch.split(after_word, tables.sizes, 3)
    )
    before_word = torch.einsum("bir,bplr->bipl", words.probability, phrase_word).contiguous()
    of_pair = phrase_phrase.flatten(2).transpose(1, 2)  # [batch or 1, left * right, parent]

    by_width = {1: words}
    lefts = rights = None  # The children of two words or more: [batch, start, split, symbol].
    at_first_word, are_small = [], []
    for width in range(2, length + 1):
        starts = length - width + 1
        # Each term is [batch, start, parent], with a scale of its own.
        left, right = words.at(slice(starts)), by_width[width - 1].at(slice(1, None))
        with_word = word_word if width == 2 else word_phrase
        terms = [_times(with_word[:, :starts], left, right)]
        if width > 2:
            left, right = by_width[width - 1].at(slice(starts)), words.at(slice(width - 1, None))
            terms.append(_times(before_word[:, width - 1 :], right, left))
        if width > 3:
            newest = by_width.pop(width - 2)
            lefts = _as_splits(lefts and lefts.at(slice(starts)), newest.at(slice(starts)), None)
            rights = _as_splits(
                None, newest.at(slice(2, None)), rights and rights.at(slice(1, None))
            )
            pairs = _over_splits(lefts, rights)
            terms.append(_Cells(pairs.probability @ of_pair.squeeze(0), pairs.scale))
        sums, scale = _total(terms)
        offset = scale[..., None] + rules.scale[:, None]
        is_small = sums.detach() < least
        are_small.append((is_small & offset.isfinite()).any())
        if is_upper_bound:
            built = sums.masked_fill(is_small, 2 * least).log() + offset
        else:
            built = sums.masked_fill(is_small, 1.0).log() + offset.masked_fill(is_small, -math.inf)
        at_first_word.append(built[:, 0])
        by_width[width] = _scaled(tables.of_phrases(built, given.chain, span_scores(width)))

    rows = torch.arange(batch, device=lengths.device)
    whole = None if given.span is None else given.span[rows, 0, lengths][:, None]
    totals = tables.root_of_word(tags[:, :1], given.chain, whole)[:, 0, 0]
    if length > 1:
        built = torch.stack(at_first_word, 1)[rows, (lengths - 2).clamp(min=0)][:, None]
        totals = totals.where(
            lengths == 1, tables.root_of_phrase(built, given.chain, whole)[:, 0, 0]
        )
    # This changes no value. It stops the gradient of a sentence that has no tree.
    totals = totals.masked_fill(totals.isneginf(), -math.inf)
    return totals, torch.stack([is_padding.new_zeros(()), *are_small]).any()


def _scaled(scores: Tensor) -> _Cells:
    """Turn log scores into probabilities, of which the best along the last axis is 1."""
    scale = scores.detach().amax(-1)
    return _Cells((scores - scale.nan_to_num(neginf=0.0)[..., None]).exp_(), scale)


def _times(with_word: Tensor, word: _Cells, other: _Cells) -> _Cells:
    """Apply [batch, start, parent, child], the rules with one word in, to the other child."""
    products = (with_word * other.probability[:, :, None]).sum(3)
    return _Cells(products, word.scale + other.scale)


def _as_splits(earlier: _Cells | None, added: _Cells, later: _Cells | None) -> _Cells:
    """Add one split to the children of the spans that were one word narrower."""
    parts = [earlier, _Cells(*(part.unsqueeze(2) for part in added)), later]
    return _Cells(*(torch.cat(tensors, 2) for tensors in zip(*filter(None, parts), strict=True)))


def _over_splits(lefts: _Cells, rights: _Cells) -> _Cells:
    """Return [batch, start, left * right], the sum over the splits for each pair of children."""
    weights, scale = _scaled(lefts.scale + rights.scale)
    pairs = (lefts.probability * weights[..., None]).transpose(2, 3) @ rights.probability
    return _Cells(pairs.flatten(2), scale)


def _total(terms: list[_Cells]) -> _Cells:
    weights, scale = _scaled(torch.stack([term.scale for term in terms], 2))
    stacked = torch.stack([term.probability for term in terms], 2)  # [batch, start, term, parent]
    return _Cells((stacked * weights[..., None]).sum(2), scale)
