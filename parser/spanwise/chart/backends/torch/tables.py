"""A grammar and a batch as tensors on one device."""

import math
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.compiled import Batch, CompiledGrammar, Semiring
from spanwise.chart.layout import Layout, layout_of, span_bounds, span_rows
from spanwise.chart.rules import Rules
from spanwise.support.arrays import Array
from spanwise.support.device_copies import upload
from spanwise.support.torch_modes import making_lasting_tensors


def index_tensor(table: Array, device: torch.device) -> Tensor:
    """Copy a table of indices to a device, to be kept there."""
    return torch.tensor(table, dtype=torch.long, device=device)


class ChildSymbols(NamedTuple):
    """The left children, or the right children, of the pairs of one kind."""

    pairs: slice
    symbols: Tensor  # the distinct ones
    of_pair: Tensor  # [pair] its place in `symbols`


class DeviceLayout:
    """The index tables of a `Layout`, on a device."""

    def __init__(self, layout: Layout, device: torch.device) -> None:
        to_device = partial(index_tensor, device=device)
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
        with making_lasting_tensors():
            by_device[device] = DeviceLayout(layout_of(rules), device)
    return by_device[device]


class ChartInput(NamedTuple):
    """Everything that a chart is filled from, on one device and as the caller gave it."""

    tables: DeviceLayout
    # For `differentiable_totals`, these two may have the batch as a second axis.
    rule: Tensor  # [rule] in the layout's order
    chain: Tensor  # [chain]
    tag: Tensor  # [batch, word, tag]
    span: Tensor | None  # [batch, start, end, label]
    lengths: Array  # [batch], on the host


def chart_input(
    grammar: CompiledGrammar, batch: Batch, semiring: Semiring, device: torch.device
) -> ChartInput:
    """Put whatever is not on the device yet there. The grammar stays there for later batches."""
    rule, chain = grammar.derived(_grammar_scores, semiring, device)
    span = None if batch.span_scores is None else upload(batch.span_scores, device)
    tables = device_layout(grammar.rules, device)
    return ChartInput(tables, rule, chain, upload(batch.tag_scores, device), span, batch.lengths)


def _grammar_scores(
    grammar: CompiledGrammar, semiring: Semiring, device: torch.device
) -> tuple[Tensor, Tensor]:
    # A table that is kept is copied in the ordinary way, so that any stream may read it later.
    rule = torch.tensor(grammar.rule_score, device=device)
    return rule, torch.tensor(grammar.chain_score(semiring), device=device)


class DeviceScores(NamedTuple):
    """A `ChartInput` with the batch as the last axis, which the torch recursion wants."""

    rule: Tensor  # [rule]
    chain: Tensor  # [chain]
    tag: Tensor  # [tag, word, batch], -inf past each sentence's end
    span: Tensor | None  # [label, row, batch]
    lengths: Tensor  # [batch]
    rows: Tensor  # [start, end] the chart row of each span


def arrange_scores(given: ChartInput) -> DeviceScores:
    """Move the batch to the last axis of the tag and span scores, and blank out their padding."""
    length = given.tag.shape[1]
    device = given.tag.device
    lengths = upload(given.lengths.astype(np.int64), device)
    padding = torch.arange(length, device=device)[:, None] >= lengths  # [word, batch]
    tags = given.tag.permute(2, 1, 0).masked_fill(padding, -math.inf)
    spans = None
    if given.span is not None:
        start, end = (upload(bound, device) for bound in span_bounds(length))
        spans = given.span[:, start, end].permute(2, 1, 0)
        spans = spans.masked_fill(end[:, None] > lengths, 0.0).contiguous()
    rows = upload(span_rows(length), device)
    return DeviceScores(given.rule, given.chain, tags, spans, lengths, rows)
