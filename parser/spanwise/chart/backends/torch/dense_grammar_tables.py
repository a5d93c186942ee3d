"""A dense grammar's rules, arranged as the matrices that `dense_grammar.py` multiplies."""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.backends.torch.semirings import SEMIRING_SUMS
from spanwise.chart.backends.torch.tables import index_tensor
from spanwise.chart.compiled import Semiring
from spanwise.chart.layout import Layout, layout_of
from spanwise.chart.rules import Rules
from spanwise.support.arrays import Array
from spanwise.support.torch_modes import making_lasting_tensors

# A matrix product takes a rule about fifty times as fast as a gather does. But it must also take
# the rules that are absent, and it has more steps, which a small grammar does not repay.
_LEAST_DENSITY = 1 / 16
_FEWEST_RULES = 200


class Closing:
    """Applies the unary chains that lead from some `sources` up to some `targets`."""

    def __init__(
        self, layout: Layout, sources: Array, targets: Array, device: torch.device
    ) -> None:
        chains = np.isin(layout.chain_top, targets) & np.isin(layout.chain_bottom, sources)
        top, bottom = layout.chain_top[chains], layout.chain_bottom[chains]
        self._size = len(targets)
        self._has_choices = not np.array_equal(top, targets)
        self._chains = index_tensor(np.flatnonzero(chains), device)
        self._tops = index_tensor(np.searchsorted(targets, top), device)
        self._bottoms = index_tensor(np.searchsorted(sources, bottom), device)
        self._labels = index_tensor(layout.label[targets], device)

    def __call__(self, built: Tensor, chains: Tensor, spans: Tensor | None) -> Tensor:
        """Return [batch, start, target], with its span score.

        Args:
            built: [batch, start, source] the scores before any unary rule.
            chains: [batch or 1, chain] the score of each of the layout's chains.
            spans: [batch, start, label], if there are span scores.
        """
        closed = (
            built.index_select(2, self._bottoms) + chains.index_select(1, self._chains)[:, None]
        )
        if self._has_choices:
            plus = SEMIRING_SUMS[Semiring.SUM]
            closed = plus.into(closed.movedim(2, 0), self._tops, self._size).movedim(0, 2)
        return closed if spans is None else closed + spans.index_select(2, self._labels)


class Axes(NamedTuple):
    """The symbols along the axes of the matrices. A symbol may be both kinds of child."""

    parents: Array
    words: Array  # The children that can cover one word.
    phrases: Array  # The children that can cover more.


class DenseTables:
    """The index tables of a dense grammar, on a device."""

    def __init__(self, rules: Rules, device: torch.device) -> None:
        layout, (parents, words, phrases) = layout_of(rules), _axes_of(rules)
        tags, root = np.arange(rules.tags), np.array([rules.root])
        self.sizes = [len(words), len(phrases)]
        self.of_words = Closing(layout, tags, words, device)
        self.of_phrases = Closing(layout, parents, phrases, device)
        self.root_of_word = Closing(layout, tags, root, device)
        self.root_of_phrase = Closing(layout, parents, root, device)
        self._shape = len(parents), sum(self.sizes), sum(self.sizes)
        places = np.full((2, rules.symbols), -1)  # [(as a word, as a phrase), symbol]
        places[0, words] = np.arange(len(words))
        places[1, phrases] = len(words) + np.arange(len(phrases))
        parent, left, right = rules.binary.T
        lefts, rights = places[:, None, left], places[None, :, right]
        cells = (np.searchsorted(parents, parent) * self._shape[1] + lefts) * self._shape[
            2
        ] + rights
        is_used = (lefts >= 0) & (rights >= 0)  # [left kind, right kind, rule]
        rule, cell = np.nonzero(is_used.T)[0], cells.T[is_used.T]
        is_in_order = len(rule) == len(parent) and np.array_equal(
            cell, np.arange(math.prod(self._shape))
        )
        self._scatter = (
            None if is_in_order else (index_tensor(rule, device), index_tensor(cell, device))
        )

    def arranged(self, scores: Tensor) -> Tensor:
        """Turn [batch or 1, rule] into [batch or 1, parent, left, right], with words first."""
        if self._scatter:
            rule, cell = self._scatter
            terms = scores.T.index_select(0, rule)
            scores = SEMIRING_SUMS[Semiring.SUM].into(terms, cell, math.prod(self._shape)).T
        return scores.reshape(len(scores), *self._shape)


_tables: WeakKeyDictionary[Rules, dict[torch.device, DenseTables | None]] = WeakKeyDictionary()


def dense_tables_of(rules: Rules, device: torch.device) -> DenseTables | None:
    """Return the tables of some rules, or None if they are too sparse to gain from matrices."""
    by_device = _tables.setdefault(rules, {})
    if device not in by_device:
        with making_lasting_tensors():
            by_device[device] = DenseTables(rules, device) if _is_dense(rules) else None
    return by_device[device]


def _is_dense(rules: Rules) -> bool:
    parents, words, phrases = map(len, _axes_of(rules))
    cells = parents * (words + phrases) ** 2
    return bool(words and phrases) and len(rules.binary) >= max(
        _FEWEST_RULES, _LEAST_DENSITY * cells
    )


def _axes_of(rules: Rules) -> Axes:
    layout = layout_of(rules)
    parents, children = np.unique(rules.binary[:, 0]), np.unique(rules.binary[:, 1:])
    over_tags = layout.chain_top[layout.chain_bottom < rules.tags]
    return Axes(
        parents, np.intersect1d(children, over_tags), children[layout.longest[children] > 1]
    )
