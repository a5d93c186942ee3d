"""A grammar and a batch as tensors on one device."""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.layout import Layout, layout_of, span_bounds, span_rows
from spanwise.chart.rules import Rules


class ChildSymbols(NamedTuple):
    """The left children, or the right children, of the pairs of one kind."""

    pairs: slice
    symbols: Tensor  # the distinct ones
    of_pair: Tensor  # [pair] its place in `symbols`


class DeviceLayout:
    """The index tables of a `Layout`, on a device."""

    def __init__(self, layout: Layout, device: torch.device) -> None:
        def to_device(table: np.ndarray) -> Tensor:
            return torch.tensor(table, dtype=torch.long, device=device)

        self.layout = layout
        self.device = device
        self.label, self.base = to_device(layout.label), to_device(layout.base)
        self.chained = to_device(layout.chained)
        self.pair_left, self.pair_right = to_device(layout.pair_left), to_device(layout.pair_right)
        self.rule_start = to_device(layout.rule_start)
        self.rule_source = to_device(layout.rule_source)
        self.rule_parent = to_device(layout.rule_parent)
        self.rule_pair = to_device(layout.rule_pair)
        self.chain_start = to_device(layout.chain_start)
        self.chain_top = to_device(layout.chain_top)
        self.chain_bottom = to_device(layout.chain_bottom)
        wide = layout.wide_pairs
        word = layout.wide_pairs + layout.left_word_pairs
        # The left and right children of each of the layout's three kinds of pair.
        self.sides = [
            [
                ChildSymbols(pairs, *map(to_device, np.unique(child[pairs], return_inverse=True)))
                for child in (layout.pair_left, layout.pair_right)
            ]
            for pairs in (slice(wide), slice(wide, word), slice(word, None))
        ]
        self.most_rules = int(np.diff(layout.rule_start).max())
        self.most_chains = int(np.diff(layout.chain_start).max())


_tables: WeakKeyDictionary[Rules, dict[torch.device, DeviceLayout]] = WeakKeyDictionary()


def device_layout(rules: Rules, device: torch.device) -> DeviceLayout:
    """Return the layout of some rules on a device. It is built once for each device."""
    by_device = _tables.setdefault(rules, {})
    if device not in by_device:
        with torch.inference_mode(False):  # A later call may need gradients.
            by_device[device] = DeviceLayout(layout_of(rules), device)
    return by_device[device]


class DeviceScores(NamedTuple):
    """Everything that a chart is filled from, with the batch as the last axis."""

    rule: Tensor  # [rule]
    chain: Tensor  # [chain]
    tag: Tensor  # [tag, word, batch], -inf past each sentence's end
    span: Tensor | None  # [label, row, batch]
    lengths: Tensor  # [batch]
    rows: Tensor  # [start, end] the chart row of each span


def arrange_scores(
    rule: Tensor, chain: Tensor, tag_scores: Tensor, span_scores: Tensor | None, lengths: Tensor
) -> DeviceScores:
    """Move the batch to the last axis of the tag and span scores, and blank out their padding.

    `tag_scores` is [batch, word, tag], and `span_scores` is [batch, start, end, label].
    """
    length = tag_scores.shape[1]
    device = tag_scores.device
    padding = torch.arange(length, device=device)[:, None] >= lengths  # [word, batch]
    tags = tag_scores.permute(2, 1, 0).masked_fill(padding, -math.inf)
    if span_scores is not None:
        start, end = (torch.tensor(bound, device=device) for bound in span_bounds(length))
        span_scores = span_scores[:, start, end].permute(2, 1, 0)
        span_scores = span_scores.masked_fill(end[:, None] > lengths, 0.0).contiguous()
    rows = torch.tensor(span_rows(length), device=device)
    return DeviceScores(rule, chain, tags, span_scores, lengths, rows)
