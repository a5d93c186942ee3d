"""The grammar of a span model: a PCFG with horizontal Markovization of order 1.

A phrase generates its children from left to right, and then stops. Each step depends on the
phrase's label, on the child before, and on whether the phrase has had its head yet. The counts back
off to fewer conditions, so no tree is impossible. This file needs neither torch nor Numba.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import product
from typing import TypedDict

import numpy as np

from spanwise.kinds.span.forest.tables import Automaton
from spanwise.kinds.span.labels import SpanLabels
from spanwise.support.arrays import Array
from spanwise.trees.tree import ROOT, Tree

_Children = tuple[int, ...]
_Counts = dict[tuple[int, ...], float]  # By (parent, has had its head, child before, child).

_EDGE = -1  # It comes before a phrase's first child, and after its last.
_BACK_OFF = 10.0  # The weight of the simpler estimate, in occurrences.
_MIN_CONTEXT_COUNT = 3  # A rarer child before is forgotten, which keeps the automaton small.
_RIDGE = 1.0
_LEAST_SUPPOSED_COUNT = 0.5  # Smaller ones would only fill the model's file.


class GrammarTables(TypedDict):
    """The grammar as a model file holds it. The numbers index `symbols`."""

    symbols: list[list[str]]  # [symbol, (label, kind)]
    heads: list[list[int]]  # [pair, (parent, a child that counts as its head)]
    counts: list[list[float]]  # [step, (parent, has had its head, child before, child, count)]


def count_grammar(
    trees: Iterable[Tree], weights: Iterable[float], earlier: GrammarTables | None = None
) -> GrammarTables:
    """Count the steps of some weighted trees, and add them to those of any earlier grammar."""
    earlier = earlier or GrammarTables(symbols=[], heads=[], counts=[])
    numbers = {(label, kind): number for number, (label, kind) in enumerate(earlier["symbols"])}

    def number_of(node: Tree) -> int:
        return numbers.setdefault((node.label, "tag" if node.is_tag else "phrase"), len(numbers))

    rules: dict[int, dict[_Children, float]] = defaultdict(lambda: defaultdict(float))
    for tree, weight in zip(trees, map(float, weights), strict=True):
        for node in tree.subtrees():
            if not node.is_tag:
                below = (child for child in node.children if isinstance(child, Tree))
                rules[number_of(node)][tuple(map(number_of, below))] += weight

    counts: _Counts = defaultdict(float)
    for *step, count in earlier["counts"]:
        counts[tuple(map(int, step))] = count
    heads = {(parent, child) for parent, child in earlier["heads"]}
    # The earlier counts depend on the earlier heads, so only a new label gets heads of its own.
    for parent in rules.keys() - {step[0] for step in counts}:
        heads.update((parent, child) for child in _find_heads(rules[parent]))
    added: _Counts = defaultdict(float)
    for parent, own_rules in rules.items():
        for children, count in own_rules.items():
            has_head, before = 0, _EDGE
            for child in (*children, _EDGE):
                added[parent, has_head, before, child] += count
                has_head, before = has_head | ((parent, child) in heads), child
    _add_counts(counts, added, first_new_symbol=len(earlier["symbols"]))
    return GrammarTables(
        symbols=list(map(list, numbers)),
        heads=sorted(map(list, heads)),
        counts=[[*step, round(count, 6)] for step, count in sorted(counts.items())],
    )


def _add_counts(counts: _Counts, added: _Counts, first_new_symbol: int) -> None:
    """Add some counts to the earlier ones, in place.

    The earlier trees could not use a new label, so they are no evidence that it is rare. In each of
    their contexts, it is counted as if they had used it at the added trees' rate.
    """
    earlier_totals: _Counts = defaultdict(float)
    for step, count in counts.items():
        earlier_totals[step[:-1]] += count
    added_totals: _Counts = defaultdict(float)
    usual_rates: dict[int, float] = defaultdict(float)  # Of each new label, in any context.
    total = sum(added.values())
    for step, count in added.items():
        counts[step] += count
        added_totals[step[:-1]] += count
        if step[-1] >= first_new_symbol:
            usual_rates[step[-1]] += count / total
    for (context, earlier_total), (child, usual_rate) in product(
        earlier_totals.items(), usual_rates.items()
    ):
        step = (*context, child)
        rate = (added.get(step, 0) + usual_rate) / (added_totals[context] + 1)
        if earlier_total * rate >= _LEAST_SUPPOSED_COUNT:
            counts[step] += earlier_total * rate


def _find_heads(rules: Mapping[_Children, float]) -> list[int]:
    """Find the kinds of child of which a phrase nearly always has exactly one.

    Those are the verbs of a VP, say, or the prepositions of a PP. Least squares gives each kind of
    child a share, so that the shares of a phrase's children add up to 1. A head has over a half.
    This takes no head rules, and so works in any language.
    """
    children = sorted({child for rule in rules for child in rule})
    column_of = {child: column for column, child in enumerate(children)}
    together = np.zeros((len(children), len(children)))  # How many phrases have both.
    for rule, count in rules.items():
        columns = [column_of[child] for child in set(rule)]
        together[np.ix_(columns, columns)] += count
    shares = np.linalg.solve(together + _RIDGE * np.eye(len(children)), together.diagonal())
    # Rounding keeps a share of exactly a half from falling either way.
    return [child for child, share in zip(children, shares.round(6), strict=True) if share > 0.5]


class PhraseGrammar:
    """The smoothed probabilities of a counted grammar, over one model's labels.

    Args:
        tables: The counts. Those of any label that the model lacks are left out.
        labels: The model's labels.
        renamed: The config's `cleaning.rename_under`. A user may still give a tag that training
            renamed, such as TO for a preposition, so the grammar reads it as its new name.
    """

    def __init__(
        self, tables: GrammarTables, labels: SpanLabels, renamed: Mapping[str, Mapping[str, str]]
    ) -> None:
        self._labels = labels
        groups = labels.labeling.groups
        tags, symbols, parents = len(labels.tags), len(groups), len(labels.phrase_numbers)
        # The edge is numbered after the symbols, and _EDGE finds it as the last entry.
        number = np.array([*(groups.get((a, b), -1) for a, b in tables["symbols"]), symbols])
        head_pairs = number[np.array(tables["heads"], int).reshape(-1, 2)]
        head_pairs = head_pairs[(head_pairs >= 0).all(axis=1)]
        is_head = np.zeros((parents, symbols), bool)
        is_head[head_pairs[:, 0] - tags, head_pairs[:, 1]] = True
        steps = np.array(tables["counts"], float).reshape(-1, 5)
        if not (np.isfinite(steps).all() and (steps[:, 4] >= 0).all()):
            raise ValueError("the grammar has a count that is negative or not finite")
        steps = steps[(number[steps[:, [0, 2, 3]].astype(int)] >= 0).all(axis=1)]
        parent, before, child = number[steps[:, [0, 2, 3]].astype(int)].T
        parent, has_head, count = parent - tags, steps[:, 1].astype(int), steps[:, 4]

        # A context is a parent, whether it has had its head, and the child before. Each parent has
        # a state to start in, two for the rare contexts, and one for each of the others.
        seen = np.zeros((parents, 2, symbols + 1))
        np.add.at(seen, (parent, has_head, before), count)
        frequent = np.argwhere(seen[..., :symbols] >= _MIN_CONTEXT_COUNT)
        starting = [(own, 0) for own in range(parents)]
        self._parent, state_has_head = np.vstack(
            [starting, [*np.ndindex(parents, 2)], frequent[:, :2]]
        ).T
        state_of = np.empty(seen.shape, np.uint32)
        state_of[...] = parents + np.arange(2 * parents).reshape(parents, 2, 1)
        state_of[:, 0, symbols] = np.arange(parents)
        state_of[tuple(frequent.T)] = 3 * parents + np.arange(len(frequent))
        now_has_head = state_has_head[:, None] | is_head[self._parent]
        self._next_state = state_of[self._parent[:, None], now_has_head, np.arange(symbols)]

        by_head = np.zeros((parents, 2, symbols + 1))
        np.add.at(by_head, (parent, has_head, child), count)
        by_state = np.zeros((len(self._parent), symbols + 1))
        np.add.at(by_state, (state_of[parent, has_head, before], child), count)
        by_state[parents : 3 * parents] = 0  # The states of the rare contexts only back off.
        by_parent = by_head.sum(axis=1)
        simpler = _smoothed(by_head, _smoothed(by_parent, 1 / (symbols + 1))[:, None])
        # [state, symbol or edge]
        self._log_p = np.log(_smoothed(by_state, simpler[self._parent, state_has_head]))

        known = labels.labeling.tag_groups
        for label in renamed.keys() & labels.phrase_numbers.keys():
            own = labels.phrase_numbers[label]
            states = self._parent == own
            for old, new in renamed[label].items():
                if old in known and new in known:
                    by_parent[own, known[old]] = by_parent[own, known[new]]
                    for table in (self._log_p, self._next_state):
                        table[states, known[old]] = table[states, known[new]]
        self._places = _smoothed(by_parent[:, :tags].T, 1 / parents, back_off=1.0)  # [tag, parent]

    def likeness(self, first: Array, second: Array) -> Array:
        """Return how far the tags of two arrays stand under the same parents, from 0 to 1.

        It is near 1 for NN and NNS, and near 0 for NN and VBZ.
        """
        return np.minimum(self._places[first], self._places[second]).sum(axis=-1)

    def automaton(self, weight: float, bonus: float) -> Automaton:
        """Score a tree as `weight` times its log probability, plus `bonus` for each phrase."""
        labels = self._labels
        tags, root = len(labels.tags), labels.phrase_numbers[ROOT]
        step = weight * self._log_p[:, :-1]
        stop = weight * self._log_p[:, -1] + bonus * (self._parent != root)
        starts, symbols = labels.chain_starts[:-1], labels.chain_symbols
        # Each label of a chain but the lowest has the next one as its only child.
        upper, lower = symbols - tags, np.roll(symbols, -1)
        unary = step[upper, lower] + stop[self._next_state[upper, lower]]
        unary[starts[1:] - 1] = 0
        return Automaton(
            next_state=np.ascontiguousarray(self._next_state),
            step=np.ascontiguousarray(step, np.float32),
            stop=stop,
            parent=self._parent.astype(np.uint32),
            chain_parent=upper[starts[1:] - 1].astype(np.uint32),
            chain_score=np.add.reduceat(unary, starts[:-1]),
            chain_starts=starts,
            chain_symbols=symbols,
            root_symbol=tags + root,
            root_parent=root,
        )


def _smoothed(counts: Array, simpler: Array | float, back_off: float = _BACK_OFF) -> Array:
    """Turn counts into probabilities over the last axis, backing off to a simpler estimate."""
    return (counts + back_off * simpler) / (counts.sum(axis=-1, keepdims=True) + back_off)
